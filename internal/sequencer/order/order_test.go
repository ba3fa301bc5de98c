package order

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/entry"
)

var four = NewRules(4, 1)

var votes = Votes{Window: 3, Spacing: 1 << 40}

// batch has an item for each "id=value".
func batch(v Votes, items ...string) Outcome {
	b := Batch{Votes: v}
	for _, item := range items {
		id, value, _ := strings.Cut(item, "=")
		b.Items = append(b.Items, Item{id, []byte(value)})
	}
	return Outcome{coolcore.Value, b.Encode()}
}

var (
	empty  = batch(votes)
	failed = Outcome{Outcome: coolcore.NoAgreement}
)

// play orders a round, and checks its entries, also as they are read again.
func play(t *testing.T, s *State, want string, outcomes ...Outcome) Round {
	t.Helper()
	outcomes = slices.Insert(outcomes, 0, Outcome{})
	round := s.Order(outcomes)
	stored, err := DecodePlacement(round.Placement.Encode())
	var again []entry.Entry
	for next := stored.First; next <= stored.Last() && err == nil; next++ {
		var read []entry.Entry
		read, err = s.rules.Read(stored, next, func(member int) ([]byte, error) { return outcomes[member].Value, nil })
		again = append(again, read[0])
	}
	for _, entries := range [][]entry.Entry{round.Entries, again} {
		var got []string
		for _, e := range entries {
			id, _, _ := strings.Cut(e.ID, "~")
			got = append(got, fmt.Sprintf("%d:%s=%s/%d", e.Index, id, e.Value, e.Member))
		}
		if strings.Join(got, " ") != want || err != nil {
			t.Fatalf("round %d has %q, want %q: %v", s.Round, got, want, err)
		}
	}
	return round
}

func TestEachRoundBeginsWithTheNextMember(t *testing.T) {
	s := NewState(four)
	play(t, s, "1:b=/2 2:c=/2 3:d=/4 4:a=/1", batch(votes, "a"), batch(votes, "b", "c"), empty, batch(votes, "d"))
	play(t, s, "5:g=/3 6:e=/1 7:f=/2", batch(votes, "e"), batch(votes, "f"), batch(votes, "g"), empty)
}

func TestOnlyTheSameIDAndBytesWithinTheWindowAreDropped(t *testing.T) {
	s := NewState(four)
	play(t, s, "1:a=forged/2 2:a=1/3 3:b=1/3 4:c=/3 5:d=/3", batch(votes, "a=1"), batch(votes, "a=forged"), batch(votes, "a=1", "b=1", "c", "d"), empty)
	play(t, s, "6:a=1/1", batch(votes, "b=1", "a=1", "d"), empty, empty, empty)
	if s.Forgotten() != 3 || s.Find(entry.DigestOf("c", nil)) != 4 {
		t.Errorf("it has forgotten up to %d", s.Forgotten())
	}
}

func TestAnEntryWaitsForItsVeryPredecessor(t *testing.T) {
	s, second := NewState(four), entry.After("b", entry.DigestOf("a", []byte("1")))+"=2"
	play(t, s, "1:a=forged/2", empty, batch(votes, "a=forged", second), empty, empty)
	play(t, s, "2:a=1/1 3:b=2/1", batch(votes, second, "a=1", second), empty, empty, empty)
}

func TestABadBatchAddsNothingAndExcludesNobody(t *testing.T) {
	good := batch(votes, "a=1").Value
	for name, value := range map[string][]byte{
		"empty": nil, "cut": good[:len(good)-1], "too long": append(slices.Clone(good), 0), "a later version": append([]byte{2}, good[1:]...),
		"no id": batch(votes, "a", "=1").Value, "an escape": batch(votes, "\x1b=1").Value,
		"too many":        batch(votes, slices.Repeat([]string{"a"}, four.BatchEntries+1)...).Value,
		"a large entry":   batch(votes, "a="+strings.Repeat("x", entry.MaxValue+1)).Value,
		"over the limit":  batch(votes, "a="+strings.Repeat("x", entry.MaxValue), "b="+strings.Repeat("x", 64<<10)).Value,
		"readmits no one": batch(Votes{Readmit: []int{5}}, "a").Value,
	} {
		t.Run(name, func(t *testing.T) {
			s := NewState(four)
			if play(t, s, "1:z=/2", Outcome{coolcore.Value, value}, batch(votes, "z"), empty, empty); len(s.Excluded) > 0 {
				t.Error(s.Excluded)
			}
		})
	}
}

