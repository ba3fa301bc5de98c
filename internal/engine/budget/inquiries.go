package budget

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// Inquiry is a request about one instance, as a rule to all members.
type Inquiry struct {
	ID   names.ID
	Kind InquiryKind
	Only int // for a Fetch, the one member that is asked again, or 0
}

// InquiryKind says what an [Inquiry] is for.
type InquiryKind uint8

// The kinds of inquiry.
const (
	Fetch    InquiryKind = iota // asks for an outcome that this node may have missed
	Probe                       // looks for the other speakers of a parked instance
	Resync                      // has an active instance repeat its bits, and ask for what it lacks
	Download                    // asks some members for symbols of a decided value
	Claim                       // asks some members whether a value is due for deletion
)

// Cause is the party on whose account an inquiry is made.
type Cause struct {
	Source Source
	Index  int // of the member or the client
}

// Source is a kind of [Cause].
type Source uint8

// The sources of inquiries.
const (
	Agreements Source = iota // that have stalled
	Sweep                    // of the instances on disk
	Member                   // by its messages and its broadcasts
	List                     // a member's list of outcomes
	Client                   // that asks for an outcome
	Downloads                // of values that are sure to be decided
	Caller                   // of the core, which chooses its instances
	Retention                // of this node
)

// Inquiries paces the requests that this node makes of all members. Others can
// provoke any number of them. So they leave at a rate that every peer accepts,
// and their causes take turns.
type Inquiries struct {
	prices   Prices
	capacity int // of one cause's line
	lines    map[Cause]*line
	turns    []*line
	queued   map[queued]struct{}
	sent     meter
	unheard  meter
}

type line struct {
	cause     Cause
	inquiries []Inquiry
}

type queued struct {
	Cause
	Inquiry
}

// NewInquiries returns an empty queue, in which each cause may have capacity inquiries.
func NewInquiries(prices Prices, capacity int) *Inquiries {
	return &Inquiries{prices: prices, capacity: capacity, lines: map[Cause]*line{}, queued: map[queued]struct{}{}}
}

// SetCapacity changes how many inquiries one cause can have queued.
func (q *Inquiries) SetCapacity(capacity int) { q.capacity = capacity }

// Add queues an inquiry, unless its cause has too many. The caller's timers repeat it.
func (q *Inquiries) Add(cause Cause, i Inquiry) {
	if _, waits := q.queued[queued{cause, i}]; waits || q.Waiting(cause) >= q.capacity {
		return
	}
	l := q.lines[cause]
	if l == nil {
		l = &line{cause: cause}
		q.lines[cause], q.turns = l, append(q.turns, l)
	}
	l.inquiries = append(l.inquiries, i)
	q.queued[queued{cause, i}] = struct{}{}
}

// Waiting returns the number of inquiries that a cause has queued.
func (q *Inquiries) Waiting(cause Cause) int {
	if l := q.lines[cause]; l != nil {
		return len(l.inquiries)
	}
	return 0
}

// Len returns the number of inquiries that are queued.
func (q *Inquiries) Len() int { return len(q.queued) }

// NextAt returns when the next inquiry may leave, or [coolcore.Never].
func (q *Inquiries) NextAt() time.Duration {
	if len(q.turns) == 0 {
		return coolcore.Never
	}
	return q.sent.withinAt(q.prices.Burst / 2)
}

// Send calls send for each inquiry whose turn has come. One for which it returns
// false is no longer needed, and costs nothing.
func (q *Inquiries) Send(now time.Duration, send func(Inquiry) bool) {
	for q.NextAt() <= now {
		l := q.turns[0]
		next := l.inquiries[0]
		l.inquiries, q.turns = l.inquiries[1:], q.turns[1:]
		delete(q.queued, queued{l.cause, next})
		if len(l.inquiries) > 0 {
			q.turns = append(q.turns, l)
		} else {
			delete(q.lines, l.cause)
		}
		if send(next) {
			q.sent.charge(now, q.price(next.Kind))
		}
	}
}

// price is twice what a peer charges for the request, and again for any speech beside it.
func (q *Inquiries) price(kind InquiryKind) time.Duration {
	if kind == Claim {
		return q.prices.Lookup // a member that is behind must delete faster than values are decided
	}
	if kind == Fetch || kind == Download {
		return 2 * q.prices.Lookup
	}
	return 4 * q.prices.Lookup
}

// GiveUpUnheard reports whether an instance that no other member has joined may make
// way for another now. Its symbols were useless to the peers, so a client that keeps
// proposing such instances must be slowed before this node is.
func (q *Inquiries) GiveUpUnheard(now time.Duration, symbolBytes int) bool {
	if q.unheard.withinAt(q.prices.Burst) > now {
		return false
	}
	q.unheard.charge(now, 2*(q.prices.Lookup+q.prices.Bytes(symbolBytes)))
	return true
}
