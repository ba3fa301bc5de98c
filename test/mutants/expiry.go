package main

import "github.com/cool-bft/cool/internal/sim"

var expiryMutants = []mutant{
	{
		"a value deleted without the members' claims", engine + "core/expire.go",
		"claims := 2 * c.faults", "claims := 0",
		of(sim.Termination),
	},
	{
		"a value deleted on t+1 claims", engine + "core/expire.go",
		"claims := 2 * c.faults", "claims := c.faults",
		of(sim.Termination),
	},
	{
		"expiry believed on t claims", engine + "expiry/claims.go",
		"if due <= c.faults || deleted == 0 {", "if due < c.faults || deleted == 0 {",
		of(sim.TrueExpiry),
	},
	{
		"expiry believed only of t+1 that have deleted", engine + "expiry/claims.go",
		"deleted > c.faults || now-v.since >= patience", "deleted > c.faults",
		of(sim.Termination),
	},
	{
		"a value due on another's claim", engine + "expiry/mark.go",
		"if s.overAge(a.nextDecided, date) ||", "if len(s.node.Claimed(a.mark.ahead[0].id)) > 0 || s.overAge(a.nextDecided, date) ||",
		of(sim.NoEarlyDeletion),
	},
	{
		"values pushed out by another's broadcasts", engine + "expiry/mark.go",
		"a.unmarkedBytes() > s.share(leader)", "leader >= 0",
		of(sim.NoEarlyDeletion),
	},
	{
		"a value due by an earlier retention", engine + "expiry/schedule.go",
		"if policy != s.policy {", "if s.policy.KeepsAll() {",
		of(sim.NoEarlyDeletion),
	},
	{
		"a claim that is not synced", engine + "core/expire.go",
		"c.out.next.Progress, c.out.next.Sync = progress, true", "c.out.next.Progress, c.out.next.Sync = progress, c.out.next.Sync || len(c.expiries.writing) > 0",
		of(sim.KeepsWord),
	},
	{
		"an expired name that is free again", engine + "core/enter.go",
		"if record == nil {", "if record == nil || record.Expired {",
		of(sim.KeepsWord),
	},
}
