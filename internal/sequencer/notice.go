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
	Deleted    uint64 // the last round that it has deleted, or has skipped and will not fetch
	Fetching   uint64 // a checkpoint that it asks the others to keep
	Seeks      uint64 // one from which it would order the rounds that it has skipped
}

// Notice tells a peer a node's position. It is how a node learns that it is behind, and how
// an excluded member shows life.
type Notice struct {
	Position
	Excluded bool   // the receiver is
	Heard    uint64 // the last Ordered that the receiver has told the sender
	Offers   uint64 // the sender lacks the checkpoints from the one that the receiver seeks up to this one
	Asks     bool   // for a notice in return
}

// Message returns the notice as it is sent, under [names.Notice]. A later release may add fields at its end.
func (n Notice) Message() coolcore.Message {
	data := order.AppendNumbers(order.NewEncoding(64), n.Opened, n.Ordered, n.Index, n.Checkpoint, flag(n.Excluded), n.Heard)
	data = order.AppendNumbers(data, n.Deleted, n.Fetching, n.Seeks, n.Offers, flag(n.Asks))
	return coolcore.Message{Kind: coolcore.KindValue, Payload: coolcore.NewPayload(data)}
}

func flag(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

func decodeNotice(data []byte) (n Notice, err error) {
	d := order.NewDecoder(data)
	n.Opened, n.Ordered, n.Index, n.Checkpoint, n.Excluded, n.Heard = d.Number(), d.Number(), d.Number(), d.Number(), d.UpTo(1) == 1, d.Number()
	if d.More() { // a release without retention ends here
		n.Deleted, n.Fetching, n.Seeks, n.Offers, n.Asks = d.Number(), d.Number(), d.Number(), d.Number(), d.UpTo(1) == 1
	}
	d.Require(max(n.Opened, n.Ordered, n.Checkpoint, n.Deleted, n.Fetching, n.Seeks, n.Offers) < math.MaxInt64>>4)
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
	p.owed = p.owed || n.Asks || n.Seeks != p.said.Seeks || n.Heard != p.told.Ordered && n.Ordered >= p.told.Ordered
	p.said, p.pin = n, &n.Position
	s.peers.review()
	s.wake(0)
}

// Position returns what the node tells its peers.
func (s *Sequencer) Position() Position {
	state, o := s.head.state, &s.opening
	own := Position{
		Opened: o.ahead, Ordered: state.Round, Index: state.Index, Checkpoint: s.checkpoints.latest.Number,
		Deleted: max(s.deletion.round, s.floor.gapEnd.round), Fetching: s.fetching(),
	}
	if o.open {
		own.Opened = max(own.Opened, s.head.next())
	}
	if own.Opened <= own.Ordered {
		own.Opened = 0
	}
	if h := s.history; h != nil && h.seeking != nil {
		own.Seeks = h.seeking.number
	}
	return own
}

// sendNotices tells each peer of a change, and again and again one that is behind, or has not
// opened this node's round. A node that is catching up repeats itself to all, which keeps its
// pins alive. Once all are level, nothing more is sent.
func (s *Sequencer) sendNotices() {
	state, own := s.head.state, s.Position()
	catchingUp := s.restore != nil || s.copying != nil || s.history != nil || s.behind() > own.Ordered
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
		case catchingUp:
			pause, n.Asks = 2*s.patience(), true
		case p.said.Checkpoint < own.Checkpoint || p.said.Ordered < own.Ordered || max(p.said.Opened, p.said.Ordered) < own.Opened:
			n.Asks = true
			pause, repeatIn = p.repeatIn, min(2*p.repeatIn, s.Tuning.Core.CatchUp.MaxRetry)
		default:
			continue
		}
		if s.reached(p.toldAt + pause) {
			n.Offers = s.firstOffered(p.said.Seeks)
			s.core.Tell(node, names.Notice, n.Message())
			p.told, p.owed, p.toldAt, p.repeatIn = n, false, max(s.now, 1), repeatIn
			s.wake(s.now + repeatIn)
		}
	}
}
