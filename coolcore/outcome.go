package coolcore

import (
	"bytes"

	"github.com/cool-bft/cool/bba"
)

// decoder is Phase 4 at a node that does not hold the decided value.
type decoder struct {
	candidates []candidate
	ownSymbol  Payload // empty until t+1 members vouch for one
	word       [][]byte
	gathered   int      // symbols in word
	rebuilt    *Rebuilt // see [Instance.Adopt]
}

type candidate struct {
	symbol   Payload
	vouchers int
}

// resolve is Phase 4: it turns the decided bit into the outcome.
func (in *Instance) resolve() {
	switch {
	case in.state.Outcome != Pending || in.state.Binary.Decided == bba.Unknown:
	case in.state.Binary.Decided == bba.Zero:
		in.conclude(nil)
	case in.state.Holder() && !in.inputLost:
		in.conclude(in.input)
	default:
		in.findOwnSymbol()
		in.decode()
	}
}

// learn is a learner's whole part.
func (in *Instance) learn() {
	if in.state.Outcome != Pending {
		return
	}
	none := 0
	for j := 1; j <= in.p.members; j++ {
		if in.binary.DecidedBy(j) == bba.Zero {
			none++
		}
	}
	if none > in.p.config.Faults {
		in.conclude(nil)
	} else {
		in.decode()
	}
}

// conclude outputs a value, or no agreement for nil.
func (in *Instance) conclude(value *codeword) {
	in.outcome, in.state.Outcome = value, Value
	if value == nil {
		in.state.Outcome = NoAgreement
	}
	in.out.NewValue = in.out.NewValue || value != in.input || in.inputLost
	in.out.Persist, in.out.Output = true, true
	in.decoder = decoder{}
}

// mustDecode reports that the member's input will not be its output.
func (in *Instance) mustDecode() bool { return in.state.Success[2] == bba.Zero || in.inputLost }

// findOwnSymbol takes the symbol that t+1 members vouch for, as holders in
// Phase 1 or by the outcome. One of them is honest. A member that may yet
// become a holder does not take the holders' word, which would cost it a share.
func (in *Instance) findOwnSymbol() {
	d := &in.decoder
	for j := 1; j <= in.p.members && d.ownSymbol.Len() == 0; j++ {
		p := &in.peers[j]
		symbol := p.repair
		if symbol.Len() == 0 && p.success[2] == bba.One && in.mustDecode() {
			symbol = p.offer.symbol
		}
		if p.vouched || symbol.Len() == 0 {
			continue
		}
		p.vouched = true
		if d.vouch(symbol) > in.p.config.Faults {
			d.ownSymbol = symbol
		}
	}
	if d.ownSymbol.Len() == 0 && in.input != nil && in.mustDecode() && in.p.config.Profile != Paper {
		in.confirmOwnSymbol()
	}
}

// confirmOwnSymbol takes the input's symbol if m−t members have sent it. One sure member's
// vote can decide with fewer than t+1 honest holders, but all honest offers are then
// equal. Otherwise any m−t members include an honest holder.
func (in *Instance) confirmOwnSymbol() {
	own, senders := in.input.symbol(in.seat.Self), 0
	for j := 1; j <= in.p.members; j++ {
		if repair := in.peers[j].repair; in.ownEntry(j) == bba.One || repair.Len() > 0 && repair.equal(own) {
			senders++
		}
	}
	if senders >= in.p.members-in.p.config.Faults {
		in.decoder.ownSymbol = own
	}
}

func (d *decoder) vouch(symbol Payload) int {
	for i := range d.candidates {
		if c := &d.candidates[i]; c.symbol.equal(symbol) {
			c.vouchers++
			return c.vouchers
		}
	}
	d.candidates = append(d.candidates, candidate{symbol, 1})
	return 1
}

// shareOf returns member j's symbol of the decided value, as far as it is known.
func (in *Instance) shareOf(j int) Payload {
	p := &in.peers[j]
	switch {
	case j == in.seat.Self:
		return in.decoder.ownSymbol
	case p.share.Len() == 0 && p.success[2] == bba.One && in.state.Success[2] == bba.Zero:
		return p.own.symbol // in the paper profile, a holder sent it in Phase 1
	default:
		return p.share
	}
}

// decode accepts a value that k+t symbols agree with: k of them are honest.
func (in *Instance) decode() {
	d := &in.decoder
	if d.rebuilt != nil {
		in.concludeDecoded(d.rebuilt.value, d.rebuilt.wrong)
		return
	}
	before := d.gathered
	for j := 1; j <= in.p.members; j++ {
		share := in.shareOf(j)
		if share.Len() == 0 {
			continue
		}
		if d.word == nil {
			d.word = make([][]byte, in.p.members)
		}
		if d.word[j-1] == nil {
			d.word[j-1] = share.Bytes()
			d.gathered++
		}
	}
	need := in.p.k + in.p.config.Faults
	if d.gathered == before || d.gathered < need {
		return
	}
	value, wrong, err := in.p.code.Decode(d.word, need)
	if err != nil {
		return // too many wrong symbols so far; the honest ones are on their way
	}
	in.concludeDecoded(value, wrong)
}

func (in *Instance) concludeDecoded(value []byte, wrong []int) {
	in.state.Corrected = wrong
	if in.input != nil && bytes.Equal(value, in.input.value) {
		in.conclude(in.input)
	} else {
		in.conclude(&codeword{code: in.p.code, value: value})
	}
}

// ownShare returns this member's symbol of the decided value, or an empty payload.
func (in *Instance) ownShare() Payload {
	if in.outcome != nil {
		return in.outcome.symbol(in.seat.Self)
	}
	return in.decoder.ownSymbol
}

// distribute sends this member's symbol to those that lack the value.
func (in *Instance) distribute() {
	if in.state.Binary.Decided == bba.Unknown {
		return
	}
	share := Message{Kind: KindShare, Payload: in.ownShare()}
	if share.Payload.Len() > 0 && (in.p.config.Profile != Paper || !in.state.Holder()) {
		for j := 1; j <= in.p.members; j++ {
			if in.peers[j].success[2] == bba.Zero {
				in.tell(j, Phase4, share)
			}
		}
	}
	if in.state.Outcome == Pending {
		return
	}
	if in.state.Outcome == NoAgreement {
		share = decidedMessage(NoAgreement)
	}
	for learner := in.p.members + 1; learner <= in.p.config.Nodes; learner++ {
		in.tell(learner, PhaseLearners, share)
	}
}

func decidedMessage(o Outcome) Message {
	return Message{Kind: KindDecided, Bit: bba.BitOf(o == Value)}
}

// Compact lets go of the symbols that others have sent, once there is an outcome. A
// caller that counts them against their senders can then stop doing so.
func (in *Instance) Compact() {
	if in.state.Outcome == Pending {
		return
	}
	for j := range in.peers {
		p := &in.peers[j]
		p.share, p.repair = Payload{}, Payload{}
		for _, c := range [...]*claim{&p.offer, &p.own} {
			if c.equal != bba.One { // an equal one is this member's own
				c.symbol = Payload{}
			}
		}
	}
}
