package simcmd

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sim"
)

func execute(ctx context.Context, asJSON bool, args ...string) (string, error) {
	var out strings.Builder
	cmd := Command(func() bool { return asJSON })
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	cmd.SetOut(&out)
	cmd.SetErr(new(strings.Builder))
	cmd.SetArgs(append([]string{}, args...))
	err := cmd.ExecuteContext(ctx)
	return out.String(), err
}

func run(t *testing.T, asJSON bool, args ...string) string {
	t.Helper()
	out, err := execute(t.Context(), asJSON, args...)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func wantLines(t *testing.T, out string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !strings.Contains(strings.Join(strings.Fields(out), " "), line) {
			t.Errorf("%q is not in:\n%s", line, out)
		}
	}
}

func TestJSONIsAloneOnStandardOutput(t *testing.T) {
	var got struct {
		Outcome    string
		N, T, K    int
		SymbolBits int `json:"symbol_bits"`
		Bits       map[string]uint64
	}
	if err := json.Unmarshal([]byte(run(t, true, "--nodes", "31", "--profile", "paper", "--trace")), &got); err != nil {
		t.Fatal(err)
	}
	if got.Outcome != "value" || got.N != 31 || got.T != 10 || got.K != 3 || got.SymbolBits != 2736 ||
		len(got.Bits) != coolcore.Phases || got.Bits["phase1_symbols"] != 5088960 || got.Bits["phase3"] != 930 {
		t.Errorf("got %+v", got)
	}
}

func TestTheTableHasItsYardsticks(t *testing.T) {
	wantLines(t, run(t, false, "--nodes", "4"),
		"outcome value, after 3 rounds", "phase1_symbols 49,248 196,608 2c·m(m−1)", "whole values 98,304", "lower bound 32,768")
	wantLines(t, run(t, false, "--nodes", "4", "--fast-path=false"), "outcome value, after 7 rounds")
	wantLines(t, run(t, false, "--nodes", "7", "--profile", "wide"), "after 3 rounds", "phase1_match 294")
	wantLines(t, run(t, false, "--nodes", "1", "--size", "0"), "outcome value")
}

func TestThePaperScenarioIsToldStepByStep(t *testing.T) {
	wantLines(t, run(t, false, "--scenario", "paper", "--trace"),
		"0ms 12-21: takes the input B", "10ms 1-12 → all: s1 = 1", "20ms 12 → all: s2 = 0",
		"70ms 12-21: decodes and outputs A, correcting the symbols of 22-31")
}

func TestEveryAdversaryRunsOnEveryNetwork(t *testing.T) {
	for _, adversary := range sim.Adversaries {
		for _, network := range sim.Networks {
			wantLines(t, run(t, false, "--nodes", "8", "--faults", "1", "--leader", "2", "--restarts", "all",
				"--adversary", string(adversary), "--network", string(network)), "adversary "+string(adversary))
		}
	}
}

func TestWrongUsageNamesTheRemedy(t *testing.T) {
	for args, remedy := range map[string]string{
		"":                                     "--nodes 31",
		"31":                                   "--help",
		"--nodes 0":                            "1 to 4096",
		"--nodes 6 --faults 2":                 "lower t to 1",
		"--nodes 1000":                         "lower t to 84",
		"--nodes 4 --size 1M":                  "1MiB",
		"--nodes 4 --size 2TiB":                "less than 1GiB",
		"--nodes 253 --size 64MiB":             "lower --size to 3MiB",
		"--nodes 4 --profile fast":             "lean, wide or paper",
		"--nodes 4 --adversary evil":           "twins",
		"--nodes 4 --network fast":             "delayed",
		"--nodes 4 --leader 5":                 "1 to 4",
		"--scenario nope":                      "paper, ring",
		"--scenario paper --nodes 4":           "leave out --nodes",
		"sweep --nodes 4 --svg x.svg":          "several",
		"sweep --csv no/such/x.csv":            "create the folder no/such",
		"sweep --csv x.out --svg ./x.out":      "a file of its own",
		"sweep --nodes 4,5 --faults 2":         "add nodes",
		"sweep --csv .":                        "is a folder",
		"sweep --nodes 16..4":                  "write 4..16",
		"sweep --nodes 4-16":                   "4..16",
		"sweep --nodes 4..16:0":                "4..64:3",
		"sweep --size 1KiB..1MiB:1":            "1KiB..1MiB:4",
		"sweep --size 1M":                      "1MiB",
		"sweep --seed=":                        "a list is empty",
		"sweep --seed 0..18446744073709551615": "give fewer",
		"sweep --nodes 1..4000 --seed 1..9999": "too many",
		"sweep --adversary none,evil":          "twins",
	} {
		out, err := execute(t.Context(), false, strings.Fields(args)...)
		if _, usage := errors.AsType[*config.UsageError](err); !usage || !strings.Contains(err.Error(), remedy) || out != "" {
			t.Errorf("sim %s: printed %q and returned %v; want a usage error with %q", args, out, err, remedy)
		}
	}
}

func TestACancelledRunStops(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if out, err := execute(ctx, false, "--nodes", "4"); !errors.Is(err, context.Canceled) || out != "" {
		t.Errorf("printed %q and returned %v", out, err)
	}
}
