package relay

import (
	"sync"
	"time"
)

const (
	// A segment of at most smallSegment bytes goes ahead of larger ones, as sparse
	// flows do in the fair queues of real hosts and routers.
	smallSegment = 2 << 10
	// turn is how long one connection has the link to itself.
	turn = 2 * time.Millisecond
	// maxOversleep is how much lost time is made up for in a burst.
	maxOversleep = 100 * time.Millisecond
)

// Limit is the bandwidth of one link, which any number of relays and directions
// can share. It counts TCP payload.
type Limit struct {
	bytesPerSecond float64

	mu        sync.Mutex
	free      time.Time // when all that was reserved has left
	smallFree time.Time // the same for small segments alone
}

// NewLimit returns a link of so many bits a second, which must be above 0.
func NewLimit(bitsPerSecond int64) *Limit {
	return &Limit{bytesPerSecond: float64(bitsPerSecond) / 8}
}

func (l *Limit) segmentSize() int {
	if l == nil {
		return maxSegment
	}
	return min(max(int(l.bytesPerSecond*turn.Seconds()), 2*smallSegment), maxSegment)
}

// reserve returns when the last of size bytes has left.
func (l *Limit) reserve(ready time.Time, size int) time.Time {
	if l == nil {
		return ready
	}
	takes := time.Duration(float64(size) / l.bytesPerSecond * float64(time.Second))
	l.mu.Lock()
	defer l.mu.Unlock()
	l.free = later(l.free, ready).Add(takes)
	if size > smallSegment {
		return l.free
	}
	l.smallFree = later(l.smallFree, ready).Add(takes)
	return l.smallFree
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
