package pending

import (
	"cmp"
	"slices"

	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// Ordered gives the submissions that are in a round their indexes.
func (p *Pool) Ordered(round *order.Round) {
	p.stuck = false
	for i := 0; i < len(round.Digests) && len(p.byDigest) > 0; i++ {
		p.placeAll(round.Digests[i], round.Entries[i].Index, round.Entries[i].Member)
	}
}

// Skipped says that the log has gone from one index to a checkpoint, without this pool
// having seen the entries between.
func (p *Pool) Skipped(from uint64, log Log) {
	p.stuck = false
	for carrier := range p.lines {
		for _, s := range p.lines[carrier].all() {
			switch index := log.Find(s.Digest); {
			case s.line == nil: // it has the digest of an earlier one
			case index != 0:
				p.placeAll(s.Digest, index, 0)
			case max(s.Since, from) < log.Forgotten():
				p.doubt(s)
			}
		}
	}
}

func (p *Pool) placeAll(d entry.Digest, index uint64, member int) {
	s := p.byDigest[d]
	if s != nil {
		delete(p.byDigest, d)
	}
	for s != nil {
		next := s.next
		s.previous, s.next = nil, nil
		p.place(s, index, member)
		s = next
	}
}

func (p *Pool) place(s *Submission, index uint64, member int) {
	p.release(s)
	s.index, s.member = index, member
	// Clients that leave must not make the list grow while the state machine stands still.
	if len(p.placed) > 2*p.count+spare {
		p.placed = slices.DeleteFunc(p.placed, func(s *Submission) bool { return !s.held })
	}
	at := len(p.placed)
	if at > 0 && p.placed[at-1].index > index {
		at, _ = slices.BinarySearchFunc(p.placed, index+1, func(s *Submission, index uint64) int { return cmp.Compare(s.index, index) })
	}
	p.placed = slices.Insert(p.placed, at, s)
}

// Applied answers the submissions up to an index.
func (p *Pool) Applied(index uint64, results *order.Results) {
	for ; len(p.placed) > 0 && p.placed[0].index <= index; p.placed[0], p.placed = nil, p.placed[1:] {
		if s := p.placed[0]; s.held {
			p.Remove(s)
			result, known := results.Get(s.index)
			p.reply(s, Receipt{Index: s.index, Member: s.member, Result: result, ResultLost: !known})
		}
	}
}
