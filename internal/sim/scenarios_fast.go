package sim

import (
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

func inWide(c Config) Config {
	c.Profile = coolcore.Wide
	return c
}

func (w *world) forgeAll() { w.forges = func(int) bool { return true } }

var fastScenarios = []Scenario{
	{
		"one-common-point", "two inputs share one member's symbol, and the faulty member adds its FULL to that member's",
		four(AttackConsistency, func(w *world) {
			in := w.instances[0]
			in.inputs[2], in.inputs[3], in.inputs[4] = in.values[1], in.values[0], in.values[0]
			w.forgeAll()
		}),
		coolcore.Value, FailedPhase1,
	},
	{
		"one-holder", "one sure member's vote decides, and the others have given up on Phase 1",
		four(AttackValidity, arrangeOneHolder),
		coolcore.Value, FewHolders,
	},
	{
		"told-and-lost", "every node crashes just after a client was told the outcome, and a reader asks when they are back",
		Config{Nodes: 4, Faults: 1, Size: 23, Network: Slow, Restarts: RestartAll, arrange: func(w *world) {
			w.older, w.restartsAt, w.calm = make([]bool, w.Nodes+1), nil, longCalm
			w.instances[0].inputAt = map[int]time.Duration{1: 0, 2: 0, 3: 0, 4: 0}
			w.steer = func(int, int) time.Duration { return maxDelay }
			w.held = func(int, int, coolcore.Message) bool { return w.instances[0].ledger.foretold }
			w.crashesWhenTold = func() bool { return true }
			w.tuning.AskWhenBehind = maxDelay // or the reader would wait for catching up alone
		}},
		coolcore.Value, ForetoldAndLost,
	},
	{
		"older-member", "one member runs the first release, so nobody may say FULL or FIRM",
		Config{Nodes: 4, Faults: 1, Size: 23, arrange: func(w *world) { w.older[3] = true }},
		coolcore.Value, OrdinaryDecision,
	},
	{
		"open-links", "in the wide profile, split inputs and a silent member leave links neither 1 nor 0",
		inWide(four(Silent, func(w *world) {
			in := w.instances[0]
			in.inputs[4] = in.values[2]
		})),
		coolcore.NoAgreement, RoundTimeout,
	},
	{
		"false-support", "in the wide profile, the faulty member supports every link, and two inputs share a symbol",
		inWide(four(AttackConsistency, func(*world) {})),
		coolcore.Value, Decoded,
	},
}

// arrangeOneHolder has the faulty member offer everyone the right symbol, so that all are
// full, and then help only member 2.
func arrangeOneHolder(w *world) {
	w.calm = longCalm
	w.held = func(from, _ int, m coolcore.Message) bool {
		return from == 2 && (m.Kind == coolcore.KindMatch || m.Kind == coolcore.KindFull)
	}
	w.script = func(s speaker) {
		s.claim(w.instances[0].values[0], bba.Zero, bba.Zero)
		if s.to == 2 {
			s.say(coolcore.Message{Kind: coolcore.KindFull})
		}
		s.say(coolcore.Message{Kind: coolcore.KindEstimate, Round: 1, Bit: bba.One})
	}
}
