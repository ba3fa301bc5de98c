package sequencer

import (
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// A round cannot be ordered without the log's state before it. So if skipped rounds have been
// deleted, the history goes on from the first checkpoint after them, and leaves a gap.

// lastLost returns the last round that has expired here, or that t+1 members have deleted.
func (s *Sequencer) lastLost() uint64 { return max(s.floor.sealed(), s.peers.Deleted) }

// skipLost moves the history past rounds that it cannot have, and reports whether it has.
func (s *Sequencer) skipLost(h *history) bool {
	h.fetches.endAll()
	h.fetchedTo = 0
	for s.lastLost() < h.lastRound {
		number := max(h.state.Checkpoints+1, s.floor.oldest, s.peers.backed(func(n *Notice) uint64 { return n.Offers }))
		if h.seeking == nil || h.seeking.number < number {
			s.seek(h, number)
		}
		d := h.seeking
		if d.number >= s.checkpoints.latest.Number {
			break
		}
		if !s.readHead(d) && !d.failed && !s.wasDropped(d.number, 0) {
			return false
		}
		if d.head == nil || d.head.Round < s.lastLost() {
			s.seek(h, d.number+1)
			continue
		} else if d.head.Round >= h.lastRound {
			break
		}
		if stateParts, _ := s.rules.Parts(*d.head); s.fetchParts(d, stateParts) {
			return s.resumeHistory(h)
		} else if !s.wasDropped(d.number, d.have+1) {
			return false
		}
		s.seek(h, d.number+1)
	}
	s.leaveGap(h.lastRound, h.lastIndex)
	s.endHistory()
	return false
}

func (s *Sequencer) seek(h *history, number uint64) {
	h.seeking = s.newDownload(number, h.seeking)
	s.wake(s.retention.passAt) // to seal the last one again
}

// seeks reports an instance that the history needs. The node has deleted none of those, so it can
// take part in them although their checkpoint is superseded.
func (s *Sequencer) seeks(id names.ID) bool {
	number, part := id.Checkpoint()
	if s.history == nil || s.history.seeking == nil || s.history.seeking.number != number || number < s.floor.oldest {
		return false
	}
	var stateParts int
	if head := s.history.seeking.head; head != nil {
		stateParts, _ = s.rules.Parts(*head)
	}
	return part <= stateParts
}

// wasDropped reports a part that this node has given up for good.
func (s *Sequencer) wasDropped(number uint64, part int) bool {
	r, _ := s.Store.Get(names.Part(number, part)) // after an error, the next step looks again
	return r != nil && r.Finished && r.State.Outcome == coolcore.Pending
}

func (s *Sequencer) resumeHistory(h *history) bool {
	state, _ := s.readState(h.seeking)
	if state == nil {
		return false
	}
	s.leaveGap(state.Round, state.Index)
	h.cursor, h.saved, h.seeking = s.newCursor(state), state.Encode(), nil
	s.saveProgress()
	return true
}

func (s *Sequencer) leaveGap(round, index uint64) {
	s.Observer.Lost(s.history.state.Index+1, index)
	s.floor.gapEnd = place{round, index}
	s.saveFloor()
	s.wake(s.retention.passAt) // to retire its instances
}

// firstOffered returns the first checkpoint, from the one that a peer seeks on, of which this node may
// have the log's state.
func (s *Sequencer) firstOffered(from uint64) uint64 {
	latest := s.checkpoints.latest.Number
	if from == 0 || from >= latest {
		return 0
	}
	number, head, _ := s.nextAgreed(max(from, s.floor.oldest), latest) // after an error, it claims less
	if head.Number == 0 {
		return number
	}
	stateParts, _ := s.rules.Parts(head)
	for part := 1; part <= stateParts; part++ {
		if _, decided, err := s.Store.Has(names.Part(head.Number, part)); err == nil && !decided {
			return head.Number + 1
		}
	}
	return head.Number
}
