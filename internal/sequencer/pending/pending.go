// Package pending holds the entries that a member's clients wait for, until they have their
// places in the log. It decides which of them the member carries, and in what order.
package pending

import (
	"time"

	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// Submission is a client's entry, which the caller has checked.
type Submission struct {
	Owner  any // the caller's
	Client int // whose limit it counts against
	Digest entry.Digest
	// Item is empty if the client only waits. Carrier is otherwise the member that is to carry it.
	order.Item
	Carrier int
	Since   uint64 // the log had reached this index before the entry was first sent to anyone

	line           *line // nil once it has an index, or has gone
	held           bool
	size           int
	doubted        bool // its client has been told that it is too old
	arrived        Moment
	previous, next *Submission // with the same digest
	index          uint64
	member         int
}

// Moment is a time, and the last round that had been ordered by then.
type Moment struct {
	Time  time.Duration
	Round uint64
}

// Receipt answers a submission. It is the last unless TooOld is set.
type Receipt struct {
	Err error
	// TooOld says that the entry may be among those that the log has forgotten. It will not
	// be carried, and the member goes on waiting for it.
	TooOld bool

	Index      uint64
	Member     int // that carried it, or 0 if it was in the log already
	Result     []byte
	ResultLost bool
}

// Limits bound a pool.
type Limits struct {
	PerClient int // submissions
	Bytes     int // of all clients' entries
}

// Log is the entries that the log remembers.
type Log interface {
	Find(entry.Digest) uint64
	Forgotten() uint64
}

// Pool is one member's submissions.
type Pool struct {
	self     int
	limits   Limits
	reply    func(*Submission, Receipt)
	byDigest map[entry.Digest]*Submission
	lines    []line        // by carrier; the submissions in line 0 are not to be carried
	placed   []*Submission // by index, until they have been applied
	byClient map[int]int
	count    int
	bytes    int

	stuck   bool // nothing in this member's line can be carried as the log stands
	inBatch map[entry.Digest]struct{}
}

// New returns an empty pool, which gives its receipts to reply.
func New(self, members int, limits Limits, reply func(*Submission, Receipt)) *Pool {
	return &Pool{
		self: self, limits: limits, reply: reply, lines: make([]line, members+1),
		byDigest: map[entry.Digest]*Submission{}, byClient: map[int]int{}, inBatch: map[entry.Digest]struct{}{},
	}
}

// Len returns how many entries wait for a round or for the state machine, and the size of all
// that the pool holds. One that is only waited for, or lacks its predecessor, does not count.
func (p *Pool) Len() (entries, bytes int) {
	entries = p.count - p.lines[0].count
	if p.stuck {
		entries -= p.lines[p.self].count
	}
	return entries, p.bytes
}

// Add takes a submission, and reports false if there is no room for it.
func (p *Pool) Add(now Moment, s *Submission, log Log) bool {
	index, size := log.Find(s.Digest), len(s.ID)+len(s.Value)
	if index != 0 {
		size = 0
	}
	if p.byClient[s.Client] >= p.limits.PerClient || size > 0 && p.bytes+size > p.limits.Bytes {
		return false
	}
	p.byClient[s.Client]++
	p.count++
	s.held, s.size, s.arrived, p.bytes = true, size, now, p.bytes+size
	if index != 0 {
		p.place(s, index, 0)
		return true
	}
	if s.next = p.byDigest[s.Digest]; s.next != nil {
		s.next.previous = s
	}
	p.byDigest[s.Digest] = s
	switch {
	case s.Since < log.Forgotten():
		p.doubt(s)
	case s.ID == "":
		p.lines[0].add(now, s)
	default:
		p.lines[s.Carrier].add(now, s)
		p.stuck = p.stuck && s.Carrier != p.self
	}
	return true
}

// doubt keeps a submission from being carried, since that might log it twice.
func (p *Pool) doubt(s *Submission) {
	if s.line != &p.lines[0] {
		p.release(s)
		p.lines[0].add(s.arrived, s)
	}
	if !s.doubted {
		s.doubted = true
		p.reply(s, Receipt{TooOld: true})
	}
}

// release lets go of a submission's entry, and takes it out of its line.
func (p *Pool) release(s *Submission) {
	if s.line != nil {
		s.line.remove(s)
	}
	p.bytes -= s.size
	s.Item, s.size = order.Item{}, 0
}

// Remove forgets a submission, which gets no more receipts. It may be repeated.
func (p *Pool) Remove(s *Submission) {
	if !s.held {
		return
	}
	if s.index == 0 {
		p.unlink(s)
	}
	p.release(s)
	s.held = false
	p.count--
	if p.byClient[s.Client]--; p.byClient[s.Client] == 0 {
		delete(p.byClient, s.Client)
	}
}

func (p *Pool) unlink(s *Submission) {
	switch {
	case s.previous != nil:
		s.previous.next = s.next
	case s.next != nil:
		p.byDigest[s.Digest] = s.next
	default:
		delete(p.byDigest, s.Digest)
	}
	if s.next != nil {
		s.next.previous = s.previous
	}
	s.previous, s.next = nil, nil
}
