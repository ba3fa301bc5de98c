package sim

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/cool-bft/cool/internal/peermsg"
)

// event is an action, or else a message on its way.
type event struct {
	action func()

	from  int
	to    *node
	epoch int           // of the receiver, when the message left
	depth int           // the length of the chain that ends in this message
	since time.Duration // when it was first held up at its receiver
	peermsg.Packet
}

// blockSize is the number of events that are allocated together. A large committee's
// bursts would otherwise be copied again and again as they grow.
const blockSize = 64

// block is a run of events.
type block struct {
	events [blockSize]event
	used   int
	next   *block
}

// moment holds the events of one tick, in the order that they were added.
type moment struct {
	at          time.Duration
	first, last *block
}

// agenda is the future. Its memory is reused from run to run.
type agenda struct {
	moments []moment // latest first
	spare   *block
}

var agendas = sync.Pool{New: func() any { return new(agenda) }}

func (a *agenda) add(at time.Duration, e event) {
	i, found := slices.BinarySearchFunc(a.moments, at, func(m moment, at time.Duration) int { return cmp.Compare(at, m.at) })
	if !found {
		b := a.newBlock()
		a.moments = slices.Insert(a.moments, i, moment{at, b, b})
	}
	m := &a.moments[i]
	if m.last.used == blockSize {
		m.last.next = a.newBlock()
		m.last = m.last.next
	}
	m.last.events[m.last.used] = e
	m.last.used++
}

func (a *agenda) newBlock() *block {
	b := a.spare
	if b == nil {
		return new(block)
	}
	a.spare, b.next = b.next, nil
	return b
}

// nextAt returns the time of the earliest moment. There must be one.
func (a *agenda) nextAt() time.Duration { return a.moments[len(a.moments)-1].at }

// play removes the earliest moment, and hands out its events.
func (a *agenda) play(take func(*event)) {
	b := a.moments[len(a.moments)-1].first
	a.moments = a.moments[:len(a.moments)-1]
	for b != nil {
		for i := range b.used {
			take(&b.events[i])
		}
		clear(b.events[:b.used])
		b, b.used, b.next, a.spare = b.next, 0, a.spare, b
	}
}

func (a *agenda) release() {
	for len(a.moments) > 0 {
		a.play(func(*event) {})
	}
	agendas.Put(a)
}
