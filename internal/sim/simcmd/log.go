package simcmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/sim"
)

// logReport is a run of the ordered log. Its JSON fields are supported for ever.
type logReport struct {
	Nodes     int    `json:"n"`
	Faults    int    `json:"t"`
	Seed      uint64 `json:"seed"`
	Faulty    []int  `json:"faulty"`
	Rounds    int    `json:"log_rounds"`
	Violation string `json:"violation,omitempty"`
}

func simulateLog(cmd *cobra.Command, c sim.Config, asJSON bool) error {
	result, err := sim.Run(cmd.Context(), c)
	if err != nil {
		return err
	}
	r := logReport{Nodes: c.Nodes, Faults: c.Faults, Seed: c.Seed, Faulty: append([]int{}, result.Faulty...), Rounds: result.Rounds}
	if result.Violation != nil {
		r.Violation = result.Violation.Error()
	}
	if out := cmd.OutOrStdout(); asJSON {
		err = writeJSON(out, r)
	} else {
		_, err = fmt.Fprintf(out, "%v\nThe log had %d rounds, and its last client was answered after %v.\n", result.Config, r.Rounds, result.Elapsed)
	}
	if result.Violation != nil {
		return result.Violation
	}
	return err
}
