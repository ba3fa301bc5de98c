package sim

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// logOfFour returns a run of the log in which member 1 is faulty, unless the adversary has no
// faults, and in which nothing happens but what arrange adds.
func logOfFour(c Config, arrange func(*logRun)) Config {
	c.Nodes, c.Faults, c.Entries = 4, 1, 1
	c.arrange = func(w *world) {
		if w.cast(2, 3, 4); c.Adversary == NoFaults {
			w.cast(1, 2, 3, 4)
		}
		l := w.log
		l.logPlan = logPlan{settings: l.settings, logTuning: l.logTuning, applyTime: make([]time.Duration, w.Nodes+1), mischiefUntil: delta}
		l.settings.CheckpointSize, l.settings.DedupeWindow, w.calls = 1<<20, 64, 0
		l.logTuning.Pending.PerClient, l.logTuning.Pending.Bytes, l.logTuning.BacklogRounds = 64, 1<<20, 8
		arrange(l)
	}
	return c
}

// addClient adds one that appends entries one at a time, through all members or else only its carrier.
func (l *logRun) addClient(entries, carrier int, all bool) *appender {
	c := &appender{l: l, id: len(l.clients) + 1, writable: []int{carrier}, carrier: carrier, left: entries, inFlight: 1}
	if all {
		c.writable = []int{1, 2, 3, 4}
	}
	l.clients, l.calls = append(l.clients, c), l.calls+entries
	return c
}

// roundTime is what a round takes at most on the ordinary path, with its client's message.
const roundTime = 12 * maxDelay

var logScenarios = []Scenario{
	{
		"log-half-batch", "a leader sends its batch to only t+1 members, and is excluded, so that few rounds wait for it",
		logOfFour(Config{Adversary: Scheming, Schemes: HalfBatch, Network: Timely}, func(l *logRun) {
			l.addClient(60, 2, true)
			l.finishBy = 60*roundTime + 10*(l.protocols.Grace()+delta)
		}),
		coolcore.Value, FaultyExcluded,
	},
	{
		"log-left-out", "a leader keeps its batches from one member, whose own client is served all the same while the log is busy",
		logOfFour(Config{Adversary: Scheming, Schemes: SelectiveBatch, Network: Timely}, func(l *logRun) {
			l.addClient(60, 2, true).inFlight = 2
			victim := l.addClient(10, 4, false)
			l.at(45*roundTime/2, func() {
				if victim.left+victim.open > 0 {
					l.fail(Promptness, "member 4 has carried %d of its client's 10 entries", 10-victim.left-victim.open)
				}
			})
		}),
		coolcore.Value, Decoded,
	},
	{
		"log-bad-spell", "a member's messages are held up for a while, and its client's entries get in afterwards",
		logOfFour(Config{Adversary: NoFaults, Network: Timely}, func(l *logRun) {
			l.calm = 12 * delta
			l.held = func(from, to int, _ coolcore.Message) bool { return from == 4 && l.now > time.Duration(3*(to-1))*delta }
			l.addClient(100, 2, true)
			victim := l.addClient(10, 4, false)
			l.at(l.calm+2*l.logTuning.MaxBackOff+10*roundTime, func() {
				if victim.left+victim.open > 0 {
					l.fail(Promptness, "member 4 has carried %d of its client's 10 entries", 10-victim.left-victim.open)
				}
			})
		}),
		coolcore.Value, Readmitted,
	},
	{
		"log-forgery", "a member carries a client's ids with other bytes, and censors the entries themselves",
		logOfFour(Config{Adversary: Scheming, Schemes: Forge | Censor, Network: Timely}, func(l *logRun) {
			c := l.addClient(8, 1, true)
			c.chained, c.inFlight = true, 4
		}),
		coolcore.Value, TakenOver,
	},
	{
		"log-diverged", "a replica's state is corrupted, and the next checkpoint repairs it",
		logOfFour(Config{Adversary: NoFaults, Network: Timely}, func(l *logRun) {
			l.settings.CheckpointSize, l.diverges, l.divergesAt = 300, 3, 2
			l.addClient(12, 1, true)
		}),
		coolcore.Value, ReplicaDiverged,
	},
	{
		"log-late-node", "a member is cut off for several checkpoints, goes on from the latest, and then fetches the rounds before it",
		logOfFour(Config{Adversary: NoFaults, Network: Timely}, func(l *logRun) {
			l.settings.CheckpointSize = 300
			l.cutOff(4)
			l.addClient(40, 1, true)
		}),
		coolcore.Value, HistoryFetched,
	},
}
