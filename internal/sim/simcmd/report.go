package simcmd

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sim"
)

// report is one run beside its yardsticks. Its JSON fields are supported for ever.
type report struct {
	Outcome    string            `json:"outcome"`
	Nodes      int               `json:"n"`
	Faults     int               `json:"t"`
	Members    int               `json:"members"`
	K          int               `json:"k"`
	Profile    coolcore.Profile  `json:"profile"`
	Size       int               `json:"size"`
	SymbolBits int               `json:"symbol_bits"`
	Adversary  sim.Adversary     `json:"adversary"`
	Network    sim.Network       `json:"network"`
	Seed       uint64            `json:"seed"`
	Faulty     []int             `json:"faulty"`
	Rounds     int               `json:"rounds"`
	Bits       map[string]uint64 `json:"bits"`
	TotalBits  uint64            `json:"total_bits"`
	PaperBits  uint64            `json:"paper_bits"`
	WholeBits  uint64            `json:"whole_value_bits"`
	LowerBound uint64            `json:"lower_bound_bits"`
	Violation  string            `json:"violation,omitempty"`

	result sim.Result
	paper  [coolcore.Phases]formula
}

// formula is the paper's count for one phase.
type formula struct {
	text string
	bits uint64
}

func measure(ctx context.Context, c sim.Config) (*report, error) {
	p, err := c.Protocol()
	if err != nil {
		return nil, err
	}
	result, err := sim.Run(ctx, c)
	if err != nil {
		return nil, err
	}
	n, length := uint64(c.Nodes), 8*uint64(c.Size)
	r := &report{
		Outcome: result.Outcome.String(), Nodes: c.Nodes, Faults: c.Faults, Members: p.Members(), K: p.K(),
		Profile: c.Profile, Size: c.Size, SymbolBits: 8 * p.Code().SymbolSize(c.Size),
		Adversary: result.Config.Adversary, Network: result.Config.Network, Seed: c.Seed,
		Faulty: append([]int{}, result.Faulty...), Rounds: result.Rounds, Bits: map[string]uint64{},
		WholeBits: n * (n - 1) * length, LowerBound: n * length,
		result: result, paper: paperFormulas(c, p.Members()),
	}
	for phase, bits := range result.Bits {
		r.Bits[coolcore.Phase(phase).String()] = bits
		r.TotalBits += bits
		r.PaperBits += r.paper[phase].bits
	}
	if result.Violation != nil {
		r.Violation = result.Violation.Error()
	}
	return r, nil
}

// paperSymbol returns the paper's k and c.
func paperSymbol(members, faults, size int) (k int, bits uint64) {
	k = faults/5 + 1
	least := (float64(faults)/5 + 1) * math.Log2(float64(members+1))
	return k, uint64(math.Ceil(max(8*float64(size), least) / float64(k)))
}

func paperFormulas(c sim.Config, members int) (f [coolcore.Phases]formula) {
	_, symbol := paperSymbol(members, c.Faults, c.Size)
	m, links := uint64(members), uint64(members*(members-1))
	f[coolcore.Phase1Symbols] = formula{"2c·m(m−1)", 2 * symbol * links}
	f[coolcore.Phase1Success] = formula{"m(m−1)", links}
	f[coolcore.Phase2] = formula{"≤ m(m−1)", links}
	f[coolcore.Phase3] = formula{"≤ m(m−1)", links}
	f[coolcore.PhaseBinary] = formula{"O(mt)", 0}
	f[coolcore.Phase4] = formula{"≤ c·m(m−1)", symbol * links}
	if c.Leader != 0 {
		f[coolcore.PhaseBroadcast] = formula{"ℓ(m−1)", 8 * uint64(c.Size) * (m - 1)}
	}
	if c.Nodes > members {
		f[coolcore.PhaseLearners] = formula{"c·m(n−m)", symbol * m * uint64(c.Nodes-members)}
	}
	return f
}

func (r *report) broken() error {
	if r.result.Violation == nil {
		return nil
	}
	return fmt.Errorf("%w; this is a bug in the protocol or its simulator: please report it with %v", r.result.Violation, r.result.Config)
}

func writeJSON(out io.Writer, v any) error {
	return json.NewEncoder(out).Encode(v)
}

func (r *report) print(out io.Writer) error {
	var b strings.Builder
	fmt.Fprintf(&b, "cluster   n = %d, t = %d, committee m = %d, profile %v\n", r.Nodes, r.Faults, r.Members, r.Profile)
	fmt.Fprintf(&b, "value     %s, ℓ = %s bits; k = %d, symbols of %s bits\n",
		config.FormatSize(r.Size), comma(8*uint64(r.Size)), r.K, comma(uint64(r.SymbolBits)))
	fmt.Fprintf(&b, "run       adversary %s, network %s, seed %d\n", r.Adversary, r.Network, r.Seed)
	if len(r.Faulty) > 0 {
		passed := r.result.Passed
		fmt.Fprintf(&b, "faulty    %s (their bits are not counted)\n", sim.Ranges(r.Faulty))
		fmt.Fprintf(&b, "passed    Phase 1: %s; Phase 2: %s; Phase 3: %s\n", sim.Ranges(passed[0]), sim.Ranges(passed[1]), sim.Ranges(passed[2]))
	}
	fmt.Fprintf(&b, "outcome   %s, after %d rounds\n\n", strings.ReplaceAll(r.Outcome, "_", " "), r.Rounds)

	row := func(name, sent, paper, note string) {
		fmt.Fprintln(&b, strings.TrimRight(fmt.Sprintf("%-15s %17s %17s  %s", name, sent, paper, note), " "))
	}
	row("phase", "bits sent", "paper", "formula")
	for phase, f := range r.paper {
		paper := ""
		if f.bits > 0 {
			paper = comma(f.bits)
		}
		row(coolcore.Phase(phase).String(), comma(r.result.Bits[phase]), paper, f.text)
	}
	k, symbol := paperSymbol(r.Members, r.Faults, r.Size)
	row("total", comma(r.TotalBits), comma(r.PaperBits), fmt.Sprintf("with k = %d, c = %s", k, comma(symbol)))
	fmt.Fprintln(&b)
	fmt.Fprintf(&b, "whole values    %17s  ℓ·n(n−1)%s\n", comma(r.WholeBits), r.against(r.WholeBits))
	fmt.Fprintf(&b, "lower bound     %17s  nℓ%s\n", comma(r.LowerBound), r.against(r.LowerBound))
	_, err := io.WriteString(out, b.String())
	return err
}

func (r *report) against(yardstick uint64) string {
	if yardstick == 0 {
		return ""
	}
	return fmt.Sprintf("; this run sent %.3g times that", float64(r.TotalBits)/float64(yardstick))
}

func comma(n uint64) string { return humanize.Comma(int64(n)) }
