package coolcore

import "github.com/cool-bft/cool/bba"

// gap tracks the repair of a link that may have lost messages. Bits are cheap and
// simply said again; payloads are sent again only when asked for.
type gap struct {
	repeat bool // say every bit again
	ask    bool // ask that node to do the same
	lossy  bool // a payload that is missing may never come unasked
	asked  Want // by this node
	wanted Want // by that node, and not sent yet
}

func (in *Instance) gapTo(node int) *gap {
	if in.gaps == nil {
		in.gaps = make([]gap, in.p.config.Nodes+1)
	}
	return &in.gaps[node]
}

// Sync makes up for messages lost to or from a node: the next Advance says every
// bit again, and asks for what is missing. It is always safe.
func (in *Instance) Sync(node int) {
	if node < 1 || node > in.p.config.Nodes || node == in.seat.Self || in.learner() && !in.p.isMember(node) {
		return
	}
	g := in.gapTo(node)
	g.repeat, g.ask, g.lossy, g.asked = true, true, true, 0
}

func (in *Instance) fillGaps() {
	if len(in.gaps) == 0 {
		return
	}
	// What this Advance has sent for the first time need not go twice.
	for _, e := range in.out.Send {
		in.gaps[e.To].wanted &^= e.Message.Kind.want()
	}
	for node := 1; node <= in.p.config.Nodes; node++ {
		g := &in.gaps[node]
		if *g == (gap{}) || !in.reachable(node) {
			continue
		}
		if !in.learner() {
			if g.repeat {
				in.repeatBits(node)
			}
			g.wanted &^= in.repeatPayloads(node, g.wanted)
		}
		if in.p.isMember(node) && g.lossy {
			if want := in.missing(node, g.ask) &^ g.asked; g.ask || want != 0 {
				g.asked |= want
				in.repeat(node, Message{Kind: KindAsk, Want: want})
			}
		}
		g.repeat, g.ask = false, false
	}
}

func (k Kind) want() Want {
	switch k {
	case KindValue:
		return WantValue
	case KindOffer:
		return WantOffer
	case KindShare:
		return WantShare
	default:
		return 0
	}
}

// missing returns the payloads from member j that this node could use now.
func (in *Instance) missing(j int, syncing bool) Want {
	if in.state.Outcome != Pending {
		return 0
	}
	var want Want
	p := &in.peers[j]
	if j == in.seat.Leader && in.awaitsInput() {
		want |= WantValue
	}
	decoding := in.state.Binary.Decided == bba.One && in.mustDecode()
	lacksOwn := decoding && in.decoder.ownSymbol.Len() == 0
	if in.input != nil && (!decoding || lacksOwn && in.p.config.Profile != Paper) && !p.none && (!p.offer.heard || in.p.config.Profile == Paper && !p.own.heard) {
		want |= WantOffer
	}
	// Members that have finished send no match bits, so one that is behind them
	// need not wait Δ for those, or for an input.
	missed := in.state.Binary.Decided == bba.One && (in.input == nil || syncing)
	if (decoding || missed || in.learner()) && in.shareOf(j).Len() == 0 {
		want |= WantShare
	}
	if lacksOwn && !p.vouched {
		want |= WantRepair
	}
	return want
}

func (in *Instance) repeat(to int, m Message) {
	in.out.Send = append(in.out.Send, Envelope{To: to, Message: m})
}

func (in *Instance) repeatBits(to int) {
	if !in.p.isMember(to) {
		if in.state.Outcome != Pending {
			in.repeat(to, decidedMessage(in.state.Outcome))
		}
		return
	}
	switch in.state.Input {
	case InputGiven:
		in.repeat(to, Message{Kind: KindPresent})
	case InputNone:
		in.repeat(to, Message{Kind: KindNoInput})
	case InputAwaited:
	}
	if equal := in.peers[to].offer.equal; in.p.config.Profile == Lean && equal != bba.Unknown {
		in.repeat(to, Message{Kind: KindMatch, Bit: equal})
	}
	if in.reports != nil && in.reports.sent > 0 {
		in.repeat(to, in.reportMessage())
	}
	if in.peers[in.seat.Self].full && in.fastPath() {
		in.repeat(to, fullMessage)
	}
	for i, bit := range in.state.Success {
		if bit != bba.Unknown {
			in.repeat(to, Message{Kind: KindSuccess, Step: i + 1, Bit: bit})
		}
	}
	for _, m := range in.binary.Repeat(to) {
		in.repeat(to, fromBinary(m))
	}
}

// repeatPayloads sends what it can of want, and returns that part.
func (in *Instance) repeatPayloads(to int, want Want) (sent Want) {
	if !in.p.isMember(to) {
		want &= WantShare
	}
	if want&WantValue != 0 && in.input != nil && in.seat.Leader == in.seat.Self {
		in.repeat(to, in.valueMessage())
		sent |= WantValue
	}
	if want&WantOffer != 0 && in.input != nil {
		in.repeat(to, in.inputSymbol(KindOffer, to))
		if in.p.config.Profile == Paper {
			in.repeat(to, in.inputSymbol(KindOwn, in.seat.Self))
		}
		sent |= WantOffer
	}
	if want&WantShare != 0 && in.ownShare().Len() > 0 {
		in.repeat(to, Message{Kind: KindShare, Payload: in.ownShare()})
		sent |= WantShare
	}
	if want&WantRepair != 0 && in.outcome != nil {
		in.repeat(to, Message{Kind: KindRepair, Payload: in.outcome.symbol(to)})
		sent |= WantRepair
	}
	return sent
}

// Request is for a message that arrives after its instance has finished. It reports whether the
// sender is behind and needs [Protocol.Answer], and which symbols it wants. An answer never
// counts as a request, so two finished nodes cannot keep answering each other.
func (m Message) Request() (Want, bool) {
	switch {
	case m.Kind == KindAsk:
		return m.Want & (WantShare | WantRepair), true
	case m.Kind == KindSuccess && m.Step == 3 && m.Bit == bba.Zero:
		return WantShare, true
	default:
		return 0, m.Kind == KindOffer || m.Kind == KindNoInput
	}
}

// Answer returns a finished member's reply to a [Message.Request] from the node
// to. The decided value is read only if want is not empty.
func (p *Protocol) Answer(self, to int, want Want, outcome Outcome, value []byte) []Message {
	if !p.isMember(self) || outcome == Pending {
		return nil
	}
	answer := []Message{decidedMessage(outcome)}
	if outcome == NoAgreement {
		return answer
	}
	word := codeword{code: p.code, value: value}
	if want&WantShare != 0 {
		answer = append(answer, Message{Kind: KindShare, Payload: word.symbol(self)})
	}
	if want&WantRepair != 0 && p.isMember(to) {
		answer = append(answer, Message{Kind: KindRepair, Payload: word.symbol(to)})
	}
	return answer
}
