package sequencer

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// download is the fetching of an agreed checkpoint, part by part.
type download struct {
	number   uint64
	head     *order.Head // nil until it is here
	failed   bool        // it had no agreement
	have     int         // parts
	movedAt  time.Duration
	replaced int // how many before it have stood still
	fetches  fetches
}

const (
	// stuckAfter is how many times the patience a fetch may stand still before another checkpoint is tried.
	stuckAfter = 8
	// maxStuckDoublings bounds the back-off of that wait.
	maxStuckDoublings = 8
)

// newDownload ends the one that it replaces, which may be nil.
func (s *Sequencer) newDownload(number uint64, old *download) *download {
	d := &download{number: number, movedAt: s.now, fetches: fetches{core: s.core}}
	if old != nil {
		old.fetches.endAll()
		d.replaced = old.replaced + 1
	}
	return d
}

// isStuck waits twice as long for each download as for the one before. On a link that takes
// longer for one part, the node would otherwise begin with each new checkpoint and finish none.
func (s *Sequencer) isStuck(d *download) bool {
	return s.reached(d.movedAt + stuckAfter*s.patience()<<min(d.replaced, maxStuckDoublings))
}

// readHead reports whether the checkpoint's head is here now.
func (s *Sequencer) readHead(d *download) bool {
	if d.head != nil {
		return true
	}
	decided, read := s.durable(d.number, 0)
	switch {
	case !read:
	case decided.Outcome == coolcore.Pending:
		d.fetches.add(s.now, names.Part(d.number, 0))
	case decided.Outcome == coolcore.NoAgreement:
		d.failed = true
	default:
		head, err := order.DecodeHead(decided.Value)
		if err != nil {
			s.fail("the agreed checkpoint", err)
			return false
		}
		d.head = &head
	}
	return d.head != nil
}

// fetchParts keeps a few parts in flight, and reports whether all up to last are here.
func (s *Sequencer) fetchParts(d *download, last int) bool {
	for d.have < last && s.core.HasOutcome(names.Part(d.number, d.have+1)) {
		d.have++
	}
	d.fetches.end(func(id names.ID) bool { _, part := id.Checkpoint(); return part <= d.have })
	for part := d.have + 1; part <= min(d.have+s.Tuning.PartsInFlight, last); part++ {
		d.fetches.add(s.now, names.Part(d.number, part))
	}
	return d.have >= last
}

// readState returns the log's own state from the parts that hold it, or nil if it cannot.
func (s *Sequencer) readState(d *download) (*order.State, *order.Results) {
	data := make([]byte, 0, d.head.StateBytes)
	stateParts, _ := s.rules.Parts(*d.head)
	for part := 1; part <= stateParts; part++ {
		decided, read := s.durable(d.number, part)
		if !read {
			return nil, nil
		}
		data = append(data, decided.Value...)
	}
	state, results, err := order.SplitState(s.rules, data)
	if err != nil {
		s.fail("the agreed checkpoint", err)
		return nil, nil
	}
	return state, results
}

// latestClaimed returns the latest checkpoint in a range that t+1 members say they have or have
// passed, or 0. A faulty member may name one that has failed.
func (s *Sequencer) latestClaimed(after, last uint64) uint64 {
	for _, number := range slices.Backward(s.peers.claims(func(n *Notice) uint64 { return n.Checkpoint })) {
		if number <= after || number > last {
			continue
		}
		if head, _ := s.durable(number, 0); head.Outcome != coolcore.NoAgreement {
			return number
		}
	}
	return 0
}

// copyCheckpoint fetches an agreed checkpoint that the node has passed without getting it, as for
// want of room for its snapshot. The node could otherwise delete nothing, and one that is behind
// may need every honest member's symbols of it.
func (s *Sequencer) copyCheckpoint() {
	c := &s.checkpoints
	if s.copying != nil && (s.restore != nil || s.copying.failed || s.copying.number <= c.latest.Number) {
		s.endCopying()
	}
	after := c.latest.Number
	if s.copying != nil {
		after = s.copying.number
	}
	if s.restore == nil && s.peers.Checkpoint > after && (s.copying == nil || s.isStuck(s.copying)) {
		if number := s.latestClaimed(after, s.lastCompared()); number != 0 {
			s.copying = s.newDownload(number, s.copying)
		}
	}
	d := s.copying
	if d == nil || !s.readHead(d) {
		return
	}
	if _, parts := s.rules.Parts(*d.head); s.fetchParts(d, parts) {
		c.latest, c.ended, c.size = *d.head, max(c.ended, d.number), d.head.Bytes()
		s.endCopying()
		s.saveProgress()
	}
}

func (s *Sequencer) endCopying() {
	s.copying.fetches.endAll()
	s.copying = nil
	s.wake(0)
}

// lastCompared returns the last checkpoint that the node will take or compare no snapshot for.
func (s *Sequencer) lastCompared() uint64 {
	if s.attempt != nil {
		return s.attempt.head.Number - 1
	}
	if i := slices.IndexFunc(s.tasks.queue, func(t *Task) bool { return t.Snapshot }); i >= 0 {
		return s.tasks.queue[i].checkpoint - 1
	}
	return s.head.state.Checkpoints
}

// fetching returns the checkpoint that the peers are to keep for this node, or 0.
func (s *Sequencer) fetching() uint64 {
	switch {
	case s.restore != nil:
		return s.restore.number
	case s.copying != nil:
		return s.copying.number
	case s.attempt != nil:
		return s.attempt.head.Number
	}
	return 0
}