func TestTheLargestEntryFitsABatchOfTheLargestCommittee(t *testing.T) {
	rules := NewRules(255, 84)
	b := Batch{Votes: Votes{Window: 1<<64 - 1, Spacing: 1<<64 - 1, Ended: 1<<64 - 1}}
	for member := 255; len(b.Readmit) < rules.Faults; member-- {
		b.Readmit = append(b.Readmit, member)
	}
	largest := Item{strings.Repeat("x", entry.MaxID), make([]byte, entry.MaxValue)}
	b.Items = []Item{largest, {ID: largest.ID}}
	b.Items[1].Value = make([]byte, rules.ItemBytes()-largest.Size()-b.Items[1].Size())
	if _, valid := rules.Parse(b.Encode()); !valid {
		t.Errorf("%d bytes do not parse", len(b.Encode()))
	}
}

func TestExclusionAndReadmission(t *testing.T) {
	s, back := NewState(four), batch(Votes{Readmit: []int{2}, Window: 3})
	for _, step := range []struct {
		outcomes []Outcome
		entries  string
		excluded string
	}{
		{[]Outcome{failed, empty, empty, empty}, "", "[{1 1}]"},
		{[]Outcome{batch(votes, "ignored"), failed, empty, empty}, "", "[{2 2}]"}, // the earliest makes way
		{[]Outcome{batch(votes, "a"), back, back, empty}, "1:a=/1", "[{2 2}]"},    // its own vote does not count
		{[]Outcome{back, {}, empty, back}, "", "[]"},
	} {
		if play(t, s, step.entries, step.outcomes...); fmt.Sprint(s.Excluded) != step.excluded {
			t.Fatalf("after round %d, %v are excluded, want %s", s.Round, s.Excluded, step.excluded)
		}
	}
}

func TestACheckpointWaitsForItsBytesAndForTheLastOne(t *testing.T) {
	s := NewState(four)
	small, ended, wild := batch(Votes{Spacing: 2000}), batch(Votes{Spacing: 2000, Ended: 1}), batch(Votes{Ended: 9})
	for i, step := range []struct {
		second Outcome
		due    bool
	}{{small, false}, {small, true}, {small, false}, {small, false}, {small, false}, {ended, true}, {ended, false}} {
		if round := play(t, s, "", wild, step.second, small, small); round.Checkpoint != step.due {
			t.Fatalf("step %d: due is %v", i, round.Checkpoint)
		}
	}
}

func TestResultsAreKeptWithinTheirLimitsAndInACheckpoint(t *testing.T) {
	rules, results := four, new(Results)
	rules.ResultBytes = 3*resultOverhead + 2
	for i, result := range [][]byte{[]byte("a"), nil, []byte("c"), make([]byte, entry.MaxResult+1), nil, []byte("f")} {
		results.Add(uint64(i+1), result)
	}
	results.Trim(rules, 0)
	_, restored, err := SplitState(rules, JoinState(NewState(rules).Encode(), results))
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range []*Results{results, restored} {
		got := ""
		for index := range uint64(6) {
			data, known := r.Get(index + 1)
			got += fmt.Sprintf("%s:%v ", data, known)
		}
		if got != ":false :true c:true :false :true f:true " {
			t.Error(got)
		}
	}
}

// These bytes are in stored logs, and are agreed between releases.
func TestTheFormatsOfVersion1(t *testing.T) {
	s := NewState(four)
	round := play(t, s, "1:a=1/2", failed, batch(votes, "a=1", "a=1"), empty, empty)
	digest := entry.DigestOf("a", []byte("1"))
	for got, want := range map[string]string{
		string(batch(Votes{[]int{4}, 3, 5, 7}, "a=1").Value): "\x01\x03\x05\x07\x01\x04\x01\x01a\x011",
		string(round.Placement.Encode()):                     "\x01\x01\x01\x01\x02\x01\x01\x01",
		string(Head{1, 2, 3, 4, 5}.Encode()):                 "\x01\x01\x02\x03\x04\x05",
		string(s.Encode()):                                   "\x01\x01\x01\x00\x03\x80\x80\x80\x80\x80\x20\xa9\x08\x01\x01\x01\x20" + string(digest[:]),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzFormats(f *testing.F) {
	s := NewState(four)
	value := batch(votes, "a=1", "b")
	f.Add(value.Value)
	f.Add(s.Order([]Outcome{{}, failed, value, value, empty}).Placement.Encode())
	f.Add(JoinState(s.Encode(), new(Results)))
	f.Fuzz(func(t *testing.T, data []byte) {
		s := NewState(four)
		s.Order([]Outcome{{}, {coolcore.Value, data}, {coolcore.Value, data}, {coolcore.Value, data}, failed})
		if again, err := DecodeState(four, s.Encode()); err != nil || !bytes.Equal(again.Encode(), s.Encode()) {
			t.Errorf("the state does not come back: %v", err)
		}
		_, _, _ = SplitState(four, data)
		if p, err := DecodePlacement(data); err == nil {
			_, _ = four.Read(p, p.First, func(int) ([]byte, error) { return value.Value, nil })
		}
	})
}
