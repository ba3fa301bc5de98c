package early

import (
	"container/list"

	"github.com/cool-bft/cool/internal/names"
)

// sender is one peer's use of its quota.
type sender struct {
	node      int
	accounts  []*account
	names     int
	bytes     int // of all accounts
	held      int // the part of it that is in active instances
	beyond    int // see [Buffer.HoldBeyond]
	forgotten forgotten
}

// account is the part of a sender's quota that one party has made it use.
type account struct {
	leader int       // 0 for agreements, and for the sender's own broadcasts
	said   list.List // oldest first
	bytes  int
	held   int
}

func (b *Buffer[Note]) senderOf(node int) *sender {
	if b.senders[node] == nil {
		b.senders[node] = &sender{node: node}
	}
	return b.senders[node]
}

func (s *sender) accountFor(id names.ID) *account {
	leader := id.Leader
	if leader == s.node {
		leader = 0
	}
	for _, a := range s.accounts {
		if a.leader == leader {
			return a
		}
	}
	s.accounts = append(s.accounts, &account{leader: leader})
	return s.accounts[len(s.accounts)-1]
}

func (s *sender) grow(said *Said, bytes int) {
	said.bytes += bytes
	said.account.bytes += bytes
	s.bytes += bytes
}

func (s *sender) remove(said *Said) {
	said.account.said.Remove(said.place)
	s.names--
	s.grow(said, -said.bytes)
}

// mostNames returns the account that is to lose a name when a gains one.
func (s *sender) mostNames(a *account) *account {
	for _, other := range s.accounts {
		if other.said.Len() > a.said.Len() {
			a = other
		}
	}
	return a
}

// mostBytes returns the account that is to lose messages when a grows by size, or nil.
func (s *sender) mostBytes(a *account, size int) (largest *account) {
	if a.said.Len() > 0 {
		largest = a
	}
	most := a.bytes + size
	for _, other := range s.accounts {
		if other.bytes > most && other.said.Len() > 0 {
			largest, most = other, other.bytes
		}
	}
	return largest
}

// makeRoom reports whether size more bytes fit, and drops older messages for them.
func (b *Buffer[Note]) makeRoom(s *sender, a *account, size int) bool {
	if s.held+size > b.limits.Bytes {
		return false
	}
	for s.bytes+size > b.limits.Bytes {
		victim := s.mostBytes(a, size)
		if victim == nil {
			return false
		}
		b.dropOldest(s, victim)
	}
	return true
}

// MakeRoom reports whether a sender's quota has room for a payload, and drops older
// messages for it. What an active instance holds cannot be dropped, so a leader's
// account never takes more than three quarters of what the others leave.
func (b *Buffer[Note]) MakeRoom(from int, id names.ID, size int) bool {
	s := b.senderOf(from)
	a := s.accountFor(id)
	if left := b.limits.Bytes - (s.held - a.held); a.leader != 0 && a.held+size > left-left/4 {
		return false
	}
	return b.makeRoom(s, a, size)
}

// Hold counts a payload that an active instance keeps, or with a negative size, lets go.
func (b *Buffer[Note]) Hold(from int, id names.ID, size int) {
	s := b.senderOf(from)
	a := s.accountFor(id)
	a.bytes, a.held = a.bytes+size, a.held+size
	s.bytes, s.held = s.bytes+size, s.held+size
}

// HoldBeyond is Hold for a payload that is exempt from the quota, and so must not use it up.
func (b *Buffer[Note]) HoldBeyond(from, size int) { b.senderOf(from).beyond += size }

// Usage is what is kept for one sender.
type Usage struct {
	Names  int
	Bytes  int
	Held   int // the part of Bytes that is in active instances
	Beyond int // the part of Held that is exempt from the quota
}

// Usage returns what is kept for a sender.
func (b *Buffer[Note]) Usage(from int) Usage {
	if s := b.senders[from]; s != nil {
		return Usage{Names: s.names, Bytes: s.bytes + s.beyond, Held: s.held + s.beyond, Beyond: s.beyond}
	}
	return Usage{}
}
