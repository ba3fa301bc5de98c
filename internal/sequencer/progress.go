package sequencer

import (
	"fmt"

	"github.com/cool-bft/cool/internal/sequencer/order"
)

// progress is all that the sequencer stores beside the instances and the placements. An older
// one is always good too, so it needs no sync of its own.
type progress struct {
	application          string
	checkpoint           uint64
	lastRound, lastIndex uint64 // of the history
	history              []byte // its state, or nothing
}

func (p progress) encode() []byte {
	data := order.AppendBytes(order.NewEncoding(len(p.history)+128), p.application)
	return order.AppendBytes(order.AppendNumbers(data, p.checkpoint, p.lastRound, p.lastIndex), p.history)
}

func decodeProgress(data []byte) (progress, error) {
	d := order.NewDecoder(data)
	p := progress{string(d.Bytes()), d.Number(), d.Number(), d.Number(), d.Bytes()}
	return p, d.End()
}

func (s *Sequencer) saveProgress() {
	p := progress{application: s.Settings.Application, checkpoint: s.checkpoints.latest.Number}
	if h := s.history; h != nil {
		p.lastRound, p.lastIndex, p.history = h.lastRound, h.lastIndex, h.saved
	}
	s.writes.Progress, s.writeBy = p.encode(), 0
}

func (s *Sequencer) loadProgress() error {
	data, err := s.Store.Progress()
	if err != nil {
		return err
	}
	var p progress
	if data != nil {
		if p, err = decodeProgress(data); err != nil {
			return fmt.Errorf("the log's progress cannot be used: %w; run the newer release that stored it", err)
		}
	}
	switch {
	case p.application == s.Settings.Application:
	case s.opening.joined == 0 && p.checkpoint == 0:
		s.saveProgress()
	default:
		// Its checkpoints would be another state machine's.
		return fmt.Errorf("its log was begun with the application %q, and cluster.toml now names %q; undo the change, or create a new cluster",
			p.application, s.Settings.Application)
	}
	if len(p.history) > 0 {
		state, err := order.DecodeState(s.rules, p.history)
		if err != nil {
			return fmt.Errorf("the log's history cannot be used: %w; run the newer release that stored it", err)
		}
		s.history = &history{cursor: s.newCursor(state), lastRound: p.lastRound, lastIndex: p.lastIndex, saved: p.history}
	}
	if c := &s.checkpoints; p.checkpoint != 0 {
		c.latest.Number, c.needed, c.ended = p.checkpoint, p.checkpoint, p.checkpoint
		s.beginRestore(p.checkpoint, starting)
	}
	return nil
}
