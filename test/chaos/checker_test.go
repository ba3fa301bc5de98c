//go:build unix

package chaos

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
)

// failure is a kind of violation.
type failure string

const (
	twoOutcomes failure = "two outcomes"
	unproposed  failure = "a value that nobody proposed"
	lost        failure = "a reported outcome is lost"
	unfinished  failure = "unfinished after healing"
	slandered   failure = "an honest node is blamed"
	died        failure = "a node died by itself"
	notRepaired failure = "a damaged value is not repaired"
	misjudged   failure = "coold check finds the wrong damage"

	decidedAgain failure = "a name is decided again"
	expiredEarly failure = "something has expired before its time"
	wrongSize    failure = "an expired value has another size"
	skipped      failure = "a follower is skipped ahead"
	unbounded    failure = "a node keeps more than its retention"
	misoperated  failure = "a command does not do what it says"

	notLinearizable failure = "porcupine rejects the history"
	inconclusive    failure = "porcupine did not finish"
	twoLogs         failure = "two logs"
	misplaced       failure = "an entry is not where its client was told"
	duplicated      failure = "an entry is logged twice"
	outOfOrder      failure = "an entry is logged without the one before it"
	unwritten       failure = "an entry that no client wrote"
	wrongAnswer     failure = "a client got an answer that no honest node gives"
	diverged        failure = "an honest node reports a divergence"
	stalled         failure = "the log makes no progress"
)

type violation struct {
	failure
	detail string
}

func (v violation) String() string { return string(v.failure) + ": " + v.detail }

// holdings are the stored instances of every honest node, pending ones included.
type holdings map[int]map[names.ID]verdict

func (held holdings) nodes() []int { return slices.Sorted(maps.Keys(held)) }

// check compares the history with what the honest nodes hold after healing. The
// clients must have stopped.
func (h *history) check(held holdings) []violation {
	var found []violation
	for _, id := range h.everyInstance(held) {
		flag := func(f failure, format string, args ...any) {
			found = append(found, violation{f, id.String() + ": " + fmt.Sprintf(format, args...)})
		}
		h.checkSafety(id, held, flag)
		h.checkCompletion(id, held, flag)
	}
	return found
}

type flagFunc func(f failure, format string, args ...any)

func (h *history) everyInstance(held holdings) []names.ID {
	ids := h.ids()
	for _, instances := range held {
		ids = slices.AppendSeq(ids, maps.Keys(instances))
	}
	slices.SortFunc(ids, names.ID.Compare)
	return slices.Compact(ids)
}

func (h *history) storyOf(id names.ID) story {
	if s := h.instances[id]; s != nil {
		return *s
	}
	return story{}
}

func (h *history) checkSafety(id names.ID, held holdings, flag flagFunc) {
	s := h.storyOf(id)
	// A hostile leader is free to broadcast what it likes under its own names.
	free := h.instances[id] == nil && slices.Contains(h.hostile, id.Leader)
	if h.instances[id] == nil && !free {
		flag(unproposed, "it is stored, and no client began it")
		return
	}
	all := slices.Clone(s.reports)
	for _, node := range held.nodes() {
		if v := held[node][id]; !v.pending() {
			all = append(all, report{node, v})
		}
	}
	for _, r := range all {
		if free || r.verdict == noAgreement || r.other || r.expired || slices.Contains(s.proposed, r.value) {
			continue
		}
		if slices.Contains(s.tooLate, r.value) {
			flag(decidedAgain, "%v, which was proposed after the outcome", r)
		} else {
			flag(unproposed, "%v", r)
		}
		break
	}
	h.checkExpiry(s, all, flag)
	for i, r := range all {
		if j := slices.IndexFunc(all[:i], func(q report) bool { return q.contradicts(r.verdict) }); j >= 0 {
			flag(twoOutcomes, "%v, and %v", all[j], r)
			break
		}
	}
}

func (h *history) checkCompletion(id names.ID, held holdings, flag flagFunc) {
	var lacking []int
	for _, node := range held.nodes() {
		if held[node][id].pending() {
			lacking = append(lacking, node)
		}
	}
	if len(lacking) == 0 {
		return
	}
	s := h.storyOf(id)
	for _, r := range s.reports {
		if slices.Contains(lacking, r.node) || len(lacking) == len(held) {
			flag(lost, "%v, and nodes %v have no outcome", r, lacking)
			return
		}
	}
	if len(lacking) < len(held) || h.due(id, held) {
		flag(unfinished, "nodes %v have no outcome", lacking)
	}
}

// due reports that an instance must end by itself: an honest leader, or more than t honest
// members, have stored it and kept their data.
func (h *history) due(id names.ID, held holdings) bool {
	s, stored := h.storyOf(id), 0
	for node, instances := range held {
		if _, listed := instances[id]; (listed || s.storedAt[node]) && !s.lostAt[node] {
			if stored++; node == id.Leader {
				return true
			}
		}
	}
	return stored > h.faults
}

