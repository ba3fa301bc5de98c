package coolcore

import "iter"

// Rebuilt is a decided value that was decoded apart from its instance.
type Rebuilt struct {
	value []byte
	wrong []int
}

// Value returns the value, which the caller must not change.
func (r *Rebuilt) Value() []byte { return r.value }

// Wrong returns the members whose shares were wrong.
func (r *Rebuilt) Wrong() []int { return r.wrong }

// Rebuild decodes a decided value for the node self, from the members' answers to
// [WantShare] and [WantRepair]. It returns nil if more answers are needed.
func (p *Protocol) Rebuild(self int, answers iter.Seq2[int, Message]) *Rebuilt {
	in := p.Start(Seat{Self: self})
	for from, m := range answers {
		_, _ = in.Receive(from, m) // a faulty message is ignored
	}
	if !in.learner() {
		in.findOwnSymbol()
	}
	if in.decode(); in.outcome == nil {
		return nil
	}
	return &Rebuilt{in.outcome.value, in.state.Corrected}
}

// Adopt gives the instance a value that [Protocol.Rebuild] has already decoded, so that it need
// not decode the value again. r must come from answers in this instance.
func (in *Instance) Adopt(r *Rebuilt) {
	if in.state.Outcome == Pending {
		in.decoder.rebuilt = r
	}
}
