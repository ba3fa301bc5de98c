package sequencer

import (
	"math/bits"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/sequencer/pending"
)

// opening is this node's part in the rounds at the end of the log.
type opening struct {
	joined     uint64 // the latest round that it has taken part in
	voted      uint64 // and the latest in which it has voted
	ahead      uint64 // the latest that it has opened before it had the earlier ones
	batchBytes int    // for its next entries
	listed     []int  // whom its last decided batch would readmit
	idleSince  time.Duration
	gathering  gathering
	turn
}

// turn is what holds for the next round only. Its times are 0 until they are set.
type turn struct {
	open        bool
	openedAt    time.Duration
	listing     []int
	carrying    int           // entries in its batch
	missedHolds int           // see [Sequencer.heldUntil]
	lateAt      time.Duration // when the grace ends
	behindAt    time.Duration // when t+1 members were found to be past it
}

// orderAtOnce spares a round that has just become complete the wait for a sync in progress.
func (s *Sequencer) orderAtOnce() {
	if !s.head.complete() || !s.orderRounds() {
		return
	}
	if next := s.head.next(); s.pool.Holds() || max(s.opening.joined, s.peers.Opened, s.peers.Ordered) >= next {
		s.wake(0)
	} else {
		s.wake(s.now + s.Tuning.Core.Pace.Defer) // for what is in no hurry, such as notices
	}
}

// orderRounds hands complete rounds to the state machine as long as it keeps up, and reports
// whether there was one.
func (s *Sequencer) orderRounds() (ordered bool) {
	for !s.starting() && s.succeeded(s.head.load(s.now)) && s.head.complete() && s.hasRoom() {
		s.orderRound()
		ordered = true
	}
	return ordered
}

func (s *Sequencer) orderRound() {
	state, o := s.head.state, &s.opening
	before := slices.Clone(state.Excluded)
	if s.isMember() && !state.IsExcluded(s.Self) && o.open {
		o.noteOwnOutcome(s.head.outcomes[s.Self].Outcome, s.rules)
	} else {
		o.listed = nil // this round has not had its vote
	}
	round := s.head.advance(s.now)
	s.pool.Ordered(&round)
	s.queueRound(&round)
	s.place(&round)
	var took time.Duration
	if o.open {
		took = max(s.now-o.openedAt, 1)
	}
	s.Observer.Ordered(&round, took)
	if s.isMember() {
		waiting, _ := s.pool.Own()
		o.gathering.begin(s.now, min(took, s.Protocols.delta()/16), o.carrying, waiting)
	}
	if !slices.Equal(before, state.Excluded) {
		s.noteExclusions(before, o.open)
		o.listed = nil
	}
	s.suspendSilent()
	o.turn, o.idleSince = turn{}, s.now
}

func (s *Sequencer) place(round *order.Round) {
	if len(round.Entries) > 0 {
		s.writes.Placements = append(s.writes.Placements, round.Placement)
		s.writeSoon()
	}
}

// noteOwnOutcome makes the next batch smaller if this one was left out, since it may have
// been too large for the member's link.
func (o *opening) noteOwnOutcome(outcome coolcore.Outcome, rules order.Rules) {
	if outcome == coolcore.Value {
		o.batchBytes, o.listed = min(o.batchBytes+o.batchBytes/4+1, rules.ItemBytes()), o.listing
	} else {
		o.batchBytes /= 2
	}
}

// behind returns the last round that some honest member is known to have completed.
func (s *Sequencer) behind() uint64 { return max(s.peers.Ordered+1, s.peers.Opened, 1) - 1 }

// catchUp fetches the rounds that the others have completed.
func (s *Sequencer) catchUp() {
	last, o := s.behind(), &s.opening
	if s.starting() || last < s.head.next() {
		return
	}
	if o.behindAt == 0 {
		o.behindAt = max(s.now, 1)
		s.declineOvertaken()
	}
	// The slowest member is a moment behind in every round, and gets its outcomes unasked.
	if last > s.head.next()+1 || s.reached(o.behindAt+s.Tuning.Core.CatchUp.Grace) {
		s.head.fetch(s.now, last)
	}
}

// declineOvertaken stops waiting for batches that the others have done with. A leader could
// otherwise keep its batches from one member, which would be Δ behind in every round, and so
// never carry an entry.
func (s *Sequencer) declineOvertaken() {
	for member := range s.head.running {
		id := s.head.id(member)
		if state, active := s.core.State(id); active && s.isMember() && state.Input == coolcore.InputAwaited && state.Outcome == coolcore.Pending {
			_ = s.core.Decline(s.now, id) // one that is in memory needs no read
		}
	}
}

