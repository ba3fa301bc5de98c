package main

import "github.com/cool-bft/cool/internal/sim"

const (
	floorFile     = "internal/sequencer/floor.go"
	retentionFile = "internal/sequencer/retention.go"
	dueFile       = "internal/sequencer/expiry.go"
	deletionFile  = "internal/sequencer/deletion.go"
	gapsFile      = "internal/sequencer/gaps.go"
	partsFile     = "internal/sequencer/parts.go"
)

var logRetentionMutants = []mutant{
	{"rounds expire past the checkpoint", dueFile, "last := f.baseEnd\n", "last := s.head.state.Round\n", of(sim.NoEarlyDeletion)},
	{"rounds expire behind one member's checkpoint", retentionFile, ">= s.rules.Members-s.rules.Faults", ">= 1", of(sim.NoEarlyDeletion)},
	{"rounds expire when the others have deleted them", dueFile, "s.kept() > policy.Size {", "s.kept() > policy.Size || records[0].ID.Round() <= s.peers.Deleted {", of(sim.NoEarlyDeletion)},
	{"what a peer pins counts towards the size", dueFile, "s.kept() > policy.Size {", "s.floor.bytes > policy.Size {", of(sim.NoEarlyDeletion)},
	{"a checkpoint is deleted while it is being restored", retentionFile, " && !s.tasks.restoresBefore(head.Number)", "", of(sim.NoEarlyDeletion)},
	{"a deleted round can be begun again", floorFile, "	r.Finished = true\n", "", of(sim.KeepsWord)},
	{"a restart forgets what has been deleted", floorFile, "	if err != nil || data == nil {\n", "	if err == nil || data == nil {\n", of(sim.KeepsWord)},
	{"one member's word that rounds are deleted is believed", "internal/sequencer/peers.go", "ps.backed(func(n *Notice) uint64 { return n.Deleted })",
		"slices.Max(ps.claims(func(n *Notice) uint64 { return n.Deleted })[:ps.members])", of(sim.TrueExpiry)},
	{"one member chooses the checkpoint after a gap", gapsFile, "s.peers.backed(func(n *Notice) uint64 { return n.Offers })",
		"s.peers.claims(func(n *Notice) uint64 { return n.Offers })[:s.rules.Members][s.rules.Members-1]", of(sim.TrueExpiry)},
	{"deleted rounds are asked for without end", "internal/sequencer/history.go", " || !h.complete() && h.state.Round < s.peers.Deleted", "", of(sim.Termination)},
	{"readers are not told of a gap", gapsFile, "place{round, index}", "place{round: round}", of(sim.OneOrder)},
	{"rounds are pinned without a bound", deletionFile, "s.deleteRounds(pins, limit, busy)", "s.deleteRounds(pins, limit<<20, busy)", of(sim.Bounds)},
	{"a checkpoint that a peer is fetching is deleted", deletionFile, "inMemory || slices.Contains(pins.checkpoints, c.number) ||", "inMemory ||", of(sim.Promptness)},
	{"each checkpoint is given the same time to come", partsFile, "<<min(d.replaced, maxStuckDoublings)", "", of(sim.Promptness)},
	{"a checkpoint that was missed is not fetched", "internal/sequencer/sequencer.go", "		s.copyCheckpoint()\n", "", of(sim.Bounds)},
	{"a checkpoint that has failed is kept", dueFile, "case r.failed != math.MaxUint64 && ", "case false && ", of(sim.Bounds)},
}
