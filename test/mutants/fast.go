package main

import "github.com/cool-bft/cool/internal/sim"

// fastMutants break the rules of the fast path and of the wide profile.
var fastMutants = []mutant{
	{
		"sure at k+t-1", "coolcore/fast.go",
		"in.fulls >= in.p.k+in.p.config.Faults", "in.fulls >= max(in.p.k+in.p.config.Faults-1, 1)",
		of(sim.Uniqueness, sim.Provenance),
	},
	{
		"FULL without every offer", "coolcore/fast.go",
		"if in.ownEntry(j) != bba.One {", "if in.ownEntry(j) == bba.Zero {",
		of(sim.Uniqueness, sim.Provenance),
	},
	{
		"FIRM after sending 0", "bba/firm.go",
		"return first.One && !first.Zero", "return first.One",
		of(sim.OneBit, sim.Consistency),
	},
	{
		"deciding on m-1 FIRM", "bba/firm.go",
		"a.inbox.firm == a.config.Members", "a.inbox.firm >= max(a.config.Members-1, 1)",
		of(sim.OneBit, sim.Consistency),
	},
	{
		"no own symbol from the input", "coolcore/outcome.go",
		"if senders >= in.p.members-in.p.config.Faults {", "if senders > in.p.members {",
		of(sim.Termination),
	},
	{
		"an own symbol from m-t-1 senders", "coolcore/outcome.go",
		"if senders >= in.p.members-in.p.config.Faults {", "if senders >= in.p.members-in.p.config.Faults-1 {",
		of(sim.TrueSymbols),
	},
	{
		"m-t-1 supporters", "coolcore/report.go",
		"case link.supporters >= quorum:", "case link.supporters >= quorum-1:",
		of(sim.Uniqueness, sim.Provenance),
	},
	{
		"support that ignores the entry for the receiver", "coolcore/report.go",
		"mine := report.Entry(r.self)", "mine := bba.One",
		of(sim.Uniqueness, sim.Provenance),
	},
	{
		"an open link that never counts as heard", "coolcore/report.go",
		"return bba.Neither", "return bba.Unknown",
		of(sim.Termination),
	},
	{
		"a client told before the member is durably firm", "internal/engine/core/fast.go",
		"case urgency == coolcore.Foregone && !in.firmDurable && in.firmWritten:",
		"case urgency == coolcore.Foregone && !in.firmDurable && in.firmWritten:\nc.foretell(in)",
		of(sim.KeepsWord),
	},
	{
		"a read that does not wait for a foretold outcome", "internal/engine/core/read.go",
		"&& c.mayBeForetold(id):", "&& c.mayBeForetold(id) && id.Leader < 0:",
		of(sim.KeepsWord),
	},
	{
		"a fast path that not all have offered", "internal/engine/core/fast.go",
		"c.up[member] && c.offers[member]", "c.up[member]",
		of(sim.OlderPeers),
	},
}
