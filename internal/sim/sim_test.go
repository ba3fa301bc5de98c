package sim

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

func TestScenarios(t *testing.T) {
	for _, s := range Scenarios {
		t.Run(s.Name, func(t *testing.T) {
			result, err := new(Tally).Run(s.Config)
			if err != nil {
				t.Fatal(err)
			}
			if result.Outcome != s.Outcome || !result.Paths.Has(s.Reaches) {
				t.Errorf("the outcome is %v, want %v; %q: %v", result.Outcome, s.Outcome, s.Reaches, result.Paths.Has(s.Reaches))
			}
		})
	}
}

func TestRandomExecutionsKeepEveryGuaranteeAndReachEveryPath(t *testing.T) {
	var tally Tally
	for seed := range uint64(6000) {
		if _, err := tally.Run(Random(seed)); err != nil {
			t.Fatalf("%v\nin %v\nreplay: go run ./cmd/coolctl sim --replay %d --trace", err, Random(seed), seed)
		}
	}
	for path, runs := range tally.Paths {
		// Few random committees are large enough for that one; a scenario reaches it.
		if runs == 0 && Path(path) != KingQuarter && !Path(path).OfLog() {
			t.Errorf("no run reached %q", Path(path))
		}
	}
}

func TestRandomLogsKeepEveryGuaranteeAndReachEveryPath(t *testing.T) {
	var tally Tally
	for seed := range uint64(300) {
		if _, err := tally.Run(RandomLog(seed)); err != nil {
			t.Fatalf("%v\nin %v\nreplay: go run ./cmd/coolctl sim --replay-log %d --trace", err, RandomLog(seed), seed)
		}
	}
	for path, runs := range tally.Paths {
		// Few random logs keep enough after a gap for that one; a scenario reaches it.
		if runs == 0 && Path(path).OfLog() && Path(path) != HistoryResumed {
			t.Errorf("no run reached %q", Path(path))
		}
	}
}

func TestALearnerStopsAskingForAPartOfAFailedCheckpoint(t *testing.T) {
	result, err := new(Tally).Run(RandomLog(130346))
	if err != nil || !result.Paths.Has(StatesDiffer) || result.Config.Nodes != 7 {
		t.Errorf("in %v: %v", result.Config, err)
	}
}

func TestARepairEndsAlthoughALaterCheckpointIsBeingFetched(t *testing.T) {
	for _, seed := range []uint64{35737, 38283} {
		if result, err := new(Tally).Run(RandomLog(seed)); err != nil || !result.Paths.Has(ReplicaDiverged) {
			t.Errorf("in %v: %v", result.Config, err)
		}
	}
}

func TestASeedReplaysAndATraceChangesNothing(t *testing.T) {
	for seed := range uint64(150) {
		var traces [2]strings.Builder
		var results [3]Result
		for i := range results {
			c := Random(seed)
			if seed%15 == 0 {
				c = RandomLog(seed)
			}
			if i < len(traces) {
				c.Trace = &traces[i]
			}
			results[i], _ = Run(t.Context(), c)
			results[i].Config.Trace = nil
		}
		if traces[0].String() != traces[1].String() || !reflect.DeepEqual(results[0], results[2]) {
			t.Fatalf("seed %d ran in two ways", seed)
		}
	}
}

func TestCollidingValuesShareExactlyTheChosenSymbols(t *testing.T) {
	p, err := Config{Nodes: 31, Faults: 10}.Protocol()
	if err != nil {
		t.Fatal(err)
	}
	base, points := []byte("a value long enough to fill a column"), []int{2, 17, 31}
	first, second := p.Code().Encode(base), p.Code().Encode(colliding(p, base, points, 7))
	for i := range first {
		if got := bytes.Equal(first[i], second[i]); got != slices.Contains(points, i+1) {
			t.Errorf("symbol %d is shared: %v", i+1, got)
		}
	}
}

func TestTheAdversaryKnowsTheKingsSchedule(t *testing.T) {
	for m := 1; m <= 255; m++ {
		steps := len(kingSchedule(nil, 1, m, 0))
		if steps != bba.KingSteps(m) || steps > kingStepLimit(m, (m-1)/3) {
			t.Errorf("%d members: %d steps here, %d in bba, and the bound is %d", m, steps, bba.KingSteps(m), kingStepLimit(m, (m-1)/3))
		}
	}
}

func TestScenariosUseTheVectors(t *testing.T) {
	var vectors struct {
		First, Second struct{ Value string }
		Values        []string
		Passed        struct{ Phase1, Phase2, Phase3 []int } `json:"honest_with_success_1"`
	}
	for _, name := range []string{"paper_example.json", "ring.json"} {
		data, err := os.ReadFile("../../testdata/" + name)
		if err == nil {
			err = json.Unmarshal(data, &vectors)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	var got []string
	for _, value := range slices.Concat(paperValues[:], ringValues) {
		got = append(got, hex.EncodeToString(value))
	}
	if want := append([]string{vectors.First.Value, vectors.Second.Value}, vectors.Values...); !slices.Equal(got, want) {
		t.Errorf("the values are %v, want %v", got, want)
	}
	paper, _ := FindScenario("paper")
	result, err := Run(t.Context(), paper.Config)
	if want := [3][]int{vectors.Passed.Phase1, vectors.Passed.Phase2, vectors.Passed.Phase3}; err != nil || !reflect.DeepEqual(result.Passed, want) {
		t.Errorf("members %v passed (error %v), want %v", result.Passed, err, want)
	}
}

func TestAUnanimousRunTakesAConstantNumberOfRounds(t *testing.T) {
	for profile, want := range map[coolcore.Profile]int{coolcore.Lean: 3, coolcore.Wide: 3, coolcore.Paper: 6} {
		for _, n := range []int{4, 31} {
			result, err := new(Tally).Run(Config{Nodes: n, Faults: (n - 1) / 3, Profile: profile, Size: 100})
			if err != nil || result.Rounds != want {
				t.Errorf("%v, n = %d: %d rounds (error %v), want %d", profile, n, result.Rounds, err, want)
			}
		}
	}
}
