package bba

import (
	"fmt"
	"slices"
)

// bits is the order of preference: round 1 can decide only One.
var bits = [2]Bit{One, Zero}

// nearRounds is how far past the current round everything is kept.
const nearRounds = 2

// tally counts distinct senders by bit.
type tally [Neither + 1]int

// round is what has been heard in one round.
type round struct {
	number    int
	from      []Said // by member
	estimates tally
	aux       tally
	king      map[int][]Bit // by step, then by member
}

// inbox holds what has been heard, in space that no sender can inflate.
type inbox struct {
	members   int
	rounds    []*round // ascending
	decidedBy []Bit    // by member
	decided   tally
	firmBy    []Bit // by member
	firm      int
}

func newInbox(members int) inbox {
	both := make([]Bit, 2*(members+1))
	return inbox{members: members, decidedBy: both[:members+1], firmBy: both[members+1:]}
}

func (in *inbox) search(number int) (int, bool) {
	return slices.BinarySearchFunc(in.rounds, number, func(r *round, n int) int { return r.number - n })
}

func (in *inbox) find(number int) *round {
	if i, ok := in.search(number); ok {
		return in.rounds[i]
	}
	return nil
}

func (in *inbox) open(number int) *round {
	i, ok := in.search(number)
	if !ok {
		in.rounds = slices.Insert(in.rounds, i, &round{number: number, from: make([]Said, in.members+1)})
	}
	return in.rounds[i]
}

// add records m and reports whether it is news.
func (in *inbox) add(from int, m Message) (bool, error) {
	switch m.Kind {
	case Decided:
		return addOnce(&in.decidedBy[from], &in.decided, m)
	case Firm:
		if in.firmBy[from] != Unknown {
			return false, nil
		}
		in.firmBy[from] = One
		in.firm++
		return true, nil
	case Aux:
		r := in.open(m.Round)
		return addOnce(&r.from[from].Aux, &r.aux, m)
	case King:
		return in.open(m.Round).addKing(from, m), nil
	default:
		r := in.open(m.Round)
		sent := r.from[from].estimate(m.Bit)
		if *sent {
			return false, nil
		}
		*sent = true
		r.estimates[m.Bit]++
		return true, nil
	}
}

func addOnce(slot *Bit, count *tally, m Message) (bool, error) {
	switch *slot {
	case Unknown:
		*slot = m.Bit
		count[m.Bit]++
		return true, nil
	case m.Bit:
		return false, nil
	default:
		return false, fmt.Errorf("%w: both 0 and 1 as its one bit", ErrFaulty)
	}
}

// addKing keeps a sender's first word. A second one is no fault: the king only
// advises, so a member that restarts runs it afresh.
func (r *round) addKing(from int, m Message) bool {
	if r.king == nil {
		r.king = map[int][]Bit{}
	}
	if r.king[m.Step] == nil {
		r.king[m.Step] = make([]Bit, len(r.from))
	}
	if r.king[m.Step][from] != Unknown {
		return false
	}
	r.king[m.Step][from] = m.Bit
	return true
}

// trim forgets all but a sender's two highest rounds above near. That is enough
// to follow the others: an honest sender is at most one round past the highest
// that any honest member has entered.
func (in *inbox) trim(from, near int) {
	kept := 0
	for i := len(in.rounds) - 1; i >= 0 && in.rounds[i].number > near; i-- {
		r := in.rounds[i]
		if r.from[from] == (Said{}) {
			continue
		}
		if kept++; kept <= 2 {
			continue
		}
		r.forget(from)
		if r.estimates == (tally{}) && r.aux == (tally{}) {
			in.rounds = slices.Delete(in.rounds, i, i+1)
		}
	}
}

func (r *round) forget(from int) {
	said := r.from[from]
	for _, b := range bits {
		if *said.estimate(b) {
			r.estimates[b]--
		}
	}
	if said.Aux != Unknown {
		r.aux[said.Aux]--
	}
	r.from[from] = Said{}
}
