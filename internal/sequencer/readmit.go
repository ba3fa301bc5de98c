package sequencer

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/sequencer/order"
)

// backOffs is how long this member would keep each other one excluded, by member. It is only
// a vote: who is excluded follows from the log.
type backOffs []backOff

type backOff struct {
	span    time.Duration
	until   time.Duration
	endedAt time.Duration // when the member was last let back in
}

// relapse doubles the span, after halving it for each period that the member has done well.
func (b *backOff) relapse(now, least, most time.Duration) {
	b.span = min(max(2*(b.span>>min((now-b.endedAt)/most, 62)), least), most)
	b.until = now + b.span
}

// noteExclusions follows a change in who is excluded. Rounds that the node only reads
// again, or catches up on, say nothing of the present.
func (s *Sequencer) noteExclusions(before []order.Exclusion, live bool) {
	after := s.head.state.Excluded
	for _, e := range before {
		if live && !slices.Contains(after, e) {
			s.backOff[e.Member].endedAt = s.now
			s.Observer.Excluded(e.Member, false)
		}
	}
	for _, e := range after {
		if live && !slices.Contains(before, e) {
			s.backOff[e.Member].relapse(s.now, s.Protocols.delta(), max(s.Tuning.MaxBackOff, s.Protocols.delta()))
			s.Observer.Excluded(e.Member, true)
		}
	}
}

// readmissible returns the excluded members that have shown life, and whose back-offs are
// over. To have ordered the round of its exclusion, a member must have been alive since.
func (s *Sequencer) readmissible() (members []int) {
	for _, e := range s.head.state.Excluded {
		if p := &s.peers.all[e.Member]; p.inReach() && p.said.Ordered >= e.Round && s.reached(s.backOff[e.Member].until) {
			members = append(members, e.Member)
		}
	}
	return members
}
