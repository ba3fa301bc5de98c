package main

import "github.com/cool-bft/cool/internal/sim"

const (
	orderFile      = "internal/sequencer/order/order.go"
	roundsFile     = "internal/sequencer/rounds.go"
	receiveFile    = "internal/sequencer/receive.go"
	checkpointFile = "internal/sequencer/checkpoint.go"

	isExcluded  = "return slices.ContainsFunc(s.Excluded, func(e Exclusion) bool { return e.Member == member })"
	hasNoGrace  = "(!s.peers.all[member].inReach() ||"
	takesBatch  = "|| s.excludes(id.Leader, round)"
	ownOutcomes = "	round := s.head.advance(s.now)\n"

	suspects  = "a suspect gets no grace, and is still heard"
	refusals  = "each member decides alone whom to refuse"
	noExclude = "for _, member := range failed {"
)

var logMutants = []mutant{
	{suspects, orderFile, isExcluded, "return false", of(sim.Promptness)},
	{suspects, roundsFile, hasNoGrace, "(slices.ContainsFunc(head.state.Excluded, func(e order.Exclusion) bool { return e.Member == member }) ||", nil},

	// A member refuses a leader for a back-off when its batch fails although it was not refusing it.
	{refusals, orderFile, noExclude, "for _, member := range failed[:0] {", of(sim.Promptness, sim.Termination)},
	{refusals, receiveFile, takesBatch, "|| s.now < s.backOff[id.Leader].until", nil},
	{refusals, roundsFile, hasNoGrace, "(s.now < s.backOff[member].until || !s.peers.all[member].inReach() ||", nil},
	{refusals, roundsFile, ownOutcomes, `for member, ended := range s.head.outcomes {
		if ended.Outcome == coolcore.NoAgreement && member != s.Self && o.openedAt >= s.backOff[member].until {
			s.backOff[member].endedAt = s.backOff[member].until
			s.backOff[member].relapse(s.now, s.Protocols.delta(), s.Tuning.MaxBackOff)
		}
	}
` + ownOutcomes, nil},

	{"dedupe by id alone", "internal/entry/entry.go", "	hash.Write(value)\n", "", of(sim.ExactlyOnce)},
	{"no dedupe", orderFile, "s.Find(digest) != 0 || ", "", of(sim.ExactlyOnce)},
	{"an entry does not wait for its predecessor", orderFile, "named && s.Find(predecessor) == 0", "named && s.Find(predecessor) > s.Index", of(sim.ChainOrder)},
	{"an entry older than the window is carried", "internal/sequencer/pending/pending.go", "case s.Since < log.Forgotten():", "case false:", of(sim.ExactlyOnce)},
	{"one vote sets the window", orderFile, "windows[len(votes)/2]", "windows[0]", of(sim.ExactlyOnce)},
	{"any number of members are excluded", orderFile, "len(s.Excluded)-s.rules.Faults", "len(s.Excluded)-s.rules.Members", of(sim.Bounds)},
	{"a batch is taken for any later round", receiveFile, "s.peers.Ordered+1)+1", "s.peers.Ordered+1)+1000", of(sim.Bounds)},
	{"one member's notice is believed", "internal/sequencer/peers.go", "ps.sorted[:ps.members-ps.faults]", "ps.sorted", of(sim.Bounds)},
	{"a lost notice is not repeated", "internal/sequencer/notice.go", " || p.said.Ordered < own.Ordered || ", " || ", of(sim.Termination)},
	{"an open round is announced only once", "internal/sequencer/notice.go", " || max(p.said.Opened, p.said.Ordered) < own.Opened:", ":", of(sim.Termination)},
	{"a round is paced without a limit in time", "internal/sequencer/pacing.go", "s.now > o.openedAt+s.Protocols.delta()/8 || ", "", of(sim.Promptness)},
	{"a reader is told only of ordered rounds", "internal/sequencer/clients.go", "max(s.opening.voted, state.Round)", "state.Round", of(sim.FreshReads)},
	{"only the carrier carries an entry", roundsFile, "	s.takeOver()\n", "", of(sim.Termination)},
	{"a member waits for a batch that is overtaken", roundsFile, "		s.declineOvertaken()\n", "", of(sim.Promptness)},
	{"a checkpoint lacks the dedupe window", "internal/sequencer/order/state.go", "for i := range count {", "for i := count; i < count; i++ {", of(sim.OneOrder, sim.ExactlyOnce)},
	{"a checkpoint lacks who is excluded", "internal/sequencer/order/state.go", "		s.Excluded = append(s.Excluded, e)\n", "", of(sim.OneOrder, sim.Termination, sim.Checkpoints)},
	{"a checkpoint's parts are not compared", checkpointFile, "a.snapshot != nil && !bytes.Equal(decided.Value, own)", "len(own) < 0", of(sim.Checkpoints)},
	{"a diverged replica is not restored", checkpointFile, "verdict, c.diverged, c.needed = Diverged, true, head.Number\n		s.beginRestore(head.Number, repairing)", "verdict = Diverged", of(sim.Checkpoints)},
	{"skipped rounds are not fetched", "internal/sequencer/restore.go", "		s.keepHistory(old, head)\n", "", of(sim.OneOrder)},
}
