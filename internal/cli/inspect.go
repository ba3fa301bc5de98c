package cli

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/coolcore"
)

func (a *app) inspectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inspect NAME",
		Short: "Show what each member had, said and sent, phase by phase",
		Long: `Show each node's record of an instance, the bits sent in each phase, and how the
outcome came about. The outcome has the support of t+1 members; each record is its
node's own word. Exits 0 whatever the outcome.`,
		Example: "  coolctl inspect release-1.4\n  coolctl inspect release-1.4 --json | jq .bits",
	}
	in := a.takeInstance(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return a.online(quickTimeout, func(ctx context.Context, c *client.Client) error {
			report, err := c.Inspect(ctx, in.Name, client.Leader(in.Leader))
			if err != nil {
				return err
			}
			e := explainer{c.Cluster(), *in, report}
			cause, notes := e.askCause(ctx, c), e.explanation()
			if cause != "" {
				notes = slices.Insert(notes, 0, capital(cause)+".")
			}
			if a.json {
				a.out.json(inspectionOf(e, cause, notes))
			} else {
				e.print(a.out)
				a.out.notes(notes)
			}
			return nil
		})
	}
	return cmd
}

func (e explainer) print(out *stream) {
	headline := map[client.Outcome]string{
		client.Pending:     out.paint(yellow, "no outcome yet"),
		client.NoAgreement: out.paint(red, "no agreement"),
		client.Value:       out.paint(green, "decided") + ", " + showSize(e.Size),
		client.Expired:     out.paint(red, "expired") + ", " + showSize(e.Size),
	}
	out.printf("%s: %s\n", e.in, headline[e.Outcome])
	out.printf("n = %d, t = %d, k = %d, %s profile", e.cluster.Nodes, e.cluster.Faults, e.cluster.Pieces, e.cluster.Profile)
	if e.SymbolBits > 0 {
		out.printf(", symbols of %s bits", showBits(e.SymbolBits))
	}
	if path := pathOf(e.Outcome, e.Fast); path != "" {
		out.printf(", %s path", path)
	}
	out.printf("\n")
	if len(e.nodes(func(r client.Record) bool { return r.Known })) > 0 {
		rows := [][]string{{"NODE", "INPUT", "MATCHED", "PHASES 1-3", "ROUNDS", "OUTCOME", "TOOK", "BITS SENT"}}
		for _, r := range e.Records {
			rows = append(rows, e.row(r))
		}
		out.printf("\n")
		out.table(rows)
		if e.Outcome != client.Expired {
			out.printf("\n")
			e.printBars(out)
		}
	}
}

func (e explainer) row(r client.Record) []string {
	node := strconv.Itoa(r.Node)
	if r.Err != nil {
		return []string{node, "(no answer)"}
	}
	if r.Outcome == client.Expired {
		return []string{node, "-", "-", "-", "-", r.Outcome.String(), "-", "-"}
	}
	input, matched, success := r.Input, "-", []string{"-", "-", "-"}
	switch {
	case r.Node > e.cluster.Members:
		input = "learner"
	case r.Input == "given":
		input, matched = showSize(r.InputSize), fmt.Sprintf("%d/%d", len(r.Matched), e.cluster.Members)
	case r.LateInput != "":
		input = lateInputs[r.LateInput].cell
	case e.lacksRecord(r):
		input = "no record"
	}
	for i, bit := range r.Success {
		success[i] = map[bool]string{false: "0", true: "1"}[bit]
	}
	outcome, took := r.Outcome.String(), "-"
	if r.Outcome == client.Pending {
		outcome += " (" + r.Stage + ")"
	}
	if !r.StartedAt.IsZero() && !r.DecidedAt.Before(r.StartedAt) {
		took = r.DecidedAt.Sub(r.StartedAt).Round(100 * time.Microsecond).String()
	}
	return []string{node, input, matched, strings.Join(success, " "), strconv.Itoa(r.Rounds), outcome, took, showBits(sum(r.Bits))}
}

func pathOf(outcome client.Outcome, fast bool) string {
	switch {
	case outcome == client.Pending, outcome == client.Expired:
		return ""
	case fast:
		return "fast"
	default:
		return "ordinary"
	}
}

func sum(bits map[string]uint64) (total uint64) {
	for _, count := range bits {
		total += count
	}
	return total
}

func showBits(bits uint64) string { return humanize.Comma(int64(min(bits, math.MaxInt64))) }

