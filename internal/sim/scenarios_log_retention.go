package sim

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// retainingLog is [logOfFour] on a quick network, with a checkpoint every few entries.
func retainingLog(c Config, policy config.Retention, arrange func(*logRun)) Config {
	c.Network, c.Retains = Timely, !policy.KeepsAll()
	return logOfFour(c, func(l *logRun) {
		l.plan = plan{faulty: l.faulty, side: l.side, order: l.order, limits: l.limits, tuning: l.tuning, older: l.older}
		l.Network, l.retentions.policies = Timely, make([][]config.Retention, l.Nodes+1)
		l.retainAll(policy)
		l.hurry()
		l.settings.CheckpointSize, l.settings.DedupeWindow = 400, 16
		l.logTuning.SpacingFactor, l.logTuning.PartsInFlight, l.logTuning.RetentionPage, l.logTuning.LeastPinned = 0, 2, 16, 20_000
		arrange(l)
	})
}

// keepBusy has an entry appended after each pause, for so long.
func (l *logRun) keepBusy(span, pause time.Duration) {
	for start := time.Duration(0); start < span; start += pause {
		l.addClient(1, 2, true).start = start
	}
}

// restoreBy requires that a node has gone on from a checkpoint by some time.
func (l *logRun) restoreBy(when time.Duration, id int) {
	l.at(when, func() {
		if l.nodes[id][0].replica.Status().Index == 0 {
			l.fail(Promptness, "node %d has yet to get a checkpoint", id)
		}
	})
}

// replayFirstRound has a faulty member and one that is behind speak in a round that has long ended.
func (l *logRun) replayFirstRound(to int) {
	for leader := 1; leader <= l.m; leader++ {
		for _, from := range []int{1, 4} {
			l.post(from, 0, to, 0, peermsg.Packet{ID: names.Batch(1, leader), Message: coolcore.Message{Kind: coolcore.KindNoInput}})
		}
	}
}

var logRetentionScenarios = []Scenario{
	{
		"log-away", "the others delete what a member misses, and one falls silent when it returns; it fetches all that remains",
		retainingLog(Config{Adversary: Scheming}, config.Retention{Size: 9000}, func(l *logRun) {
			l.cutOff(4)
			l.muteFrom = l.calm
			l.addClient(60, 2, true)
		}),
		coolcore.Value, HistoryResumed,
	},
	{
		"log-slow-checkpoint", "a member takes longer to fetch a checkpoint than the others to make the next few, and gets one while they go on",
		retainingLog(Config{Adversary: NoFaults}, config.Retention{Size: 1}, func(l *logRun) {
			l.cutOff(4)
			l.calm, l.slowNode, l.slowBy, l.slowUntil = 2*patience, 4, patience, 12*patience
			l.logTuning.LeastPinned, l.logTuning.PartsInFlight, l.settings.CheckpointSize = 0, 1, 100
			l.keepBusy(l.slowUntil, delta)
			l.restoreBy(l.calm+7*patience, 4)
		}),
		coolcore.Value, Restored,
	},
	{
		"log-slow-part", "each part of a checkpoint takes a member so long that it seems not to come, and it gets one while the others go on",
		retainingLog(Config{Adversary: NoFaults}, config.Retention{Size: 1}, func(l *logRun) {
			l.cutOff(4)
			l.calm, l.slowNode, l.slowBy, l.slowUntil = 8*patience, 4, 9*patience, 60*patience
			l.logTuning.PartsInFlight = 8
			l.keepBusy(l.slowUntil, patience)
			l.restoreBy(l.calm+45*patience, 4)
		}),
		coolcore.Value, Restored,
	},
	{
		"log-slow-restore", "a state machine is still reading a checkpoint when its node has the next ones",
		retainingLog(Config{Adversary: NoFaults}, config.Retention{Size: 1}, func(l *logRun) {
			l.cutOff(4)
			l.calm, l.restoreTime = 2*patience, 3*patience
			l.keepBusy(6*patience, delta)
		}),
		coolcore.Value, CheckpointDeleted,
	},
	{
		"log-no-room", "a member cannot store its snapshots, fetches the agreed ones, and deletes behind those",
		retainingLog(Config{Adversary: NoFaults}, config.Retention{Age: delta}, func(l *logRun) {
			l.noRoom, l.neverRoom = 3, true
			l.addClient(12, 2, true)
		}),
		coolcore.Value, RoundsExpired,
	},
	{
		"log-failed-checkpoints", "the members' states differ, so no round expires, and the parts of their checkpoints do",
		retainingLog(Config{Adversary: NoFaults}, config.Retention{Size: 1}, func(l *logRun) {
			l.nondeterministic = true
			l.addClient(8, 2, true)
		}),
		coolcore.Value, FailedDeleted,
	},
	{
		"log-hoarder", "a member asks the others to keep everything, which costs them a bounded amount and makes nothing else expire",
		retainingLog(Config{Adversary: Scheming, Schemes: Hoard}, config.Retention{Size: 5000}, func(l *logRun) {
			l.logTuning.LeastPinned = 6000
			l.addClient(100, 2, true)
		}),
		coolcore.Value, Pinned,
	},
	{
		"log-false-deletion", "a member tells one that has skipped rounds that they have been deleted, and it fetches them all the same",
		retainingLog(Config{Adversary: Scheming, Schemes: FalseNotices}, config.Retention{}, func(l *logRun) {
			l.cutOff(4)
			l.mischiefUntil = l.calm + 4*patience
			l.addClient(40, 2, true)
		}),
		coolcore.Value, HistoryFetched,
	},
	{
		"log-false-offer", "a member tells one that lacks deleted rounds that no checkpoint is left to go on from",
		retainingLog(Config{Adversary: Scheming, Schemes: FalseNotices}, config.Retention{Size: 9000}, func(l *logRun) {
			l.cutOff(4)
			l.mischiefUntil, l.retentions.policies[4][0] = l.calm+4*patience, config.Retention{}
			l.slowNode, l.slowBy, l.slowUntil = 4, delta, l.mischiefUntil
			l.addClient(60, 2, true)
		}),
		coolcore.Value, HistoryResumed,
	},
	{
		"log-deleted-round", "two members speak in a round that another has deleted, before and after that one restarts without a retention",
		retainingLog(Config{Adversary: Scheming}, config.Retention{Size: 1}, func(l *logRun) {
			l.calm = 6 * patience
			l.addClient(12, 2, true)
			l.at(2*patience, func() { l.replayFirstRound(3) })
			l.at(4*patience, func() {
				n := l.nodes[3][0]
				n.stop()
				n.retain(config.Retention{})
				n.restart()
				l.replayFirstRound(3)
			})
		}),
		coolcore.Value, RoundsExpired,
	},
	{
		"log-restored", "a member goes back to a backup from before all that the others keep",
		retainingLog(Config{Adversary: NoFaults}, config.Retention{Age: delta}, func(l *logRun) {
			l.retentions.restores, l.retentions.backupAt = true, 2*quickRound
			l.addClient(30, 2, true)
		}),
		coolcore.Value, RestoredBehindFloor,
	},
}
