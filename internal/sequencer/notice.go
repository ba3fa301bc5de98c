package sequencer

import (
	"fmt"
	"math"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// Position is how far a node's log has come.
type Position struct {
	Opened     uint64 // the latest round that it has opened
	Ordered    uint64 // the last round of which it has every outcome
	Index      uint64
	Checkpoint uint64 // the number of the latest that is agreed, and that it has whole
}

// Notice tells a peer a node's position. It is how a node learns that it is behind, and how
// an excluded member shows life.
type Notice struct {
	Position
	Excluded bool   // the receiver is
	Heard    uint64 // the last Ordered that the receiver has told the sender
}

// Message returns the notice as it is sent, under [names.Notice]. A later release may add fields at its end.
func (n Notice) Message() coolcore.Message {
	var excluded uint64
	if n.Excluded {
		excluded = 1
	}
	data := order.AppendNumbers(order.NewEncoding(32), n.Opened, n.Ordered, n.Index, n.Checkpoint, excluded, n.Heard)
	return coolcore.Message{Kind: coolcore.KindValue, Payload: coolcore.NewPayload(data)}
}

func decodeNotice(data []byte) (Notice, error) {
	d := order.NewDecoder(data)
	n := Notice{Position: Position{d.Number(), d.Number(), d.Number(), d.Number()}, Excluded: d.UpTo(1) == 1, Heard: d.Number()}
	d.Require(max(n.Opened, n.Ordered, n.Checkpoint) < math.MaxInt64>>4)
	return n, d.Err()
}

func (s *Sequencer) takeNotice(from int, data []byte) {
	s.core.ChargeSignal(s.now, from, len(data))
	if len(data) == 0 {
		return // its sender had no room for it, and will repeat it
	}
	n, err := decodeNotice(data)
	if err != nil {
		s.Observer.Fault(from, fmt.Errorf("%w: a malformed notice", coolcore.ErrFaulty))
		return
	}
	p := &s.peers.all[from]
	n.Opened = max(n.Opened, p.said.Opened) // a batch may have overtaken it
	p.said, p.owed = n, p.owed || n.Heard != p.told.Ordered && n.Ordered >= p.told.Ordered
	s.peers.review()
	s.wake(0)
}

// sendNotices tells each peer of a change, and again and again one that is behind, or has not
// opened this node's round. Once all are level, nothing more is sent.
func (s *Sequencer) sendNotices() {
	state, o := s.head.state, &s.opening
	own := Position{Opened: o.ahead, Ordered: state.Round, Index: state.Index, Checkpoint: s.checkpoints.latest.Number}
	if o.open {
		own.Opened = max(own.Opened, s.head.next())
	}
	if own.Opened <= own.Ordered {
		own.Opened = 0
	}
	for node := range s.peers.all {
		p := &s.peers.all[node]
		if !p.up {
			continue
		}
		n := Notice{Position: own, Excluded: state.IsExcluded(node), Heard: p.said.Ordered}
		pause, repeatIn := s.Tuning.NoticePause, s.patience()
		switch {
		case p.owed && p.toldAt == 0:
			pause = 0
		case p.owed || n.Position != p.told.Position:
		case p.said.Ordered < own.Ordered || max(p.said.Opened, p.said.Ordered) < own.Opened:
			pause, repeatIn = p.repeatIn, min(2*p.repeatIn, s.Tuning.Core.CatchUp.MaxRetry)
		default:
			continue
		}
		if s.reached(p.toldAt + pause) {
			s.core.Tell(node, names.Notice, n.Message())
			p.told, p.owed, p.toldAt, p.repeatIn = n, false, max(s.now, 1), repeatIn
			s.wake(s.now + repeatIn)
		}
	}
}
