package main

import "github.com/cool-bft/cool/internal/sim"

const engine = "internal/engine/"

var engineMutants = []mutant{
	{
		"messages sent before their sync", engine + "core/step.go",
		"c.post(&d.SendLast, in, send)", "c.post(&d.SendFirst, in, send)",
		of(sim.KeepsWord),
	},
	{
		"an outcome that is not synced", engine + "core/step.go",
		"append(d.Writes, w), true", "append(d.Writes, w), d.Sync || w.decided == nil",
		of(sim.KeepsWord),
	},
	{
		"an input confirmed while it is being written", engine + "core/step.go",
		"if f.in != nil && f.in.staging != nil {", "if f.in != nil && f.in.staging != nil && f.in.gone() {",
		of(sim.KeepsWord),
	},
	{
		"an input timer that starts in memory", engine + "core/enter.go",
		"in.protocol.KeepWaiting(since)\n\t}", "in.protocol.KeepWaiting(since)\n\t} else {\nin.protocol.KeepWaiting(c.now)\n}",
		of(sim.Validity, sim.OpenNames),
	},
	{
		"a probe for each request", engine + "core/inquire.go",
		"c.inquiries.Add(sender, budget.Inquiry{ID: a.id, Kind: budget.Probe})", "c.inquire(budget.Inquiry{ID: a.id, Kind: budget.Probe})",
		of(sim.FairShares),
	},
	{
		"a request to all for each read", engine + "budget/inquiries.go",
		"return 2 * q.prices.Lookup", "return 0",
		of(sim.FairShares),
	},
	{
		"a leader's symbols on the sender's account", engine + "early/quota.go",
		"if leader == s.node {", "if leader >= 0 {",
		of(sim.FairShares),
	},
	{
		"a leader's symbols at the sender's price", engine + "core/receive.go",
		"return id.Leader != 0 && id.Leader != from", "return id.Leader < 0 && id.Leader != from",
		of(sim.FairShares),
	},
	{
		"a dropped message that is not asked for", engine + "core/enter.go",
		"if c.early.Forgot(member, in.id) {", "if member < 0 {",
		of(sim.Promptness),
	},
	{
		"a rate for new instances only", engine + "core/broadcast.go",
		"	in.charged = c.broadcasts.Cost(size)\n	c.broadcasts.Charge(c.now, leader, in.charged)",
		"if in.charged = c.broadcasts.Cost(size); len(c.heard(in)) == 0 {\nc.broadcasts.Charge(c.now, leader, in.charged)\n}",
		of(sim.Bounds),
	},
	{
		"a decoded value that costs its leader nothing", engine + "core/broadcast.go",
		"len(in.running) > c.faults && cost > in.charged", "cost < 0",
		of(sim.Bounds),
	},
	{
		"a list's names in the clients' share", engine + "core/propose.go",
		"!c.clients.Fits(0):", "(!c.clients.Fits(0) || c.tracker.Fetching() >= c.RequestLimit()):",
		of(sim.FairShares),
	},
	{
		"no quota of unfinished broadcasts", engine + "budget/broadcasts.go",
		"stored.Count+unsaved.Count < b.limits.Count &&", "",
		of(sim.Bounds),
	},
	{
		"members that only take turns", engine + "core/enter.go",
		"return len(speakers) > 2*c.faults", "return len(speakers) < 0",
		of(sim.Termination),
	},
	{
		"a holder that outputs its lost input", "coolcore/outcome.go",
		"case in.state.Holder() && !in.inputLost:", "case in.state.Holder():",
		of(sim.Consistency),
	},
	{
		"a damaged input taken for an empty one", engine + "core/enter.go",
		"protocol.ResumeWithoutInput(seat, r.State)", "protocol.Resume(seat, r.State, nil)",
		of(sim.Consistency, sim.Provenance, sim.TrueSymbols, sim.KeepsWord),
	},
	{
		"a repair from too few shares", "coolcore/rebuild.go",
		"_, _ = in.Receive(from, m)", "weak := *p\nweak.config.Faults, in.p = 0, &weak\n_, _ = in.Receive(from, m)\nif in.decode(); in.outcome != nil {\nbreak\n}",
		of(sim.Consistency),
	},
	{
		"a late input confirmed before it is on record", engine + "core/notes.go",
		"c.out.replyAfterCommit(nil, r, func() { c.out.reply(r, receipt) })", "c.out.reply(r, receipt)",
		of(sim.KeepsWord),
	},
}
