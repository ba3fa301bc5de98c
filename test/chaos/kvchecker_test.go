//go:build unix

package chaos

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/cool-bft/cool/client"
)

// checkLimit is how long porcupine may take over one key.
const checkLimit = time.Minute

// register is the specification of one key. It knows nothing of the log.
var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		o, want := input.(*operation), "stored"
		switch {
		case o.Op == "get":
			want = state.(string)
		case o.Op == "cas" && state != o.Old:
			want = "differs"
		default:
			state = o.Value
		}
		return o.result == want || o.lost || o.ending == unknown, state
	},
}

// checkLinearizable has porcupine judge each key by what the clients saw, and by nothing else.
func checkLinearizable(operations []*operation, limit time.Duration, flag flagFunc) {
	byKey := map[string][]porcupine.Operation{}
	for _, o := range operations {
		call := porcupine.Operation{ClientId: o.client, Input: o, Call: int64(o.called), Return: int64(o.end)}
		if o.ending == unknown {
			call.Return = math.MaxInt64
		}
		if o.ending != refused {
			byKey[o.Key] = append(byKey[o.Key], call)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		switch calls := byKey[key]; porcupine.CheckOperationsTimeout(register, calls, limit) {
		case porcupine.Illegal:
			flag(notLinearizable, "%s, with %d operations%s", key, len(calls), firstImpossible(calls, limit))
			return // one shows it, and each is slow to refute
		case porcupine.Unknown:
			flag(inconclusive, "%s, with %d operations, in %v", key, len(calls), limit)
		}
	}
}

// firstImpossible shows how the longest order that porcupine found ends, and what fits in no further.
func firstImpossible(calls []porcupine.Operation, limit time.Duration) string {
	_, info := porcupine.CheckOperationsVerbose(register, calls, limit)
	var longest []int
	for _, order := range slices.Concat(info.PartialLinearizations()...) {
		if len(order) > len(longest) {
			longest = order
		}
	}
	var text strings.Builder
	for _, i := range longest[max(len(longest)-3, 0):] {
		fmt.Fprintf(&text, "\n  after  %v", calls[i].Input)
	}
	var first porcupine.Operation
	for i, call := range calls {
		if !slices.Contains(longest, i) && (first.Input == nil || call.Return < first.Return) {
			first = call
		}
	}
	return fmt.Sprintf("%s\n  cannot %v", &text, first.Input)
}

// checkEntries compares the log with what the clients wrote and were told.
func checkEntries(operations []*operation, log []client.LogEntry, liars []int, flag flagFunc) {
	writes, places := map[string]*operation{}, map[*operation]client.LogEntry{}
	for _, o := range operations {
		if o.Op != "get" {
			writes[string(o.entry())] = o
		}
	}
	firstMissed := uint64(math.MaxUint64)
	for _, e := range log {
		switch o := writes[string(e.Value)]; {
		case e.ID == missedID:
			firstMissed = min(firstMissed, e.Index)
		case o == nil:
			// The hostile members' own entries are no commands, or the history would have to hold them.
			if !slices.Contains(liars, e.Member) || json.Unmarshal(e.Value, new(command)) == nil && len(e.Value) > len("null") {
				flag(unwritten, "entry %d of member %d is %q", e.Index, e.Member, e.Value)
			}
		case places[o].Index != 0:
			flag(duplicated, "%v is at %d and at %d", o, places[o].Index, e.Index)
		default:
			places[o] = e
		}
	}
	for _, o := range operations {
		switch e, logged := places[o]; {
		case o.Op == "get":
			if o.index > uint64(len(log)) {
				flag(wrongAnswer, "%v, and the log ends at %d", o, len(log))
			}
		case o.ending == answered && !logged && o.index-1 < uint64(len(log)) && log[o.index-1].ID == missedID:
		case o.ending == answered && (!logged || e.Index != o.index || e.ID != o.id), o.ending == refused && logged:
			flag(misplaced, "%v as %q, and the log has it at %d as %q", o, o.id, e.Index, e.ID)
		case logged && o.after != nil && (places[o.after].Index == 0 && firstMissed > e.Index || places[o.after].Index > e.Index):
			flag(outOfOrder, "%v is at %d, and the one before it at %d", o, e.Index, places[o.after].Index)
		}
	}
}

func TestTheKVCheckerFindsEachFailure(t *testing.T) {
	// Each case changes a history in which two puts in a chain are followed by a get.
	type story struct {
		first, second, get operation
		log                []client.LogEntry
	}
	for name, c := range map[string]struct {
		change func(*story)
		want   failure
	}{
		"as it is":         {func(*story) {}, ""},
		"a stale get":      {func(s *story) { s.get.result = "a" }, notLinearizable},
		"an overlap":       {func(s *story) { s.get.result, s.second.end = "a", 9 }, ""},
		"a late effect":    {func(s *story) { s.get.result, s.second.ending = "a", unknown }, ""},
		"a false result":   {func(s *story) { s.second.result = "differs" }, notLinearizable},
		"a cas that fails": {func(s *story) { s.second.Op, s.second.Old = "cas", "x"; s.log[1].Value = s.second.entry() }, notLinearizable},
		"a false index":    {func(s *story) { s.second.index = 1 }, misplaced},
		"a false refusal":  {func(s *story) { s.first.ending = refused }, misplaced},
		"a lost entry":     {func(s *story) { s.log = s.log[:1] }, misplaced},
		"a missed entry":   {func(s *story) { s.log[0] = client.LogEntry{Index: 1, ID: missedID} }, ""},
		"a false end":      {func(s *story) { s.get.index = 3 }, wrongAnswer},
		"a duplicate":      {func(s *story) { s.log = append(s.log, s.log[0]) }, duplicated},
		"a broken chain":   {func(s *story) { s.first.after = &s.second }, outOfOrder},
		"a liar's junk":    {func(s *story) { s.log = append(s.log, client.LogEntry{Member: 4}) }, ""},
		"an honest junk":   {func(s *story) { s.log = append(s.log, client.LogEntry{Member: 1}) }, unwritten},
	} {
		s := &story{
			first:  operation{command: command{Op: "put", Value: "a"}, called: 1, end: 2, ending: answered, result: "stored", index: 1},
			second: operation{command: command{Op: "put", Value: "b"}, called: 3, end: 4, ending: answered, result: "stored", index: 2},
			get:    operation{command: command{Op: "get"}, called: 5, end: 6, ending: answered, result: "b"},
		}
		s.second.after, s.log = &s.first, []client.LogEntry{{Index: 1, Value: s.first.entry()}, {Index: 2, Value: s.second.entry()}}
		c.change(s)
		var found failure
		operations, flag := []*operation{&s.first, &s.second, &s.get}, func(f failure, _ string, _ ...any) { found += f }
		checkLinearizable(operations, checkLimit, flag)
		if checkEntries(operations, s.log, []int{4}, flag); found != c.want {
			t.Errorf("%s: found %q, want %q", name, found, c.want)
		}
	}
}

func TestACheckThatDoesNotFinishIsAFailure(t *testing.T) {
	operations := []*operation{{command: command{Op: "get"}, called: 1, end: 2, ending: answered, result: "never put"}}
	for i := range 40 {
		operations = append(operations, &operation{command: command{Op: "put", Value: fmt.Sprint(i)}, ending: unknown})
	}
	var found failure
	if checkLinearizable(operations, time.Millisecond, func(f failure, _ string, _ ...any) { found += f }); found != inconclusive {
		t.Errorf("found %q", found)
	}
}
