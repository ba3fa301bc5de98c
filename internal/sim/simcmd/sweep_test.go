package simcmd

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// columns returns the named fields of each row, joined by spaces.
func columns(t *testing.T, text string, names ...string) (lines []string) {
	t.Helper()
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil || len(rows) == 0 {
		t.Fatalf("%v in:\n%s", err, text)
	}
	for _, row := range rows[1:] {
		var fields []string
		for _, name := range names {
			fields = append(fields, row[slices.Index(rows[0], name)])
		}
		lines = append(lines, strings.Join(fields, " "))
	}
	return lines
}

func readSVG(t *testing.T, path string) string {
	t.Helper()
	svg, err := os.ReadFile(path)
	if err == nil {
		err = xml.Unmarshal(svg, new(struct{}))
	}
	if err != nil {
		t.Fatal(err)
	}
	return string(svg)
}

func TestSweepWritesCSVAndSVG(t *testing.T) {
	path := filepath.Join(t.TempDir(), "bits.svg")
	out := run(t, false, "sweep", "--nodes", "400,100,200", "--faults", "1", "--profile", "lean,paper", "--svg", path)
	if got := columns(t, out, "learners"); len(got) != 6 || got[0] != "1575936" { // 96 learners × 4 symbols of 4,104 bits
		t.Errorf("learners took %q bits", got)
	}
	wantLines(t, readSVG(t, path), "lean, 1KiB: slope 1.00", "whole values, 1KiB")
}

func TestSweepTakesListsAndRanges(t *testing.T) {
	for args, want := range map[string]string{
		"--nodes 7,4..6,5":                                            "4 1 1024 none lockstep 1|5 1 1024 none lockstep 1|6 1 1024 none lockstep 1|7 2 1024 none lockstep 1",
		"--nodes 4..8:3 --faults 0":                                   "4 0 1024 none lockstep 1|7 0 1024 none lockstep 1",
		"--nodes 4 --size 0..2,1KiB..5KiB:4":                          "4 1 0 none lockstep 1|4 1 1 none lockstep 1|4 1 2 none lockstep 1|4 1 1024 none lockstep 1|4 1 4096 none lockstep 1",
		"--nodes 4 --adversary twins,silent":                          "4 1 1024 twins lockstep 1|4 1 1024 silent lockstep 1",
		"--nodes 4 --network slow --seed 8..9":                        "4 1 1024 none slow 8|4 1 1024 none slow 9",
		"--nodes 4 --seed 18446744073709551615..18446744073709551615": "4 1 1024 none lockstep 18446744073709551615",
	} {
		out := run(t, false, strings.Fields("sweep "+args)...)
		if got := strings.Join(columns(t, out, "n", "t", "size", "adversary", "network", "seed"), "|"); got != want {
			t.Errorf("%s gives %s", args, got)
		}
	}
}

func TestThePlotHasALineForEachVariedChoice(t *testing.T) {
	path := filepath.Join(t.TempDir(), "bits.svg")
	run(t, false, "sweep", "--nodes", "7,8", "--faults", "1,2", "--adversary", "none,silent", "--seed", "1..2", "--svg", path)
	wantLines(t, readSVG(t, path), "lean, 1KiB, t = 1, none", "lean, 1KiB, t = 2, silent")
	run(t, false, "sweep", "--nodes", "7", "--faults", "1,2", "--svg", path)
	wantLines(t, readSVG(t, path), "Bits against the faults tolerated")
}

// screen is standard output or standard error, and calls seen after each write.
type screen struct {
	strings.Builder
	terminal bool
	seen     func(text string)
}

func (s *screen) IsTerminal() bool { return s.terminal }

func (s *screen) Write(p []byte) (int, error) {
	n, err := s.Builder.Write(p)
	if s.seen != nil {
		s.seen(s.String())
	}
	return n, err
}

func sweepOn(ctx context.Context, out, notes *screen, asJSON bool, args string) error {
	cmd := Command(func() bool { return asJSON })
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	cmd.SetOut(out)
	cmd.SetErr(notes)
	cmd.SetArgs(strings.Fields("sweep " + args))
	return cmd.ExecuteContext(ctx)
}

func TestAnImpossibleCombinationIsSkippedWithOneNote(t *testing.T) {
	var out, notes screen
	if err := sweepOn(t.Context(), &out, &notes, false, "--nodes 4,7 --faults 2 --seed 1,2"); err != nil {
		t.Fatal(err)
	}
	if got := columns(t, out.String(), "n"); !slices.Equal(got, []string{"7", "7"}) {
		t.Errorf("it ran %q", got)
	}
	if text := notes.String(); !strings.HasPrefix(text, "Skipped n = 4, t = 2") || strings.Count(text, "\n") != 1 || strings.Contains(text, "\r") {
		t.Errorf("it noted %q", text)
	}
}

func TestAnInterruptedSweepKeepsItsRows(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	csvPath, svgPath := filepath.Join(t.TempDir(), "rows.csv"), filepath.Join(t.TempDir(), "bits.svg")
	out, notes := screen{}, screen{terminal: true}
	out.seen = func(text string) {
		if strings.Count(text, `"outcome"`) == 3 && ctx.Err() == nil {
			early, _ := os.ReadFile(csvPath)
			if got := columns(t, string(early), "n"); len(got) < 2 {
				t.Errorf("during the third row the file has %q", got)
			}
			interrupt()
		}
	}
	if err := sweepOn(ctx, &out, &notes, true, "--nodes 4..13 --csv "+csvPath+" --svg "+svgPath); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	var reports []struct{ N int }
	if err := json.Unmarshal([]byte(out.String()), &reports); err != nil || len(reports) != 3 {
		t.Errorf("%v in %s", err, out.String())
	}
	if text, _ := os.ReadFile(csvPath); !slices.Equal(columns(t, string(text), "n"), []string{"4", "5", "6"}) {
		t.Errorf("the file has:\n%s", text)
	}
	wantLines(t, readSVG(t, svgPath), "lean, 1KiB")
	wantLines(t, notes.String(), "n = 6, t = 1, 1KiB", "(2/10)", "Stopped after 3 of 10 runs")
}
