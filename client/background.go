package client

import (
	"container/list"
	"sync"
	"time"
)

// Bounds on the offers whose calls have returned. Beyond them the oldest are given
// up, and the members that lack those values recover them from the others.
const (
	maxLingering      = 4096
	maxLingeringLarge = 32 // each holds a stream at a member
	minLingeringBytes = 64 << 20
	lingerLimit       = 30 * time.Second // besides the time that the bytes need
	closeLimit        = 10 * time.Second
)

// background keeps offers going until the slower members have them too.
type background struct {
	maxBytes int
	emptied  chan struct{}

	mu           sync.Mutex
	offers       list.List // oldest first
	large, bytes int
}

func newBackground(maxValue int) *background {
	return &background{maxBytes: max(maxValue, minLingeringBytes), emptied: make(chan struct{}, 1)}
}

// adopt takes over an offer from its call, for a limited time.
func (b *background) adopt(o *offer, limit time.Duration) {
	b.mu.Lock()
	o.mu.Lock()
	o.released = true
	owed := o.owed()
	o.mu.Unlock()

	var over []*offer
	if owed {
		o.place, o.expiry = b.offers.PushBack(o), time.AfterFunc(limit, func() { b.finish(o) })
		b.count(o, 1)
	} else {
		over = append(over, o)
	}
	for b.offers.Len() > maxLingering || b.large > maxLingeringLarge || b.bytes > b.maxBytes {
		oldest := b.offers.Front().Value.(*offer)
		b.forget(oldest)
		over = append(over, oldest)
	}
	b.mu.Unlock()
	for _, o := range over {
		o.withdraw()
	}
}

func (b *background) count(o *offer, sign int) {
	b.bytes += sign * len(o.value)
	if o.large() {
		b.large += sign
	}
}

func (b *background) forget(o *offer) {
	b.offers.Remove(o.place)
	b.count(o, -1)
	o.expiry.Stop()
	o.place = nil
	if b.offers.Len() == 0 {
		signal(b.emptied)
	}
}

// finish ends an offer, unless it has ended.
func (b *background) finish(o *offer) {
	b.mu.Lock()
	held := o.place != nil
	if held {
		b.forget(o)
	}
	b.mu.Unlock()
	if held {
		o.withdraw()
	}
}

// drain waits while any offer makes progress, and then ends those that are left.
func (b *background) drain() {
	limit := time.Now().Add(closeLimit)
	for {
		offers := b.snapshot()
		var wait time.Duration
		for _, o := range offers {
			wait = max(wait, time.Until(o.stallsAt()))
		}
		if wait = min(wait, time.Until(limit)); wait <= 0 {
			for _, o := range offers {
				b.finish(o)
			}
			return
		}
		select {
		case <-b.emptied:
		case <-time.After(wait):
		}
	}
}

func (b *background) snapshot() (offers []*offer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for e := b.offers.Front(); e != nil; e = e.Next() {
		offers = append(offers, e.Value.(*offer))
	}
	return offers
}
