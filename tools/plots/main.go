// Plots measures the complexity of the protocol with the simulator. In the
// folder that it is given, it draws img/*.svg and fills in the tables of
// complexity.md.
package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/cool-bft/cool/internal/sim"
	"github.com/cool-bft/cool/internal/sim/chart"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: plots DOCS_FOLDER")
		os.Exit(2)
	}
	if err := run(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, "plots:", err)
		os.Exit(1)
	}
}

// figure is the result of one study: charts by file name, and a table.
type figure struct {
	charts map[string]*chart.Chart
	table  [][]string
}

func (f *figure) row(cells ...string) { f.table = append(f.table, cells) }

func (f *figure) markdown() string {
	var b strings.Builder
	for i, cells := range f.table {
		fmt.Fprintf(&b, "| %s |\n", strings.Join(cells, " | "))
		if i == 0 {
			fmt.Fprintf(&b, "|%s\n", strings.Repeat(" --- |", len(cells)))
		}
	}
	return b.String()
}

func run(dir string) error {
	path := filepath.Join(dir, "complexity.md")
	data, err := os.ReadFile(path)
	if err == nil {
		err = os.MkdirAll(filepath.Join(dir, "img"), 0o777)
	}
	if err != nil {
		return err
	}
	page := string(data)
	for _, study := range studies {
		fmt.Println("measuring", study.name)
		var lab lab
		f := study.run(&lab)
		if lab.err != nil {
			return lab.err
		}
		for name, c := range f.charts {
			if err := c.Save(filepath.Join(dir, "img", name+".svg")); err != nil {
				return err
			}
		}
		if page, err = fill(page, study.name, f.markdown()); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	return os.WriteFile(path, []byte(page), 0o666)
}

// fill replaces what stands between a table's two marks.
func fill(page, name, table string) (string, error) {
	opening, closing := "<!-- table: "+name+" -->\n", "<!-- end -->"
	before, rest, opened := strings.Cut(page, opening)
	_, after, closed := strings.Cut(rest, closing)
	if !opened || !closed {
		return "", fmt.Errorf("the marks %q and %q are missing", opening, closing)
	}
	return before + opening + table + closing + after, nil
}

// lab runs executions until one fails.
type lab struct{ err error }

func (l *lab) run(c sim.Config) sim.Result {
	if l.err != nil {
		return sim.Result{}
	}
	result, err := sim.Run(context.Background(), c)
	if err == nil && result.Violation != nil {
		err = result.Violation
	}
	if err != nil {
		l.err = fmt.Errorf("%v: %w", c, err)
	}
	return result
}

func (l *lab) bits(c sim.Config) (total float64) {
	for _, bits := range l.run(c).Bits {
		total += float64(bits)
	}
	return total
}
