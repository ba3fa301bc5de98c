package coolcore_test

import (
	"errors"
	"testing"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

// FuzzInstance lets every other node lie to one. No outcome is promised then,
// but the node must not panic, send what an honest one would refuse, ask for a
// timer in the past, or change its outcome.
func FuzzInstance(f *testing.F) {
	unanimous := []byte{0, 0, 0, 0, 0, 0}
	for _, m := range [][5]byte{
		{byte(coolcore.KindOffer), 0, 0, 0, 1}, {byte(coolcore.KindMatch), 2},
		{byte(coolcore.KindSuccess), 2, 0, 1}, {byte(coolcore.KindSuccess), 2, 0, 2}, {byte(coolcore.KindSuccess), 2, 0, 3},
		{byte(coolcore.KindEstimate), 2, 1}, {byte(coolcore.KindAux), 2, 1}, {byte(coolcore.KindDecided), 2},
		{byte(coolcore.KindAsk), 0, 15},
	} {
		for from := byte(2); from <= 4; from++ {
			unanimous = append(append(unanimous, from), m[:]...)
		}
	}
	f.Add(uint8(0), unanimous)
	f.Add(uint8(3), unanimous)
	f.Add(uint8(4), []byte{1, 11, 0, 0, 0, 1, 2, 11, 0, 0, 0, 2, 3, 11, 0, 0, 0, 3})
	f.Add(uint8(0), []byte{2, 7, 1, 3, 0, 0, 3, 7, 1, 3, 0, 0, 2, 9, 3, 3, 2, 0, 0, 15, 200, 0, 0, 0, 0, 16, 0, 0, 0, 0})

	protocols := []*coolcore.Protocol{protocol(f, 7, 1, coolcore.Lean), protocol(f, 7, 1, coolcore.Paper)}
	f.Fuzz(func(t *testing.T, setup uint8, script []byte) {
		p, value := protocols[setup&1], []byte("fuzz")
		seat := coolcore.Seat{Self: 1 + int(setup&4), Leader: int(setup & 2)}
		in, now, outcome := p.Start(seat), time.Duration(0), coolcore.Pending
		for ; len(script) >= 6; script = script[6:] {
			from, kind, bit := int(script[0]%9), coolcore.Kind(script[1]%20), script[2]
			switch kind {
			case 0:
				in.Propose(value)
			case 15:
				now += time.Duration(bit) * delta
			case 16:
				saved, _ := in.Value()
				in = p.Resume(seat, in.State().Clone(), saved)
			case 17:
				in.Sync(from)
			case 18:
				in.Mismatch(from, coolcore.Kind(bit%16))
			default:
				m := coolcore.Message{
					Kind: kind, Bit: bba.Bit(bit % 5), Round: int(int8(script[3])), Want: coolcore.Want(script[3]), Step: int(script[4]),
				}
				if point := int(script[5] % 6); point == 5 {
					m.Payload = coolcore.NewPayload(script[:1+bit%6])
				} else if point > 0 {
					m.Payload = symbol(p, kind, value, point).Payload
				}
				if _, err := in.Receive(from, m); err != nil && !errors.Is(err, coolcore.ErrFaulty) {
					t.Fatal(err)
				}
			}
			duties := in.Advance(now)
			for _, e := range duties.Send {
				if err := p.Check(coolcore.Route{From: seat.Self, To: e.To, Leader: seat.Leader}, e.Message); err != nil {
					t.Fatal(err)
				}
			}
			if duties.WakeAt <= now || outcome != coolcore.Pending && in.State().Outcome != outcome {
				t.Fatalf("at %v: wake at %v, and the outcome went from %v to %v", now, duties.WakeAt, outcome, in.State().Outcome)
			}
			outcome = in.State().Outcome
		}
	})
}
