package coolcore

// Reconfigure has the instance go on under p, which may differ from its protocol in the
// timeouts, MaxValue and the learners, but in nothing else. Running timers keep their starts.
// The caller must then call [Instance.Advance].
//
// No outcome depends on the members having the same timeouts. While they differ, the
// guarantees that need a timely network hold only by the shortest, and a king may fail.
func (in *Instance) Reconfigure(p *Protocol) {
	in.p = p
	in.binary.SetSpan(p.config.RoundTimeout)
	in.state.Told = resized(in.state.Told, p.config.Nodes)
	if in.gaps != nil {
		in.gaps = resized(in.gaps, p.config.Nodes+1)
	}
}