// printBars uses a logarithmic scale, on which single bits show beside megabits.
func (e explainer) printBars(out *stream) {
	const width = 40
	total := sum(e.Bits)
	digits := max(len(showBits(total)), len("BITS"))
	out.printf("%s\n", out.paint(bold, fmt.Sprintf("%-14s  %*s  (log scale)", "PHASE", digits, "BITS")))
	for phase := range coolcore.Phase(coolcore.Phases) {
		bits := e.Bits[phase.String()]
		out.printf("%-14s  %*s", phase, digits, showBits(bits))
		if bits > 0 {
			length := math.Ceil(width * math.Log1p(float64(bits)) / math.Log1p(float64(total)))
			out.printf("  %s", out.paint(cyan, strings.Repeat("█", int(length))))
		}
		out.printf("\n")
	}
	out.printf("%-14s  %*s", "total", digits, showBits(total))
	if !e.Complete {
		out.printf("  (some records are missing or unfinished)")
	}
	out.printf("\n")
}

type inspectionJSON struct {
	outcomeJSON
	N           int               `json:"n"`
	T           int               `json:"t"`
	K           int               `json:"k"`
	Members     int               `json:"members"`
	Profile     string            `json:"profile"`
	Path        string            `json:"path,omitempty"`
	SymbolBits  uint64            `json:"symbol_bits"`
	Bits        map[string]uint64 `json:"bits"`
	TotalBits   uint64            `json:"total_bits"`
	Complete    bool              `json:"complete"`
	Explanation []string          `json:"explanation"`
	Nodes       []recordJSON      `json:"nodes"`
}

type recordJSON struct {
	Node       int               `json:"node"`
	Error      string            `json:"error,omitempty"`
	Outcome    string            `json:"outcome,omitempty"`
	Stage      string            `json:"stage,omitempty"`
	Input      string            `json:"input,omitempty"`
	InputSize  *int              `json:"input_size,omitempty"`
	LateInput  string            `json:"late_input,omitempty"`
	Fetched    bool              `json:"fetched,omitempty"`
	Success    []bool            `json:"success,omitempty"`
	Matched    []int             `json:"matched,omitempty"`
	Mismatched []int             `json:"mismatched,omitempty"`
	Corrected  []int             `json:"corrected,omitempty"`
	Heard      []int             `json:"heard,omitempty"`
	Rounds     int               `json:"rounds"`
	Path       string            `json:"path,omitempty"`
	Finished   bool              `json:"finished"`
	Bits       map[string]uint64 `json:"bits,omitempty"`
	Timeouts   map[string]int    `json:"timeouts,omitempty"`
	StartedAt  time.Time         `json:"started_at,omitzero"`
	DecidedAt  time.Time         `json:"decided_at,omitzero"`
}

func inspectionOf(e explainer, cause string, notes []string) inspectionJSON {
	out := inspectionJSON{
		outcomeJSON: outcomeOf(e.in, e.Outcome, e.Size),
		N:           e.cluster.Nodes, T: e.cluster.Faults, K: e.cluster.Pieces, Members: e.cluster.Members, Profile: e.cluster.Profile,
		SymbolBits: e.SymbolBits, Bits: e.Bits, TotalBits: sum(e.Bits), Complete: e.Complete, Explanation: notes,
		Path: pathOf(e.Outcome, e.Fast),
	}
	if e.Outcome == client.Pending {
		out.WaitingFor = join(cause, e.waitingFor())
	}
	for _, r := range e.Records {
		if r.Err != nil {
			out.Nodes = append(out.Nodes, recordJSON{Node: r.Node, Error: r.Err.Error()})
			continue
		}
		record := recordJSON{
			Node: r.Node, Outcome: r.Outcome.String(), Stage: r.Stage, Input: r.Input, Success: r.Success,
			Matched: r.Matched, Mismatched: r.Mismatched, Corrected: r.Corrected, Heard: r.Heard, Rounds: r.Rounds,
			Finished: r.Finished, Bits: r.Bits, Timeouts: r.Timeouts, StartedAt: r.StartedAt, DecidedAt: r.DecidedAt,
			LateInput: r.LateInput, Fetched: r.Fetched, Path: pathOf(r.Outcome, r.Fast),
		}
		if r.Input == "given" {
			record.InputSize = &r.InputSize
		} else if e.lacksRecord(r) {
			record.Input = "unknown"
		}
		out.Nodes = append(out.Nodes, record)
	}
	return out
}
