// Package early keeps what peers send ahead of need: the messages of instances
// that are not in memory, and the count of the payloads that active instances hold.
//
// Each sender has a quota. Within it, what the sender says in another member's
// broadcasts is on that leader's account, and the largest account makes way. So a
// leader cannot push out a sender's other messages by making it speak.
package early

import (
	"container/list"
	"slices"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// maxMessages is more than an honest member says before others join in.
const maxMessages = 32

// Limits bound what is kept for one sender.
type Limits struct {
	Bytes, Names int
	// What the buffer's own structures take, roughly, in bytes.
	NameBytes, MessageBytes int
}

// Buffer holds early messages, and with each instance a note of the caller's.
type Buffer[Note any] struct {
	limits    Limits
	dropped   func(from int, id names.ID, messages int)
	instances map[names.ID]*instance[Note]
	senders   []*sender // by node; nil until it has sent something
}

type instance[Note any] struct {
	note Note
	said []*Said
}

// Said is one sender's messages for one instance.
type Said struct {
	From     int
	Messages []coolcore.Message
	Cost     budget.Cost // what the sender was charged for them, and not for those that were not kept

	id      names.ID
	spoke   bool
	bytes   int
	account *account
	place   *list.Element
}

// New returns an empty buffer for the senders 1 to last. It reports every drop.
func New[Note any](limits Limits, last int, dropped func(from int, id names.ID, messages int)) *Buffer[Note] {
	return &Buffer[Note]{
		limits: limits, dropped: dropped,
		instances: map[names.ID]*instance[Note]{}, senders: make([]*sender, last+1),
	}
}

// AddSenders makes room for more senders after the last.
func (b *Buffer[Note]) AddSenders(more int) { b.senders = append(b.senders, make([]*sender, more)...) }

// SetLimits changes the quotas. A sender that is beyond them loses its oldest messages at its next one.
func (b *Buffer[Note]) SetLimits(limits Limits) { b.limits = limits }

// Note returns the note of an instance that has messages here.
func (b *Buffer[Note]) Note(id names.ID) (note Note, found bool) {
	if in := b.instances[id]; in != nil {
		return in.note, true
	}
	return note, false
}

// Add keeps a message. If there is no room for its payload, it keeps the fact
// that the sender has spoken.
func (b *Buffer[Note]) Add(id names.ID, note Note, from int, m coolcore.Message, cost budget.Cost) {
	s := b.senderOf(from)
	a := s.accountFor(id)
	if !b.makeRoom(s, a, b.limits.NameBytes+b.limits.MessageBytes+m.Payload.Len()) && m.Kind.HasPayload() {
		b.dropped(from, id, 1)
		m, cost = peermsg.Present, budget.Cost{}
	}
	said := b.saidBy(s, a, id, note)
	said.spoke = said.spoke || m.Kind != coolcore.KindAsk
	switch {
	case !m.Kind.HasPayload() && slices.ContainsFunc(said.Messages, func(kept coolcore.Message) bool { return sameBit(kept, m) }):
	case len(said.Messages) >= maxMessages:
		s.forgotten.add(id)
		b.dropped(from, id, 1)
	default:
		said.Messages = append(said.Messages, m)
		s.grow(said, b.limits.MessageBytes+m.Payload.Len())
		for stream := range cost {
			said.Cost[stream] += cost[stream]
		}
	}
}

func sameBit(a, b coolcore.Message) bool {
	return a.Kind == b.Kind && a.Bit == b.Bit && a.Want == b.Want && a.Round == b.Round && a.Step == b.Step && a.Report == b.Report
}

func (b *Buffer[Note]) saidBy(s *sender, a *account, id names.ID, note Note) *Said {
	if in := b.instances[id]; in != nil {
		if i := slices.IndexFunc(in.said, func(said *Said) bool { return said.From == s.node }); i >= 0 {
			return in.said[i]
		}
	}
	for s.names >= b.limits.Names {
		b.dropOldest(s, s.mostNames(a))
	}
	in := b.instances[id]
	if in == nil {
		in = &instance[Note]{note: note}
		b.instances[id] = in
	}
	said := &Said{From: s.node, id: id, account: a}
	said.place, in.said = a.said.PushBack(said), append(in.said, said)
	s.names++
	s.grow(said, b.limits.NameBytes)
	return said
}

func (b *Buffer[Note]) dropOldest(s *sender, a *account) {
	said := a.said.Front().Value.(*Said)
	s.remove(said)
	s.forgotten.add(said.id)
	b.dropped(s.node, said.id, len(said.Messages))
	in := b.instances[said.id]
	if in.said = slices.DeleteFunc(in.said, func(other *Said) bool { return other == said }); len(in.said) == 0 {
		delete(b.instances, said.id)
	}
}

// Speakers returns the senders that have said more than a request in an instance.
func (b *Buffer[Note]) Speakers(id names.ID) (senders []int) {
	if in := b.instances[id]; in != nil {
		for _, said := range in.said {
			if said.spoke {
				senders = append(senders, said.From)
			}
		}
	}
	return senders
}

// Count returns the number of senders that have a message of some sort in an instance.
func (b *Buffer[Note]) Count(id names.ID, matches func(coolcore.Message) bool) (senders int) {
	if in := b.instances[id]; in != nil {
		for _, said := range in.said {
			if slices.ContainsFunc(said.Messages, matches) {
				senders++
			}
		}
	}
	return senders
}

// Take removes and returns an instance's messages.
func (b *Buffer[Note]) Take(id names.ID) []*Said {
	in := b.instances[id]
	if in == nil {
		return nil
	}
	delete(b.instances, id)
	for _, said := range in.said {
		b.senders[said.From].remove(said)
	}
	return in.said
}

// Forgot reports whether a sender's messages for an instance may have been dropped lately.
func (b *Buffer[Note]) Forgot(from int, id names.ID) bool {
	return b.senders[from] != nil && b.senders[from].forgotten.has(id)
}
