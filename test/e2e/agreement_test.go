package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestEqualInputsAreDecidedAndSurviveARestart(t *testing.T) {
	atFourAndSeven(t, func(t *testing.T, n, _ int) {
		c := clustertest.New(t, timeless(n)).Up()
		values := map[string]value{"empty": newValue(t, 1, 0), "small": newValue(t, 2, 1000), "large": newValue(t, 3, 3<<20+1)}
		for name, v := range values {
			submit(c, name, v)
			wantReport(t, c.Ctl(decided, propose(name, v)...), v)
			wantAt(t, c, c.Nodes(), v, name)
		}

		c.Kill()
		c.Up()
		for name, v := range values {
			wantAt(t, c, c.Nodes(), v, name)
			wantReport(t, c.Ctl(decided, "get", name, "--json"), v)
			wantReport(t, c.Ctl(otherValue, "propose", "--name", name, "another", "--json"), v)
		}
	})
}

func TestMembersWithOddInputsRecoverTheValue(t *testing.T) {
	for _, profile := range []coolcore.Profile{coolcore.Lean, coolcore.Paper} {
		t.Run(profile.String(), func(t *testing.T) {
			atFourAndSeven(t, func(t *testing.T, n, faults int) {
				options := timeless(n)
				options.Profile = profile
				c := clustertest.New(t, options).Up()
				v := newValue(t, 1, 1<<20)
				for odd := 1; odd <= faults; odd++ {
					submit(c, "x", newValue(t, byte(1+odd), 1<<20-odd+1), odd)
				}
				wantReport(t, c.Ctl(decided, propose("x", v, clustertest.Range(faults+1, n)...)...), v)
				wantAt(t, c, c.Nodes(), v, "x")

				r := wantBits(t, c, map[string]uint64{"phase3": uint64(n * (n - 1))}, "x")
				// In the paper profile the holders' symbols are there from Phase 1.
				least := uint64(faults*(n-faults)) * r.SymbolBits
				if got := r.Bits["phase4"]; profile == coolcore.Lean && got < least {
					t.Errorf("Phase 4 sent %d bits, and the holders alone owe %d", got, least)
				}
			})
		})
	}
}

func TestMembersWithNoInputRecoverTheValue(t *testing.T) {
	atFourAndSeven(t, func(t *testing.T, n, faults int) {
		c := clustertest.New(t, config.InitOptions{Nodes: n, InputWait: 24 * time.Hour}).Up()
		v := newValue(t, 1, 1<<20)
		wantReport(t, c.Ctl(decided, propose("x", v, clustertest.Range(faults+1, n)...)...), v)
		wantAt(t, c, c.Nodes(), v, "x")
		if bits := sentBits(c, "phase1_symbols", clustertest.Range(1, faults)...); bits > uint64(faults*(n-1)) {
			t.Errorf("members with no input sent %d bits of symbols", bits)
		}
	})
}

func TestAnEvenSplitGivesNoAgreement(t *testing.T) {
	atFourAndSeven(t, func(t *testing.T, n, _ int) {
		c := clustertest.New(t, timeless(n)).Up()
		submit(c, "x", newValue(t, 1, 100_000), clustertest.Range(1, n/2)...)
		r := parse(t, c.Ctl(noAgreement, propose("x", newValue(t, 2, 100_000), clustertest.Range(n/2+1, n)...)...))
		if r.Outcome != "no_agreement" {
			t.Errorf("the outcome is %q", r.Outcome)
		}
		wantNoAgreementAt(t, c, c.Nodes(), "x")

		c.Kill()
		c.Up()
		wantNoAgreementAt(t, c, c.Nodes(), "x")
	})
}

func TestDeadMembersCostNoTimeout(t *testing.T) {
	atFourAndSeven(t, func(t *testing.T, n, faults int) {
		c := clustertest.New(t, timeless(n)).Up()
		dead, alive := clustertest.Range(1, faults), clustertest.Range(faults+1, n)
		c.Kill(dead...)
		v := newValue(t, 1, 1<<20)
		wantReport(t, c.Ctl(decided, propose("x", v)...), v)
		wantAt(t, c, alive, v, "x")

		c.Start(dead...)
		wantAt(t, c, dead, v, "x")
	})
}

func TestBitsAreThePapers(t *testing.T) {
	text, err := os.ReadFile("../../testdata/bits.json")
	if err != nil {
		t.Fatal(err)
	}
	var rows []map[string]any
	if err := json.Unmarshal(text, &rows); err != nil {
		t.Fatal(err)
	}
	ran := 0
	for _, row := range rows {
		number := func(key string) uint64 { return uint64(row[key].(float64)) }
		if m := number("m"); number("value_bytes") != 1<<20 || m != 16 && m != 31 {
			continue
		}
		ran++
		t.Run(fmt.Sprintf("n=%v/%v", row["m"], row["profile"]), func(t *testing.T) {
			options := timeless(int(number("m")))
			if err := options.Profile.UnmarshalText([]byte(row["profile"].(string))); err != nil {
				t.Fatal(err)
			}
			c := clustertest.New(t, options).Up()
			v := newValue(t, 1, 1<<20)
			submit(c, "x", v)
			wantAt(t, c, c.Nodes(), v, "x")

			want := map[string]uint64{}
			for _, phase := range []string{"phase1_symbols", "phase1_match", "phase1_success", "phase2", "phase3", "phase4"} {
				want[phase] = number(phase)
			}
			r := wantBits(t, c, want, "x")
			if uint64(r.K) != number("k") || uint64(r.T) != number("t") || r.SymbolBits != number("symbol_bits") {
				t.Errorf("inspect gives %+v, want %v", r, row)
			}
			clustertest.Eventually(t, func() error {
				if wire := uint64(8 * c.Metric("cool_wire_sent_bytes_total")); wire < want["phase1_symbols"] {
					return fmt.Errorf("only %d bits were written to connections", wire)
				}
				return nil
			})
		})
	}
	if ran != 4 {
		t.Errorf("found %d of the 4 cases", ran)
	}
}
