package hostile

import (
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

// support returns what a member with the value says to another in Phases 1 to 3.
// Its last bit says whether it is a holder.
func (m *Member) support(value []byte, to int, holder bool) []coolcore.Message {
	code := m.protocol.Code()
	second := m.allMatch()
	if m.local.Cluster.Profile == coolcore.Paper {
		second = withPayload(coolcore.KindOwn, code.Symbol(value, m.local.ID))
	}
	return []coolcore.Message{
		withPayload(coolcore.KindOffer, code.Symbol(value, to)), second,
		{Kind: coolcore.KindSuccess, Step: 1, Bit: bba.One},
		{Kind: coolcore.KindSuccess, Step: 2, Bit: bba.One},
		{Kind: coolcore.KindSuccess, Step: 3, Bit: bba.BitOf(holder)},
	}
}

// allMatch says, outside the paper profile, that every offer equals this member's symbol.
func (m *Member) allMatch() coolcore.Message {
	if m.local.Cluster.Profile == coolcore.Wide {
		return m.report(func(int) bba.Bit { return bba.One })
	}
	return coolcore.Message{Kind: coolcore.KindMatch, Bit: bba.One}
}

func (m *Member) report(entry func(member int) bba.Bit) coolcore.Message {
	return coolcore.Message{Kind: coolcore.KindReport, Report: coolcore.NewReport(m.protocol.Members(), entry)}
}

// flatterer hurries t+1 honest members through the phases, so that their timer for
// the vote runs while the others are still on their way.
type flatterer struct {
	*play
	spoken bool
}

func (f *flatterer) propose(value []byte) {
	if f.spoken {
		return
	}
	f.spoken = true
	honest := f.honest()
	f.random.Shuffle(len(honest), func(i, j int) { honest[i], honest[j] = honest[j], honest[i] })
	for _, to := range honest[:min(f.local.Cluster.Faults+1, len(honest))] {
		f.send(to, f.id, f.support(value, to, false)...)
	}
	f.count(Flatter)
}

func (f *flatterer) receive(_ int, m coolcore.Message) {
	if m.Kind == coolcore.KindValue {
		f.propose(m.Payload.Bytes())
	}
}

func (f *flatterer) act(time.Duration) bool { return f.spoken }
