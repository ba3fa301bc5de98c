package hostile

import (
	"context"
	"fmt"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/transport"
)

// listeners are the behaviours that act on what peers say.
const listeners = LyingMember | SayNoInput | SplitLeader | PartialLeader | FalseAnswers | FalseExpiry | FloodRounds | AgainstLog

// peerHandler takes what the links bring.
type peerHandler struct{ *Member }

func (peerHandler) LinkChanged(int) {}

func (h peerHandler) Deliver(ctx context.Context, from int, packets []transport.Packet) {
	switch {
	case h.does(NeverRead):
		<-ctx.Done()
	case h.does(listeners):
		h.mu.Lock()
		defer h.mu.Unlock()
		for _, p := range packets {
			h.deliver(from, p.ID, p.Message)
		}
	}
}

func (h peerHandler) Receive(ctx context.Context, from int, in *transport.Incoming) {
	switch {
	case h.does(NeverRead):
		<-ctx.Done()
	case in.ID.OfLog() && !h.does(AgainstLog):
	case in.ID.OfLog(), h.does(Twins | RandomLies | SplitLeader | PartialLeader), h.does(WrongSymbols|Flatter) && in.Kind == coolcore.KindValue:
		if data, err := in.Read(); err == nil {
			h.Deliver(ctx, from, packetsOf(in.ID, withPayload(in.Kind, data)))
		}
	}
}

func (h peerHandler) deliver(from int, id names.ID, m coolcore.Message) {
	if id.OfLog() && !h.followLog(from, id, m) {
		return
	}
	if h.does(FalseExpiry) {
		h.answerWithExpiry(from, id, m)
	}
	if m.Kind == coolcore.KindExpired {
		return // its instance is over
	}
	if m.Kind == coolcore.KindAsk && (h.does(FalseAnswers|WrongSymbols) && !isMadeUp(id) || h.does(WrongCheckpoints) && isPart(id)) {
		h.answerFalsely(from, id, m.Want)
	}
	if m.Kind == coolcore.KindAsk && h.playing[id] == nil {
		return
	}
	if p := h.playOf(id); p != nil {
		if m.Kind == coolcore.KindValue {
			p.size = m.Payload.Len()
		}
		p.role.receive(from, m)
		p.advance()
	}
}

// answerFalsely gives symbols of one forged value, so that all liars' fit together.
func (m *Member) answerFalsely(to int, id names.ID, want coolcore.Want) {
	if m.does(FalseAnswers) && m.randomFor(id).IntN(4) == 0 {
		m.send(to, id, coolcore.Message{Kind: coolcore.KindDecided, Bit: bba.Zero})
		return
	}
	var forged []byte
	if want &= coolcore.WantShare | coolcore.WantRepair; want != 0 {
		forged = m.forgery(id)
	}
	m.send(to, id, m.protocol.Answer(m.local.ID, to, want, coolcore.Value, forged)...)
}

// Outcomes never answers, unless it is to list undecided and made-up instances.
func (h peerHandler) Outcomes(ctx context.Context, _ int, after transport.Cursor, _ uint64) (transport.Page, error) {
	if !h.does(FalseLists) {
		<-ctx.Done()
		return transport.Page{}, ctx.Err()
	}
	page := transport.Page{
		IDs: h.live(transport.PageSize / 2), More: true,
		Next: transport.Cursor{Epoch: h.options.Seed, Position: after.Position + transport.PageSize},
	}
	for i := len(page.IDs); i < transport.PageSize; i++ {
		page.IDs = append(page.IDs, names.ID{Name: fmt.Sprint(MadeUp, "listed/", after.Position+uint64(i))})
	}
	h.count(FalseLists)
	return page, nil
}

// live returns some of the instances that are being played.
func (m *Member) live(most int) []names.ID {
	m.mu.Lock()
	defer m.mu.Unlock()
	var ids []names.ID
	for id := range m.playing {
		if ids = append(ids, id); len(ids) == most {
			break
		}
	}
	return ids
}