// openRound opens the next round if there is a reason to.
func (s *Sequencer) openRound() {
	head, o := s.head, &s.opening
	if o.open || !s.isMember() || !head.loaded || head.complete() || s.behind() >= head.next() {
		return
	}
	begun := o.joined >= head.next() || s.peers.Opened >= head.next()
	if head.state.IsExcluded(s.Self) || head.inputs[s.Self] != coolcore.InputAwaited || head.heardOf(s.Self) {
		o.open, o.openedAt = begun, s.now
		return
	}
	batch := order.Batch{Votes: s.votes()}
	batch.Readmit = s.readmissible()
	s.takeOver()
	if !begun && s.gathers() {
		return
	}
	batch.Items = s.pool.Choose(head.state, o.batchBytes, s.rules.BatchEntries)
	listGrew := slices.ContainsFunc(batch.Readmit, func(member int) bool { return !slices.Contains(o.listed, member) })
	if (begun || listGrew || len(batch.Items) > 0) && s.succeeded(s.core.Give(s.now, head.id(s.Self), batch.Encode())) {
		o.open, o.openedAt, o.listing, o.carrying = true, s.now, batch.Readmit, len(batch.Items)
	}
}

func (s *Sequencer) votes() order.Votes {
	return order.Votes{
		Window:  uint64(s.Settings.DedupeWindow),
		Spacing: max(uint64(s.Settings.CheckpointSize), s.Tuning.SpacingFactor*s.checkpoints.size),
		Ended:   s.checkpoints.ended,
	}
}

func (s *Sequencer) moment() pending.Moment {
	return pending.Moment{Time: s.now, Round: s.head.state.Round}
}

// takeOver carries the entries that another member has failed to.
func (s *Sequencer) takeOver() {
	delta := s.Protocols.delta()
	patience := pending.Patience{Rounds: 3, Brief: delta / 8, AllRounds: 64, Idle: delta}
	s.wake(s.pool.TakeOver(s.moment(), s.opening.idleSince, patience, s.turnAfter))
}

// turnAfter has the members after a carrier take over in groups of one, two, four and so on. If
// all did at once, a carrier that is only slow would multiply the load that makes it so.
func (s *Sequencer) turnAfter(carrier int) int {
	before := uint(0)
	for member := carrier%s.rules.Members + 1; member != s.Self; member = member%s.rules.Members + 1 {
		if !s.absent(member) {
			before++
		}
	}
	if s.absent(carrier) {
		return bits.Len(before+1) - 1
	}
	return bits.Len(before + 1)
}

func (s *Sequencer) absent(member int) bool {
	return s.head.state.IsExcluded(member) || !s.peers.all[member].inReach()
}

// openAhead opens the others' round with an empty batch, so that a member that is behind is not
// excluded, and does not chase a busy log for ever.
func (s *Sequencer) openAhead() {
	round, o := s.peers.Opened, &s.opening
	if !s.isMember() || round <= max(s.head.next(), s.peers.Ordered, o.ahead) || s.peers.excludeSelf() {
		return
	}
	// A member that is always a moment late would otherwise never carry an entry.
	nearly := round == s.head.next()+1 && !s.starting() && (s.pool.Carries() || s.head.state.IsExcluded(s.Self))
	if nearly && !s.reached(o.behindAt+s.Protocols.delta()/2) {
		return
	}
	if s.succeeded(s.core.Give(s.now, names.Batch(round, s.Self), order.Batch{Votes: s.votes()}.Encode())) {
		o.ahead = round
	}
}

// enoughBatches reports that m−t of the next round's instances have a batch, or have ended.
func (s *Sequencer) enoughBatches() bool {
	lacking := 0
	for member := range s.head.running {
		if !s.head.heardOf(member) {
			lacking++
		}
	}
	return lacking <= s.rules.Faults
}

// declineLate declares no input for the batches that have not come within the grace, so
// that every instance of the round ends.
func (s *Sequencer) declineLate() {
	head, o := s.head, &s.opening
	if !o.open || !s.enoughBatches() {
		return
	}
	if o.lateAt == 0 {
		o.lateAt = s.now + s.Protocols.Grace()
	}
	for member := range head.running {
		if member == s.Self || head.heardOf(member) || head.inputs[member] == coolcore.InputNone {
			continue
		}
		if (!s.peers.all[member].inReach() || s.reached(o.lateAt)) && s.succeeded(s.core.Decline(s.now, head.id(member))) {
			head.inputs[member] = coolcore.InputNone
		}
	}
}
