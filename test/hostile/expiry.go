package hostile

import (
	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// answerWithExpiry backs an honest member's word that a value is due, so that one such word
// and the liars' make t+1. It also tells a node that asks for a value that it is gone.
func (m *Member) answerWithExpiry(from int, id names.ID, heard coolcore.Message) {
	switch {
	case heard.Kind == coolcore.KindAsk:
		m.claimExpiry(id, m.sizeOf(id), from)
	case heard.Kind != coolcore.KindExpired:
	case heard.Bit == bba.Zero || heard.Step == 1: // not a mere reply, such as another liar's
		m.claimExpiry(id, heard.Round, m.honest()...)
	}
}

// claimExpiry says that the member has deleted a value. One claim in eight has a false size.
func (m *Member) claimExpiry(id names.ID, size int, nodes ...int) {
	if m.randomFor(id).IntN(8) == 0 {
		size++
	}
	for _, to := range nodes {
		m.send(to, id, coolcore.Message{Kind: coolcore.KindExpired, Round: size, Bit: bba.One})
	}
	m.count(FalseExpiry)
}
