package bba

// flatLimit is the largest group whose kings are single members. Up to here,
// recursion would cost more steps than it saves bits.
const flatLimit = 16

func hasKing(round int) bool { return round >= 3 && round%2 == 1 }

// group is the members first to last.
type group struct{ first, last int }

func (g group) size() int           { return g.last - g.first + 1 }
func (g group) faults() int         { return (g.size() - 1) / 3 }
func (g group) has(member int) bool { return g.first <= member && member <= g.last }

// kings returns the king of each of the group's phases. If fewer than a third
// of the group are faulty, the same is true of one of its kings.
func (g group) kings() []group {
	if g.size() > flatLimit {
		middle := g.first + g.size()/2
		return []group{{g.first, middle - 1}, {middle, g.last}}
	}
	kings := make([]group, g.faults()+1)
	for i := range kings {
		kings[i] = group{g.first + i, g.first + i}
	}
	return kings
}

// KingSteps returns the number of steps that the king takes in a committee.
func KingSteps(members int) int {
	if members <= flatLimit {
		return 3 * ((members-1)/3 + 1)
	}
	return 6 + KingSteps(members/2) + KingSteps(members-members/2)
}

type stage uint8

const (
	report  stage = iota // everyone sends its bit
	propose              // everyone sends a bit that nearly all reported, or Neither
	rule                 // the king sends its bit
)

// step is one step of the recursion, as one member sees it.
type step struct {
	number   int // counted over the whole run, so that all members share deadlines
	stage    stage
	depth    int
	audience group
	senders  group
}

// plan appends the steps of g that self takes part in, numbered from after+1.
func plan(steps []step, g group, self, depth, after int) []step {
	for _, king := range g.kings() {
		steps = append(steps, step{after + 1, report, depth, g, g}, step{after + 2, propose, depth, g, g})
		after += 2
		if king.size() > 1 {
			if king.has(self) {
				steps = plan(steps, king, self, depth+1, after)
			}
			after += KingSteps(king.size())
		}
		after++
		steps = append(steps, step{after, rule, depth, g, king})
	}
	return steps
}

// view is a member's standing in one group of the recursion.
type view struct {
	bit      Bit
	proposal Bit
	firm     bool // so many proposed bit that the king cannot overrule it
}

// king is one member's run of the recursive phase king.
type king struct {
	steps []step
	next  int
	views []view // by depth
	said  []Send
	spoke bool // in the next step
}

func newKing(members, self int, start Bit) *king {
	k := &king{steps: plan(nil, group{1, members}, self, 0, 0)}
	deepest := 0
	for _, s := range k.steps {
		deepest = max(deepest, s.depth)
	}
	k.views = make([]view, deepest+2)
	k.views[0].bit = start
	return k
}

func (k *king) done() bool { return k.next == len(k.steps) }

func (k *king) advice() Bit { return k.views[0].bit }

// word returns what this member sends in s, and its cost in bits.
func (k *king) word(s step) (Bit, int) {
	switch s.stage {
	case report:
		return k.views[s.depth].bit, 1
	case propose:
		return k.views[s.depth].proposal, 2
	default:
		return k.views[s.depth+1].bit, 1
	}
}

// end closes the step s on the bits heard from its senders.
func (k *king) end(s step, heard tally) {
	v := &k.views[s.depth]
	faults := s.audience.faults()
	quorum := s.audience.size() - faults
	switch s.stage {
	case report:
		v.proposal = heard.reaching(quorum, Neither)
	case propose:
		v.bit = heard.reaching(faults+1, v.bit)
		v.firm = heard[v.bit] >= quorum
		k.views[s.depth+1].bit = v.bit // what this member brings, if it is among the kings
	case rule:
		if !v.firm {
			v.bit = BitOf(heard[One] > heard[Zero])
		}
	}
	k.next++
	k.spoke = false
}

// reaching returns a bit with at least need senders, or else fallback.
func (t tally) reaching(need int, fallback Bit) Bit {
	for _, b := range bits {
		if t[b] >= need {
			return b
		}
	}
	return fallback
}

// runKing takes the king as far as it can go, and reports whether it is over.
func (a *Agreement) runKing(r *round, start Bit) bool {
	if a.king == nil {
		a.king = newKing(a.config.Members, a.config.Self, start)
	}
	k := a.king
	for !k.done() {
		s := k.steps[k.next]
		if !k.spoke && s.senders.has(a.config.Self) {
			k.spoke = true
			bit, cost := k.word(s)
			send := Send{s.audience.first, s.audience.last, Message{King, r.number, s.number, bit}, cost}
			k.said = append(k.said, send)
			a.out.Send = append(a.out.Send, send)
			r.addKing(a.config.Self, send.Message)
		}
		var heard tally
		if row := r.king[s.number]; row != nil {
			for _, b := range row[s.senders.first : s.senders.last+1] {
				heard[b]++
			}
		}
		if heard[Zero]+heard[One]+heard[Neither] < s.senders.size() {
			if !a.past(s.number) {
				return false
			}
			a.out.Timeouts++
		}
		k.end(s, heard)
	}
	return true
}
