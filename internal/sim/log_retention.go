package sim

import (
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/sequencer"
)

// logRetention is the part of a [logPlan] for a run in which rounds expire.
type logRetention struct {
	slowNode    int           // gets all that concerns a checkpoint late, or 0
	slowBy      time.Duration // by so much
	slowUntil   time.Duration
	restoreTime time.Duration // that a state machine takes to read a checkpoint
	neverRoom   bool          // the node that lacks room for some snapshots has it for none
	muteFrom    time.Duration // if set: the faulty members send nothing from then on
}

func (l *logRun) drawPolicy() config.Retention {
	age, size := pick(l.rng, tick, delta, patience, 4*patience), pick[int64](l.rng, 1, 1500, 4000, 6000, 8000)
	return pick(l.rng, config.Retention{Age: age}, config.Retention{Size: size}, config.Retention{Size: size}, config.Retention{Age: 4 * age, Size: size})
}

// retainAll gives every node one retention.
func (l *logRun) retainAll(policy config.Retention) {
	for id := range l.retentions.policies {
		l.retentions.policies[id] = []config.Retention{policy}
	}
}

// planRetention gives most nodes one retention, and some another or none. Often a node is away
// while the others delete what it lacks.
func (l *logRun) planRetention() {
	r := &l.retentions
	l.retainAll(l.drawPolicy())
	for id, uneven := 1, l.oneIn(2); id <= l.Nodes && uneven; id++ {
		r.policies[id][0] = pick(l.rng, r.policies[id][0], r.policies[id][0], l.drawPolicy(), config.Retention{})
	}
	r.changes, l.settings.CheckpointSize = pick(l.rng, 0, 0, 1, 3), pick(l.rng, 100, 100, 400, 400, 1500)
	l.logTuning.RetentionPage, l.logTuning.LeastPinned = pick(l.rng, 1, 16, 64), pick[int64](l.rng, 0, 2000, 20_000)
	l.restoreTime = pick(l.rng, 0, 0, 0, delta, 2*patience)
	switch away := pick(l.rng, l.order[0], l.order[0], l.Nodes); {
	case l.faulty[away]:
	case l.oneIn(2):
		l.cutOff(away)
		l.cutFrom, l.calm = pick(l.rng, 0, l.within(4*delta)), pick(l.rng, 8*delta, 20*delta, longCalm)
		l.restartsAt, l.muteFrom = nil, pick(l.rng, 0, l.calm)
		for i := l.rng.IntN(3); i > 0 && l.Restarts != NoRestarts; i-- {
			l.restartsAt = append(l.restartsAt, l.within(l.calm-tick))
		}
		if l.oneIn(3) {
			l.slowNode, l.slowBy, l.slowUntil = away, pick(l.rng, delta, patience, 10*patience), l.calm+30*patience
		}
	case len(l.order) > l.m-l.t && l.calm > 0: // a node that has forgotten what it said is one of the t
		r.restores, r.backupAt, l.diverges = true, pick(l.rng, 0, l.early(), l.within(l.calm+patience)), 0
	}
}

func (l *logRun) beginRetention() {
	r := &l.retentions
	for range r.changes {
		n, policy := pick(l.rng, l.honest...), pick(l.rng, l.drawPolicy(), config.Retention{})
		l.at(l.within(l.calm+4*patience), func() { n.retain(policy) })
	}
	if r.restores {
		l.victim = pick(l.rng, l.honest...)
		l.at(r.backupAt, l.victim.backUp)
	}
}

// restoreVictim takes a node back to its backup, while a new client appends. It reports false if
// the plan has no more to do.
func (l *logRun) restoreVictim() bool {
	n, r := l.victim, &l.retentions
	if !r.restores || r.restored || n.backup == nil {
		return false
	}
	l.trace.note(n.id, "goes back to a backup")
	l.reachIf(n.replica.Position().Deleted > n.backup.disk.lastRound, RestoredBehindFloor)
	n.stop()
	l.failAppends(n)
	n.disk, r.restored, l.calm, l.settledAt = n.backup.disk, true, l.now+tick, 0
	l.at(l.now+tick, n.restart)
	c := &appender{l: l, id: len(l.clients) + 1, writable: l.order, carrier: pick(l.rng, l.order...), left: l.rng.IntN(8), inFlight: 1}
	l.clients, l.calls = append(l.clients, c), l.calls+c.left
	c.send()
	return true
}

// extraDelay returns how much later than usual a packet arrives.
func (l *logRun) extraDelay(to int, id names.ID) time.Duration {
	if number, _ := id.Checkpoint(); number == 0 || to != l.slowNode || l.now > l.slowUntil {
		return 0
	}
	return l.slowBy
}

// hoard has a faulty member ask every node, for as long as the run lasts, to keep all that it can.
func (n *node) hoard() {
	l := n.w.log
	for to := 1; to <= l.Nodes; to++ {
		if to != n.id {
			l.post(n.id, n.twin, to, 0, peermsg.Packet{ID: names.Notice, Message: l.hoarding().Message()})
		}
	}
	n.at(l.now+patience, n.hoard)
}

func (l *logRun) hoarding() sequencer.Notice {
	return sequencer.Notice{Position: sequencer.Position{Checkpoint: 1 << 40, Fetching: 1 + l.Seed%2}}
}
