package coolcore_test

import (
	"slices"
	"testing"

	"github.com/cool-bft/cool/coolcore"
)

func TestBitsVector(t *testing.T) {
	var rows []struct {
		M, T, K                int
		Profile                coolcore.Profile
		ValueBytes             int    `json:"value_bytes"`
		SymbolBits             int    `json:"symbol_bits"`
		Symbols                uint64 `json:"phase1_symbols"`
		Match                  uint64 `json:"phase1_match"`
		Success                uint64 `json:"phase1_success"`
		Phase2, Phase3, Phase4 uint64
	}
	readVector(t, "bits.json", &rows)
	if len(rows) == 0 {
		t.Fatal("no rows")
	}
	for _, row := range rows {
		c := newCluster(t, protocol(t, row.M, row.T, row.Profile), 0)
		value := pattern(row.ValueBytes)
		c.propose(value)
		c.run()
		c.want(coolcore.Value, value)
		if k, bits := c.p.K(), 8*c.p.Code().SymbolSize(len(value)); k != row.K || bits != row.SymbolBits {
			t.Errorf("%+v: k is %d and a symbol has %d bits", row, k, bits)
		}
		want := [coolcore.Phases]uint64{
			coolcore.Phase1Symbols: row.Symbols, coolcore.Phase1Match: row.Match, coolcore.Phase1Success: row.Success,
			coolcore.Phase2: row.Phase2, coolcore.Phase3: row.Phase3, coolcore.Phase4: row.Phase4,
			coolcore.PhaseBinary: uint64(3 * row.M * (row.M - 1)), // EST, AUX and DECIDED
		}
		var recorded [coolcore.Phases]uint64
		for _, in := range c.honest {
			for phase, bits := range in.State().Bits {
				recorded[phase] += bits
			}
		}
		if c.bits != want || recorded != want {
			t.Errorf("%+v: sent %v and recorded %v, want %v", row, c.bits, recorded, want)
		}
	}
}

func TestPaperExampleVector(t *testing.T) {
	type group struct {
		Members []int
		Value   hexBytes
	}
	var example struct {
		M, T          int
		First, Second group
		Faulty        []int
		Succeeded     struct{ Phase1, Phase2, Phase3 []int } `json:"honest_with_success_1"`
		Output        hexBytes
	}
	readVector(t, "paper_example.json", &example)
	c := newCluster(t, protocol(t, example.M, example.T, coolcore.Paper), 0, example.Faulty...)
	for _, g := range []group{example.First, example.Second} {
		c.propose(g.Value, g.Members...)
		for _, i := range g.Members {
			for _, liar := range example.Faulty {
				c.flatter(liar, i, g.Value)
			}
		}
	}
	c.run()
	for i, want := range [][]int{example.Succeeded.Phase1, example.Succeeded.Phase2, example.Succeeded.Phase3} {
		if got := c.succeeded(i + 1); !slices.Equal(got, want) {
			t.Errorf("members %v passed Phase %d, want %v", got, i+1, want)
		}
	}
	c.want(coolcore.Value, example.Output)
	for _, i := range example.Second.Members {
		if got := c.nodes[i].State().Corrected; !slices.Equal(got, example.Faulty) {
			t.Errorf("member %d corrected %v, want %v", i, got, example.Faulty)
		}
	}
}

func TestRingVector(t *testing.T) {
	var ring struct {
		M, T    int
		SafeK   int `json:"safe_k"`
		UnsafeK int `json:"unsafe_k"`
		Faulty  []int
		Values  []hexBytes
	}
	readVector(t, "ring.json", &ring)
	holders := func(p *coolcore.Protocol) int {
		c := newCluster(t, p, 0, ring.Faulty...)
		for i, value := range ring.Values {
			c.propose(value, i+1)
			for _, liar := range ring.Faulty {
				c.flatter(liar, i+1, value)
			}
		}
		c.run()
		return len(c.succeeded(3))
	}
	p := protocol(t, ring.M, ring.T, coolcore.Lean)
	if got := holders(p); p.K() != ring.SafeK || got != 0 {
		t.Errorf("with k = %d, %d values survived; want k = %d and none", p.K(), got, ring.SafeK)
	}
	if got := holders(p.WithK(ring.UnsafeK)); got != len(ring.Values) {
		t.Errorf("with k = %d, %d values survived, want all", ring.UnsafeK, got)
	}
}
