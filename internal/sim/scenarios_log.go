package sim

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// logOfFour returns a run of the log in which member 1 is faulty, unless the adversary has no
// faults, and in which nothing happens but what arrange adds.
func logOfFour(c Config, arrange func(*logRun)) Config {
	c.Nodes, c.Faults, c.Entries = 4, 1, 1 // arrange adds the clients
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
	l.Entries = l.calls
	return c
}

// quickRound is what a round and its client's message take at most after [logRun.hurry].
const quickRound = 3 * maxDelay

// hurry makes a round far shorter than Δ, as it is on a real network.
func (l *logRun) hurry() { l.steer, l.syncTime = func(int, int) time.Duration { return tick }, 0 }

// serveBy requires that a client has all its answers by a time at which another keeps the log busy.
func (l *logRun) serveBy(when time.Duration, c, busy *appender) {
	l.at(when, func() {
		if busy.left == 0 {
			panic("the scenario's log has gone idle")
		} else if waiting := c.left + c.open; waiting > 0 {
			l.fail(Promptness, "member %d has yet to carry %d of its client's entries", c.carrier, waiting)
		}
	})
}

var logScenarios = []Scenario{
	{
		"log-half-batch", "a leader sends its batch to only t+1 members, and is excluded, so that few rounds wait for it",
		logOfFour(Config{Adversary: Scheming, Schemes: HalfBatch, Network: Timely}, func(l *logRun) {
			l.hurry()
			l.addClient(60, 2, true)
			l.finishBy = 60*quickRound + 5*(l.protocols.Grace()+3*delta)
		}),
		coolcore.Value, FaultyExcluded,
	},
	{
		"log-left-out", "a leader keeps its batches from one member, whose own client is served all the same while the log is busy",
		logOfFour(Config{Adversary: Scheming, Schemes: SelectiveBatch, Network: Timely}, func(l *logRun) {
			l.hurry()
			busy := l.addClient(200, 2, true)
			busy.inFlight = 2
			l.serveBy(20*quickRound, l.addClient(10, 4, false), busy)
		}),
		coolcore.Value, Decoded,
	},
	{
		"log-bad-spell", "a member is not heard for a while, in which two others restart, and its client's entries get in afterwards",
		logOfFour(Config{Adversary: NoFaults, Network: Timely, Seed: 5}, func(l *logRun) {
			l.hurry()
			l.calm, l.logTuning.MaxBackOff = 10*delta, 8*delta
			l.held = func(from, _ int, _ coolcore.Message) bool { return from == 4 }
			for i, member := range []int{1, 3} {
				l.at(time.Duration(5+2*i)*delta, func() { l.nodes[member][0].crash() })
			}
			busy := l.addClient(250, 2, true)
			l.serveBy(l.calm+2*l.logTuning.MaxBackOff+10*quickRound, l.addClient(10, 4, false), busy)
		}),
		coolcore.Value, Readmitted,
	},
	{
		"log-out-of-step", "a member keeps another instance behind at each of two members, and keeps prodding it",
		logOfFour(Config{Adversary: Scheming, Network: Timely}, func(l *logRun) {
			l.hurry()
			l.withholds = func(to int, p peermsg.Packet) bool {
				ofTwo := p.ID.Leader == 2 || p.ID.Leader == 3
				return ofTwo && (p.Message.Kind != coolcore.KindOffer || to+p.ID.Leader != 5)
			}
			for when := time.Duration(0); when < 4*delta; when += tick {
				l.at(when, func() {
					for member := 2; member <= 4; member++ {
						for leader := 2; leader <= 3; leader++ {
							if member+leader != 5 {
								l.post(1, 0, member, 0, peermsg.Packet{ID: names.Batch(1, leader), Message: peermsg.Present})
							}
						}
					}
				})
			}
			l.addClient(1, 2, true)
			l.finishBy = 2 * quickRound
		}),
		coolcore.Value, InstancesOutOfStep,
	},
	{
		"log-deaf", "a member loses every message while its links stay up, and catches up although the log has gone idle",
		logOfFour(Config{Adversary: NoFaults, Network: Timely}, func(l *logRun) {
			l.calm, l.lost = longCalm, func(to int) bool { return to == 4 }
			l.addClient(3, 2, false)
		}),
		coolcore.Value, MessageLost,
	},
	{
		"log-unheard-round", "a member loses every message of a round that cannot end without it",
		logOfFour(Config{Adversary: Scheming, Network: Timely}, func(l *logRun) {
			l.calm, l.lost = longCalm, func(to int) bool { return to == 4 }
			l.withholds = func(_ int, p peermsg.Packet) bool {
				return p.ID.Leader == 1 || p.ID.Leader == 4 || p.ID == names.Notice
			}
			l.addClient(1, 2, false)
		}),
		coolcore.Value, MessageLost,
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
