package simcmd

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/cool-bft/cool/coolcore"
)

// rows takes a sweep's reports as they finish. What has been added is written, and is whole after end.
type rows interface {
	add(r *report) error
	end() error
}

type csvRows struct {
	out   *csv.Writer
	begun bool
}

func (c *csvRows) add(r *report) error {
	row := strings.Fields(fmt.Sprintln(r.Nodes, r.Faults, r.Members, r.K, r.Profile, r.Size, r.SymbolBits,
		r.Adversary, r.Network, r.Seed, r.Outcome, r.Rounds, r.TotalBits, r.PaperBits, r.WholeBits, r.LowerBound))
	for _, bits := range r.result.Bits {
		row = append(row, strconv.FormatUint(bits, 10))
	}
	return c.write(row)
}

func (c *csvRows) end() error { return c.write() }

func (c *csvRows) write(rows ...[]string) error {
	if !c.begun {
		header := strings.Fields("n t members k profile size symbol_bits adversary network seed outcome rounds" +
			" total_bits paper_bits whole_value_bits lower_bound_bits")
		for phase := range coolcore.Phases {
			header = append(header, coolcore.Phase(phase).String())
		}
		c.begun, rows = true, append([][]string{header}, rows...)
	}
	return c.out.WriteAll(rows)
}

// jsonRows writes one array on one line.
type jsonRows struct {
	out   io.Writer
	begun bool
}

func (j *jsonRows) add(r *report) error {
	text, err := json.Marshal(r)
	if err != nil {
		return err
	}
	before := "["
	if j.begun {
		before = ","
	}
	j.begun = true
	_, err = fmt.Fprintf(j.out, "%s%s", before, text)
	return err
}

func (j *jsonRows) end() error {
	rest := "[]"
	if j.begun {
		rest = "]"
	}
	_, err := fmt.Fprintln(j.out, rest)
	return err
}
