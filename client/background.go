package client

import (
	"container/list"
	"sync"
	"time"
)

// Bounds on the submissions whose calls have returned. Beyond them the oldest are given
// up, and the members that lack those values recover them from the others.
const (
	maxLingering      = 4096
	maxLingeringLarge = 32 // each holds a stream at a member
	minLingeringBytes = 64 << 20
	lingerLimit       = 30 * time.Second // of standing still
	closeLimit        = 10 * time.Second
)

// background keeps submissions going until the slower members have them too.
type background struct {
	maxBytes int
	emptied  chan struct{}

	mu           sync.Mutex
	submissions  list.List // oldest first
	large, bytes int
}

func newBackground(maxValue int) *background {
	return &background{maxBytes: max(maxValue, minLingeringBytes), emptied: make(chan struct{}, 1)}
}

// adopt takes over a submission from its call, for limit and then for as long as it moves.
func (b *background) adopt(sub *submission, limit time.Duration) {
	b.mu.Lock()
	sub.mu.Lock()
	sub.released = true
	owed := sub.owed()
	sub.mu.Unlock()

	var over []*submission
	if owed {
		sub.place, sub.expiry = b.submissions.PushBack(sub), time.AfterFunc(limit, func() { b.expire(sub) })
		b.count(sub, 1)
	} else {
		over = append(over, sub)
	}
	for b.submissions.Len() > maxLingering || b.large > maxLingeringLarge || b.bytes > b.maxBytes {
		oldest := b.submissions.Front().Value.(*submission)
		b.forget(oldest)
		over = append(over, oldest)
	}
	b.mu.Unlock()
	for _, sub := range over {
		sub.withdraw()
	}
}

func (b *background) count(sub *submission, sign int) {
	b.bytes += sign * len(sub.value)
	if sub.large() {
		b.large += sign
	}
}

func (b *background) forget(sub *submission) {
	b.submissions.Remove(sub.place)
	b.count(sub, -1)
	sub.expiry.Stop()
	sub.place = nil
	if b.submissions.Len() == 0 {
		signal(b.emptied)
	}
}

// expire ends a submission that has had its time, unless it still moves.
func (b *background) expire(sub *submission) {
	b.mu.Lock()
	left := lingerLimit - sub.stillFor()
	if left > 0 && sub.place != nil {
		sub.expiry.Reset(left)
	}
	b.mu.Unlock()
	if left <= 0 {
		b.finish(sub)
	}
}

// finish ends a submission, unless it has ended.
func (b *background) finish(sub *submission) {
	b.mu.Lock()
	held := sub.place != nil
	if held {
		b.forget(sub)
	}
	b.mu.Unlock()
	if held {
		sub.withdraw()
	}
}

// drain waits while any submission makes progress, and then ends those that are left.
func (b *background) drain() {
	limit := time.Now().Add(closeLimit)
	for {
		submissions := b.snapshot()
		var wait time.Duration
		for _, sub := range submissions {
			wait = max(wait, time.Until(sub.stallsAt()))
		}
		if wait = min(wait, time.Until(limit)); wait <= 0 {
			for _, sub := range submissions {
				b.finish(sub)
			}
			return
		}
		select {
		case <-b.emptied:
		case <-time.After(wait):
		}
	}
}

func (b *background) snapshot() (submissions []*submission) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for e := b.submissions.Front(); e != nil; e = e.Next() {
		submissions = append(submissions, e.Value.(*submission))
	}
	return submissions
}
