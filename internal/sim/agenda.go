package sim

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// event is an action, or else a message on its way.
type event struct {
	action func()

	from    int
	to      *host
	epoch   int // of the receiver, when the message left
	depth   int // the length of the chain that ends in this message
	message coolcore.Message
}

// moment holds the events of one tick, in the order that they were added.
type moment struct {
	at     time.Duration
	events []event
}

// agenda is the future. Its memory is reused from run to run.
type agenda struct {
	moments []*moment // latest first
	spare   []*moment
}

var agendas = sync.Pool{New: func() any { return new(agenda) }}

func (a *agenda) add(at time.Duration, e event) {
	i, found := slices.BinarySearchFunc(a.moments, at, func(m *moment, at time.Duration) int { return cmp.Compare(at, m.at) })
	if !found {
		if len(a.spare) == 0 {
			a.spare = append(a.spare, new(moment))
		}
		m := a.spare[len(a.spare)-1]
		a.spare, m.at = a.spare[:len(a.spare)-1], at
		a.moments = slices.Insert(a.moments, i, m)
	}
	a.moments[i].events = append(a.moments[i].events, e)
}

// next removes and returns the earliest moment, or nil.
func (a *agenda) next() *moment {
	if len(a.moments) == 0 {
		return nil
	}
	m := a.moments[len(a.moments)-1]
	a.moments = a.moments[:len(a.moments)-1]
	return m
}

func (a *agenda) recycle(m *moment) {
	const keepLimit = 1 << 12 // events; a large committee's bursts would add up
	if cap(m.events) <= keepLimit {
		clear(m.events)
		m.events = m.events[:0]
		a.spare = append(a.spare, m)
	}
}

func (a *agenda) release() {
	for m := a.next(); m != nil; m = a.next() {
		a.recycle(m)
	}
	agendas.Put(a)
}
