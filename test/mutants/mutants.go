package main

import (
	"slices"

	"github.com/cool-bft/cool/internal/sim"
)

// mutant is one deliberate fault: in file, the text old becomes new. A fault of several
// changes is a run of mutants with one name, of which the first says what it breaks.
type mutant struct {
	name, file string
	old, new   string
	breaks     []sim.Guarantee // one of these must be what the simulator reports
}

func of(guarantees ...sim.Guarantee) []sim.Guarantee { return guarantees }

var mutants = slices.Concat(protocolMutants, fastMutants, engineMutants, expiryMutants, reloadMutants, logMutants, logRetentionMutants)

// fault is the changes that are made together.
type fault []mutant

func faults() (all []fault) {
	for i, m := range mutants {
		if i == 0 || m.name != mutants[i-1].name {
			all = append(all, nil)
		}
		all[len(all)-1] = append(all[len(all)-1], m)
	}
	return all
}

func (f fault) ofLog() bool {
	return slices.ContainsFunc(slices.Concat(logMutants, logRetentionMutants), func(m mutant) bool { return m.name == f[0].name })
}

var protocolMutants = []mutant{
	{
		"k one too large", "coolcore/protocol.go",
		"min(m-2*t, max(2, (2*m-5*t-1)/3+1))", "min(m-2*t, max(2, (2*m-5*t-1)/3+1)+1)",
		of(sim.Uniqueness),
	},
	{
		"no masking in Phases 2 and 3", "coolcore/phases.go",
		"earlier < phase &&", "earlier < 1 &&",
		of(sim.Uniqueness),
	},
	{
		"silence counted as success", "coolcore/phases.go",
		"said != bba.One {", "said == bba.Zero {",
		of(sim.Uniqueness),
	},
	{
		"a timeout that does not wait for m-t", "coolcore/clock.go",
		"case count[bba.Unknown] > in.p.config.Faults:", "case count[bba.Unknown] == in.p.members:",
		of(sim.Validity),
	},
	{
		"a timeout that does not wait for inputs", "coolcore/clock.go",
		"in.p.config.InputWait+time.Duration(step+1)*delta", "time.Duration(step+1)*delta",
		of(sim.Validity),
	},
	{
		"a timeout that declarations shorten", "coolcore/clock.go",
		"return in.clock.expired(inputTimer, in.p.config.InputWait+time.Duration(step+1)*delta) &&",
		"_ = step\nall := true\nfor j := 1; j <= in.p.members; j++ { all = all && (j == in.seat.Self || in.peers[j].declared()) }\n" +
			"if !all && !in.waitedForInputs() { in.clock.running[t] = false; return false }\nreturn",
		of(sim.Validity),
	},
	{
		"a deadline one delay short", "coolcore/clock.go",
		"InputWait+time.Duration(step+1)*delta", "InputWait+time.Duration(step)*delta",
		of(sim.Validity),
	},
	{
		"an input wait that t members start", "coolcore/clock.go",
		"in.speaking > in.p.config.Faults", "in.speaking >= in.p.config.Faults",
		of(sim.OpenNames, sim.Validity),
	},
	{
		"a vote on 2t holders", "coolcore/phases.go",
		"voteTimer, 2*in.p.config.Faults+1", "voteTimer, 2*in.p.config.Faults",
		of(sim.Termination),
	},
	{
		"an AUX quorum one short", "bba/agreement.go",
		"quorum := a.config.Members - a.config.Faults", "quorum := max(a.config.Members-a.config.Faults-1, 1)",
		of(sim.OneBit, sim.Consistency),
	},
	{
		"deciding on the king's word", "bba/agreement.go",
		"return a.king.advice()", "a.decide(a.king.advice())\nreturn a.king.advice()",
		of(sim.OneBit, sim.Consistency),
	},
	{
		"deciding on t DECIDED", "bba/agreement.go",
		"decided.reaching(a.config.Faults+1,", "decided.reaching(max(a.config.Faults, 1),",
		of(sim.OneBit, sim.Consistency),
	},
	{
		"one king too few", "bba/king.go",
		"make([]group, g.faults()+1)", "make([]group, g.faults())",
		of(sim.KingUnites),
	},
	{
		"king deadlines counted from the previous step", "bba/king.go",
		"k.end(s, heard)", "k.end(s, heard)\na.entered = a.now\nfor range s.number { a.entered -= a.config.Span << ((r.number - 3) / 2) }",
		of(sim.KingUnites),
	},
	{
		"AUX not persisted", "bba/agreement.go",
		"a.out.Persist = true", "a.out.Persist = a.out.Persist || m.Kind != Aux",
		of(sim.KeepsWord),
	},
	{
		"s3 not persisted", "coolcore/phases.go",
		"in.out.Persist || phase == 3", "in.out.Persist || phase == 4",
		of(sim.KeepsWord),
	},
	{
		"an own symbol taken from t offers", "coolcore/outcome.go",
		"d.vouch(symbol) > in.p.config.Faults", "d.vouch(symbol) >= in.p.config.Faults",
		of(sim.TrueSymbols),
	},
	{
		"decoding from k+t-1 symbols", "coolcore/outcome.go",
		"need := in.p.k + in.p.config.Faults", "need := in.p.k + max(in.p.config.Faults-1, 0)",
		of(sim.Consistency, sim.Provenance),
	},
	{
		"a learner that believes t members", "coolcore/outcome.go",
		"if none > in.p.config.Faults {", "if none >= max(in.p.config.Faults, 1) {",
		of(sim.Consistency),
	},
	{
		"no repair from a finished instance", "coolcore/gaps.go",
		"return m.Want & (WantShare | WantRepair), true", "return m.Want & WantShare, true",
		of(sim.Termination),
	},
}
