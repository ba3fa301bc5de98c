package hostile

import (
	"bytes"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

// liar follows an instance as an honest member would, and garbles what it says.
type liar struct {
	*play
	core *coolcore.Instance
}

func newLiar(p *play) *liar {
	l := &liar{p, p.protocol.Start(coolcore.Seat{Self: p.local.ID, Leader: p.id.Leader, FastPath: func() bool { return true }})}
	// Before any honest member can know better.
	for _, to := range p.others(len(p.local.Cluster.Nodes)) {
		if p.random.IntN(2) == 0 {
			p.send(to, p.id, coolcore.Message{Kind: coolcore.KindDecided, Bit: l.bit()})
		}
	}
	return l
}

func (l *liar) propose(value []byte) { l.core.Propose(value) }

func (l *liar) receive(from int, m coolcore.Message) {
	_, _ = l.core.Receive(from, m) // other hostile members lie too
}

func (l *liar) act(now time.Duration) bool {
	duties := l.core.Advance(now)
	for _, e := range duties.Send {
		switch l.random.IntN(6) {
		case 0: // it is left unsaid
		case 1, 2:
			l.send(e.To, l.id, l.garble(e.Message))
		case 3:
			l.send(e.To, l.id, l.invent(), e.Message)
		default:
			l.send(e.To, l.id, e.Message)
		}
	}
	return duties.Done
}

func (l *liar) bit() bba.Bit { return bba.BitOf(l.random.IntN(2) == 0) }

func (l *liar) garble(m coolcore.Message) coolcore.Message {
	switch {
	case m.Kind == coolcore.KindValue:
		return withPayload(m.Kind, Forge(m.Payload.Bytes()))
	case m.Kind.HasPayload():
		return withPayload(m.Kind, l.spoil(bytes.Clone(m.Payload.Bytes())))
	case m.Kind == coolcore.KindReport:
		return l.report(func(int) bba.Bit { return l.bit() })
	case m.Bit != bba.Unknown:
		m.Bit = bba.BitOf(m.Bit != bba.One)
	}
	return m
}

func (l *liar) invent() coolcore.Message {
	bit, round := l.bit(), 1+l.random.IntN(5)
	choices := [...]coolcore.Message{
		{Kind: coolcore.KindNoInput},
		{Kind: coolcore.KindPresent},
		{Kind: coolcore.KindSuccess, Step: 1 + l.random.IntN(3), Bit: bit},
		{Kind: coolcore.KindEstimate, Round: round, Bit: bit},
		{Kind: coolcore.KindAux, Round: round, Bit: bit},
		{Kind: coolcore.KindKing, Round: 3, Step: 1 + l.random.IntN(bba.KingSteps(l.protocol.Members())), Bit: bit},
		{Kind: coolcore.KindDecided, Bit: bit},
		{Kind: coolcore.KindFull},
		{Kind: coolcore.KindFirm, Bit: bba.One},
	}
	return choices[l.random.IntN(len(choices))]
}

// spoil makes a symbol wrong, in place: everywhere, in its last byte, in a column
// of this member's own, or in length.
func (p *play) spoil(symbol []byte) []byte {
	last := len(symbol) - 1
	switch way := p.random.IntN(4); {
	case way == 0:
		for i := range symbol {
			symbol[i] ^= 0x5a
		}
	case way == 1:
		symbol[last] ^= 1
	case way == 2 || last == 0:
		symbol[last*p.local.ID/p.protocol.Members()] ^= 1
	default:
		return symbol[:last]
	}
	return symbol
}

// saboteur has every bit of a member that holds the value, and none of its symbols.
type saboteur struct {
	*play
	value   []byte // nil until it has one
	share   coolcore.Message
	settled map[int]bool // members that have ended Phase 3
	lacking []int        // nodes that are due a share
}

func (s *saboteur) wrong(kind coolcore.Kind, point int) coolcore.Message {
	symbol := s.protocol.Code().Symbol(s.value, point)
	if (point-1)*len(symbol) < len(s.value) {
		symbol = bytes.Clone(symbol) // it may be a part of the value itself
	}
	return withPayload(kind, s.spoil(symbol))
}

func (s *saboteur) propose(value []byte) {
	if s.value != nil {
		return
	}
	if s.value = value; value == nil {
		s.value = []byte{}
	}
	for _, to := range s.others(len(s.local.Cluster.Nodes)) {
		if to > s.protocol.Members() {
			s.lacking = append(s.lacking, to)
		} else {
			s.send(to, s.id, s.speech(to)...)
		}
	}
}

func (s *saboteur) speech(to int) []coolcore.Message {
	var say []coolcore.Message
	if s.id.Leader == s.local.ID {
		say = append(say, withPayload(coolcore.KindValue, s.value))
	}
	second := s.allMatch()
	if s.local.Cluster.Profile == coolcore.Paper {
		second = s.wrong(coolcore.KindOwn, s.local.ID)
	}
	say = append(say, s.wrong(coolcore.KindOffer, to), second)
	for step := 1; step <= 3; step++ {
		say = append(say, coolcore.Message{Kind: coolcore.KindSuccess, Step: step, Bit: bba.One})
	}
	return append(say,
		coolcore.Message{Kind: coolcore.KindEstimate, Round: 1, Bit: bba.One},
		coolcore.Message{Kind: coolcore.KindAux, Round: 1, Bit: bba.One},
		coolcore.Message{Kind: coolcore.KindDecided, Bit: bba.One})
}

func (s *saboteur) receive(from int, m coolcore.Message) {
	switch {
	case m.Kind == coolcore.KindValue:
		s.propose(m.Payload.Bytes())
	case m.Kind == coolcore.KindSuccess && m.Step == 3 && !s.settled[from]:
		if s.settled[from] = true; m.Bit == bba.Zero {
			s.lacking = append(s.lacking, from)
		}
	}
}

// act sends its share ahead of the honest ones, which wait for the decision.
func (s *saboteur) act(time.Duration) bool {
	if s.value == nil {
		return false
	}
	for _, to := range s.lacking {
		if s.share.Kind == 0 {
			s.share = s.wrong(coolcore.KindShare, s.local.ID)
		}
		s.send(to, s.id, s.share)
	}
	s.lacking = nil
	return len(s.settled) == s.protocol.Members()-1
}