func TestTheCheckerFindsEachFailure(t *testing.T) {
	id, a, b := names.ID{Name: "x"}, []byte("a"), []byte("b")
	set := func(held holdings, id names.ID, v verdict, nodes ...int) {
		for _, node := range nodes {
			held[node][id] = v
		}
	}
	// Each case begins with a and b proposed, and a held by nodes 1 to 3.
	tests := []struct {
		name   string
		change func(*history, holdings)
		want   failure
	}{
		{"consistent reports", func(h *history, _ holdings) {
			h.told(id, 0, decided(a))
			h.told(id, 1, decidedOtherThan(b))
		}, ""},
		{"nodes hold two values", func(_ *history, held holdings) { set(held, id, decided(b), 2) }, twoOutcomes},
		{"a node holds no agreement", func(_ *history, held holdings) { set(held, id, noAgreement, 2) }, twoOutcomes},
		{"a client got the other value", func(h *history, _ holdings) { h.told(id, 0, decided(b)) }, twoOutcomes},
		{"a receipt denied the value", func(h *history, _ holdings) { h.told(id, 1, decidedOtherThan(a)) }, twoOutcomes},
		{"all hold a third value", func(_ *history, held holdings) { set(held, id, decided(nil), 1, 2, 3) }, unproposed},
		{"an invented name is stored", func(_ *history, held holdings) { set(held, names.ID{Name: "y"}, verdict{}, 1) }, unproposed},
		{"a hostile leader's own name", func(_ *history, held holdings) { set(held, names.ID{Name: "y", Leader: 4}, decided(b), 1, 2, 3) }, ""},
		{"a node forgot its report", func(h *history, held holdings) {
			h.told(id, 2, decided(a))
			delete(held[2], id)
		}, lost},
		{"all forgot a client's outcome", func(h *history, held holdings) {
			h.told(id, 0, decided(a))
			set(held, id, verdict{}, 1, 2, 3)
		}, lost},
		{"one node is behind", func(_ *history, held holdings) { delete(held[3], id) }, unfinished},
		{"all are pending", func(_ *history, held holdings) { set(held, id, verdict{}, 1, 2, 3) }, unfinished},
		{"confirmed inputs came to nothing", func(h *history, _ holdings) {
			h.stored(names.ID{Name: "y"}, 1)
			h.stored(names.ID{Name: "y"}, 2)
		}, unfinished},
		{"an honest leader's value came to nothing", func(h *history, _ holdings) { h.stored(names.ID{Name: "y", Leader: 1}, 1) }, unfinished},
		{"one of two inputs was lost with its disk", func(h *history, _ holdings) {
			h.stored(names.ID{Name: "y"}, 1)
			h.stored(names.ID{Name: "y"}, 2)
			h.forget(2)
		}, ""},
		{"a node that lost its disk did not catch up", func(h *history, held holdings) {
			h.forget(2)
			delete(held[2], id)
		}, unfinished},
		{"a value expires at one node", func(h *history, held holdings) {
			h.retain(config.Retention{Age: time.Nanosecond})
			set(held, id, expiredValue(1), 2)
		}, ""},
		{"a value expires with no retention", func(_ *history, held holdings) { set(held, id, expiredValue(1), 2) }, expiredEarly},
		{"a value expires too young", func(h *history, _ holdings) {
			h.retain(config.Retention{Age: time.Hour})
			h.told(id, 0, expiredValue(1))
		}, expiredEarly},
		{"a value expires with another size", func(h *history, held holdings) {
			h.retain(config.Retention{Age: time.Nanosecond})
			set(held, id, expiredValue(2), 2)
		}, wrongSize},
		{"no agreement expires", func(h *history, held holdings) {
			h.retain(config.Retention{Age: time.Nanosecond})
			h.told(id, 1, noAgreement)
			set(held, id, expiredValue(1), 1, 2, 3)
		}, twoOutcomes},
		{"an expired name takes a new value", func(h *history, held holdings) {
			h.retain(config.Retention{Age: time.Nanosecond})
			h.told(id, 0, expiredValue(1))
			h.proposeTooLate(id, []byte("c"))
			h.told(id, 2, decided([]byte("c")))
			set(held, id, expiredValue(1), 1, 2, 3)
		}, decidedAgain},
		{"a single input stays pending", func(h *history, _ holdings) { h.stored(names.ID{Name: "y"}, 1) }, ""},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			h, held := newHistory([]int{4}, 1), holdings{1: {}, 2: {}, 3: {}}
			h.propose(id, a)
			h.propose(id, b)
			set(held, id, decided(a), 1, 2, 3)
			test.change(h, held)
			var got failure
			for _, v := range h.check(held) {
				got += v.failure
			}
			if got != test.want {
				t.Errorf("the checker found %q, want %q", got, test.want)
			}
		})
	}
}
