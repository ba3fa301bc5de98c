package sequencer

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// LinkChanged is [core.Core.LinkChanged].
func (s *Sequencer) LinkChanged(now time.Duration, node int, up bool) {
	s.now = now
	s.peers.linkChanged(now, node, up)
	s.core.LinkChanged(now, node, up)
	s.wake(0)
}

// Deliver is [core.Core.Deliver], and also takes notices. It may change the packets.
func (s *Sequencer) Deliver(now time.Duration, from int, packets []peermsg.Packet) {
	s.hear(now, from)
	kept := packets[:0]
	for _, p := range packets {
		switch {
		case p.ID == names.Notice:
			s.takeNotice(from, p.Message.Payload.Bytes())
			continue
		case p.Message.Kind == coolcore.KindValue && !s.takesBatch(p.ID):
			s.core.ChargeSignal(now, from, p.Message.Payload.Len())
			p.Message = peermsg.Present
		}
		kept = append(kept, p)
	}
	s.core.Deliver(now, from, kept)
	s.orderAtOnce()
}

// BeginPayload is [core.Core.BeginPayload].
func (s *Sequencer) BeginPayload(now time.Duration, h peermsg.Header) *core.Transfer {
	if s.hear(now, h.From); h.Kind == coolcore.KindValue && !s.takesBatch(h.ID) {
		s.core.Deliver(now, h.From, peermsg.Packets(h.ID, peermsg.Present))
		return s.core.SkipPayload(h)
	}
	return s.core.BeginPayload(now, h)
}

// EndPayload is [core.Core.EndPayload]. A leader may have held its batch back until the round was over.
func (s *Sequencer) EndPayload(now time.Duration, t *core.Transfer) {
	if t.Kind == coolcore.KindValue && t.ID.Round() < s.head.next() {
		t.Discard()
	}
	s.now = now
	s.core.EndPayload(now, t)
	s.orderAtOnce()
}

// takesBatch notes that a member has opened a round, and reports whether its batch may be
// stored on its word alone. Any other comes only if t+1 members speak of it.
func (s *Sequencer) takesBatch(id names.ID) bool {
	round, next := id.Round(), s.head.next()
	if s.peers.opened(id.Leader, round) {
		s.wake(0)
	}
	if round < next || round > max(next, s.peers.Opened, s.peers.Ordered+1)+1 || s.excludes(id.Leader, round) {
		return false
	}
	s.tookPart(round)
	return true
}

// excludes reports that a member is excluded, with no sign that it will be back by a round.
func (s *Sequencer) excludes(member int, round uint64) bool {
	next := s.head.next()
	return s.head.state.IsExcluded(member) && (round == next || s.behind() < next && !slices.Contains(s.opening.listing, member))
}

// noteWrite learns from the core's writes which batches it has, and where it has voted.
func (s *Sequencer) noteWrite(w *core.Write) {
	round := w.ID.Round()
	if len(w.State.Binary.Rounds) > 0 {
		s.opening.voted = max(s.opening.voted, round)
	}
	if s.tookPart(round); round == s.head.next() && s.head.inputs[w.ID.Leader] != w.State.Input {
		s.head.inputs[w.ID.Leader] = w.State.Input
		if s.opening.lateAt == 0 && s.enoughBatches() {
			s.wake(0)
		}
	}
}

func (s *Sequencer) tookPart(round uint64) {
	if round > s.opening.joined {
		s.opening.joined = round
		s.wake(0)
	}
}

// hear ends the suspension of a member.
func (s *Sequencer) hear(now time.Duration, from int) {
	s.now = now
	if p := &s.peers.all[from]; p.hear(now) {
		s.core.LinkChanged(now, from, true)
		s.wake(0)
	}
}

// suspendSilent treats an excluded member that says nothing as down. A frozen one would
// otherwise be sent every symbol, and be waited for in every instance, until its link ends.
// One that is level has nothing to say, and would stay suspended for ever.
func (s *Sequencer) suspendSilent() {
	for _, e := range s.head.state.Excluded {
		if p := &s.peers.all[e.Member]; p.inReach() && p.said.Ordered < s.head.state.Round && s.now-p.heardAt > 2*s.Protocols.delta() {
			p.suspended = true
			s.core.LinkChanged(s.now, e.Member, false)
		}
	}
}
