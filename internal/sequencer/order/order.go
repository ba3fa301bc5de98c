// Package order turns the outcomes of a round into entries of the log. Everything in it is
// a function of those outcomes alone, so every node gets the same entries, excludes the same
// members and takes its checkpoints after the same rounds. docs/log.md gives the rules.
//
// Nothing here may change its result for data that a release has stored.
package order

import (
	"slices"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/entry"
)

// Rules are the constants of a log. Only the simulator has others than [NewRules] gives.
type Rules struct {
	Members, Faults          int
	BatchBytes, BatchEntries int
	PartBytes                int // of a checkpoint
	ResultBytes              int // of the results that are kept for duplicates
	InstanceBytes            int // what each instance counts towards the next checkpoint, beside its value
	MaxWindow                uint64
	FirstWindow              uint64 // until the members have voted
	FirstSpacing             uint64
}

// NewRules returns the rules of a committee.
func NewRules(members, faults int) Rules {
	return Rules{
		Members: members, Faults: faults, BatchBytes: entry.MaxValue + 64<<10, BatchEntries: 4096,
		PartBytes: 1 << 20, ResultBytes: 2 << 20, InstanceBytes: 256, MaxWindow: 1 << 20, FirstWindow: 1 << 16, FirstSpacing: 32 << 20,
	}
}

// State is the log's own state after a round.
type State struct {
	Round       uint64      // the last that has been ordered
	Index       uint64      // of the last entry
	Excluded    []Exclusion // earliest first
	Checkpoints uint64      // how many have been due

	rules   Rules
	window  uint64
	spacing uint64
	logged  uint64 // bytes since the last checkpoint
	recent  recent
}

// Exclusion is a member whose instances are not run.
type Exclusion struct {
	Member int
	Round  uint64 // in which its instance ended in no agreement
}

// NewState returns the state before the first round.
func NewState(rules Rules) *State {
	return &State{rules: rules, window: rules.FirstWindow, spacing: rules.FirstSpacing, recent: newRecent()}
}

// IsExcluded reports whether a member is excluded from the next round.
func (s *State) IsExcluded(member int) bool {
	return slices.ContainsFunc(s.Excluded, func(e Exclusion) bool { return e.Member == member })
}

// Find returns the index of one of the remembered entries, or 0.
func (s *State) Find(d entry.Digest) uint64 { return s.recent.indexes[d] }

// Forgotten returns the last index that [State.Find] no longer knows.
func (s *State) Forgotten() uint64 { return s.Index - uint64(len(s.recent.digests)) }

// Window returns how many entries are remembered, once there are that many.
func (s *State) Window() uint64 { return s.window }

// Outcome is how a member's instance ended.
type Outcome struct {
	Outcome coolcore.Outcome
	Value   []byte
}

// Round is what one round has added to the log.
type Round struct {
	Entries    []entry.Entry
	Digests    []entry.Digest // of the entries
	Placement  Placement
	Bytes      int  // of its batches
	Dropped    int  // entries that were duplicates, or came before their predecessors
	Checkpoint bool // one is due after it
}

// Order adds the next round. outcomes is by member, and has one for each that is not excluded.
func (s *State) Order(outcomes []Outcome) Round {
	s.Round++
	var (
		round  = Round{Placement: Placement{Round: s.Round, First: s.Index + 1}}
		votes  []Votes
		failed []int
	)
	for turn := range uint64(s.rules.Members) {
		member := int((s.Round+turn)%uint64(s.rules.Members)) + 1
		if s.IsExcluded(member) {
			continue
		}
		round.Bytes += s.rules.InstanceBytes + len(outcomes[member].Value)
		if outcomes[member].Outcome != coolcore.Value {
			failed = append(failed, member)
		} else if batch, valid := s.rules.Parse(outcomes[member].Value); valid {
			votes = append(votes, batch.Votes)
			s.take(&round, member, batch.Items)
		}
	}
	s.readmit(votes)
	s.exclude(failed)
	s.adoptSettings(votes)
	// Not before the round's end, since honest carriers cannot know what else is in their round.
	s.recent.keep(int(s.window))
	round.Checkpoint = s.countTowardsCheckpoint(round.Bytes, votes)
	return round
}

func (s *State) take(round *Round, member int, items []Item) {
	placed := Placed{Member: member}
	round.Entries, round.Digests = slices.Grow(round.Entries, len(items)), slices.Grow(round.Digests, len(items))
	for position, item := range items {
		digest := entry.DigestOf(item.ID, item.Value)
		predecessor, named := entry.Predecessor(item.ID)
		if s.Find(digest) != 0 || named && s.Find(predecessor) == 0 {
			placed.Dropped = append(placed.Dropped, position)
			continue
		}
		s.Index++
		s.recent.add(digest, s.Index)
		round.Entries = append(round.Entries, entry.Entry{Index: s.Index, Round: s.Round, Member: member, ID: item.ID, Value: item.Value})
		round.Digests = append(round.Digests, digest)
	}
	round.Dropped += len(placed.Dropped)
	if placed.Count = len(items) - len(placed.Dropped); placed.Count > 0 {
		round.Placement.Batches = append(round.Placement.Batches, placed)
	}
}

// backed reports whether t+1 votes meet a condition, so that an honest one does.
func (s *State) backed(votes []Votes, meets func(Votes) bool) bool {
	count := 0
	for _, v := range votes {
		if meets(v) {
			count++
		}
	}
	return count > s.rules.Faults
}

func (s *State) readmit(votes []Votes) {
	s.Excluded = slices.DeleteFunc(s.Excluded, func(e Exclusion) bool {
		return s.backed(votes, func(v Votes) bool { return slices.Contains(v.Readmit, e.Member) })
	})
}

// exclude leaves 2t+1 members in, so that t+1 honest ones can always readmit the others.
func (s *State) exclude(failed []int) {
	for _, member := range failed {
		s.Excluded = append(s.Excluded, Exclusion{member, s.Round})
	}
	s.Excluded = slices.Delete(s.Excluded, 0, max(len(s.Excluded)-s.rules.Faults, 0))
}

// adoptSettings takes the medians, which among 2t+1 votes lie between two honest ones.
func (s *State) adoptSettings(votes []Votes) {
	if len(votes) <= 2*s.rules.Faults {
		return
	}
	windows, spacings := make([]uint64, len(votes)), make([]uint64, len(votes))
	for i, v := range votes {
		windows[i], spacings[i] = v.Window, v.Spacing
	}
	slices.Sort(windows)
	slices.Sort(spacings)
	s.window, s.spacing = min(windows[len(votes)/2], s.rules.MaxWindow), spacings[len(votes)/2]
}

// countTowardsCheckpoint reports whether one is due. None is while the last may still be
// running, so a member never has to hold two snapshots.
func (s *State) countTowardsCheckpoint(bytes int, votes []Votes) bool {
	s.logged += uint64(bytes)
	if s.logged < s.spacing || !s.backed(votes, func(v Votes) bool { return v.Ended >= s.Checkpoints }) {
		return false
	}
	s.logged = 0
	s.Checkpoints++
	return true
}
