package sequencer

import (
	"time"

	"github.com/cool-bft/cool/internal/sequencer/order"
)

// history is the fetching of the rounds that a node has skipped by a checkpoint. They are
// ordered and not applied, so that the node can serve them to readers and to other nodes.
type history struct {
	*cursor
	lastRound, lastIndex uint64
	saved                []byte    // its state, as of the last checkpoint that it has passed
	seeking              *download // the checkpoint to go on from, while its next round cannot be had
}

// stretchPause lets other work in between two stretches of work in the background.
const stretchPause = time.Millisecond

// keepHistory has the rounds from a cursor up to a checkpoint fetched later.
func (s *Sequencer) keepHistory(from *cursor, to order.Head) {
	if from.state.Round >= to.Round {
		return
	}
	if s.history == nil {
		s.history = &history{cursor: s.newCursor(from.state), saved: from.state.Encode()}
	}
	s.history.lastRound, s.history.lastIndex = to.Round, to.Index
}

// fillHistory goes on only while the node keeps up with the end of the log.
func (s *Sequencer) fillHistory() {
	h := s.history
	if h == nil || s.behind() > s.head.next()+1 {
		return
	}
	for bytes, rounds := 0, 0; h.state.Round < h.lastRound; rounds++ {
		if bytes >= s.Tuning.BacklogBytes || rounds >= s.Tuning.BacklogRounds {
			s.wake(s.now + stretchPause)
			return
		}
		unwanted := h.seeking != nil || h.state.Round < s.floor.sealed()
		if !unwanted && !s.succeeded(h.load(s.now)) {
			return
		}
		if unwanted || !h.complete() && h.state.Round < s.peers.Deleted {
			if !s.skipLost(h) {
				return
			}
			continue
		}
		if !h.complete() {
			h.fetch(s.now, h.lastRound)
			return
		}
		round := h.advance(s.now)
		s.place(&round)
		if bytes += round.Bytes; round.Checkpoint {
			h.saved = h.state.Encode()
			s.saveProgress()
		}
	}
	s.endHistory()
}

func (s *Sequencer) endHistory() {
	if d := s.history.seeking; d != nil {
		d.fetches.endAll()
	}
	s.history = nil
	s.saveProgress()
}
