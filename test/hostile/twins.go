package hostile

import (
	"bytes"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// twins is two honest members under one key. Both hear everything, and each node
// hears one of them.
type twins struct {
	*play
	behaviour Behaviour
	cores     [2]*coolcore.Instance
	inputs    [][]byte
	shown     map[int]int    // the twin that a node hears
	offers    map[int][]byte // of the members that hear none yet
}

func newTwins(p *play, b Behaviour) *twins {
	t := &twins{play: p, behaviour: b, shown: map[int]int{}, offers: map[int][]byte{}}
	for i := range t.cores {
		t.cores[i] = p.protocol.Start(coolcore.Seat{Self: p.local.ID, Leader: p.id.Leader, Reachable: func(node int) bool {
			twin, decided := t.shown[node]
			return decided && twin == i
		}})
	}
	return t
}

func (t *twins) propose(value []byte) {
	if len(t.inputs) == 1 && bytes.Equal(value, t.inputs[0]) {
		return
	}
	t.give(value)
	if t.id.Leader == t.local.ID && len(t.inputs) == 1 {
		t.divideAudience()
	}
}

// give hands a value to the first twin that has none.
func (t *twins) give(value []byte) {
	if len(t.inputs) == len(t.cores) {
		return
	}
	core := t.cores[len(t.inputs)]
	if t.inputs = append(t.inputs, value); !core.Propose(value) && t.id.Leader != 0 {
		_, _ = core.Receive(t.id.Leader, withPayload(coolcore.KindValue, value)) // nobody would hear a complaint
	}
}

func (t *twins) divideAudience() {
	members := t.others(t.protocol.Members())
	t.random.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	first := 1 + t.random.IntN(max(len(members)-1, 1))
	for i, member := range members {
		t.shown[member] = min(i/first, 1)
	}
	if t.behaviour != PartialLeader {
		t.give(Forge(t.inputs[0]))
	}
	if t.behaviour == TwoFacedBatches {
		t.count(TwoFacedBatches)
	}
}

func (t *twins) receive(from int, m coolcore.Message) {
	if m.Kind == coolcore.KindValue {
		t.propose(m.Payload.Bytes())
		return
	}
	if _, decided := t.shown[from]; !decided && t.offers[from] == nil {
		t.offers[from] = m.Payload.Bytes()
	}
	for _, core := range t.cores {
		_, _ = core.Receive(from, m) // other hostile members lie too
	}
}

// choose mostly shows a member the twin that agrees with it, to keep camps apart.
func (t *twins) choose(member int, offer []byte) {
	t.shown[member] = 0
	if !bytes.Equal(offer, t.protocol.Code().Symbol(t.inputs[0], t.local.ID)) || t.random.IntN(4) == 0 {
		t.shown[member] = 1
		t.give(Forge(t.inputs[0]))
	}
	t.cores[t.shown[member]].Sync(member)
}

func (t *twins) act(now time.Duration) bool {
	if len(t.inputs) > 0 {
		for member, offer := range t.offers {
			t.choose(member, offer)
		}
		clear(t.offers)
	}
	over := true
	for i, core := range t.cores {
		duties := core.Advance(now)
		if i < len(t.inputs) {
			for _, e := range duties.Send {
				t.send(e.To, t.id, e.Message)
			}
			over = over && duties.Done
		}
	}
	return over && len(t.inputs) > 0
}

func withPayload(kind coolcore.Kind, data []byte) coolcore.Message {
	return coolcore.Message{Kind: kind, Payload: coolcore.NewPayload(data)}
}
