package sim

import (
	"context"
	"fmt"
	"io"
	"runtime/debug"

	"github.com/cool-bft/cool/coolcore"
)

// Tally sums up many runs.
type Tally struct {
	Runs     int
	Outcomes [coolcore.NoAgreement + 1]int
	Paths    [Paths]int // runs that reached each
}

// Run plays c and counts it. The error is a [*Violation], or else tells of a
// panic or a wrong c.
func (t *Tally) Run(c Config) (result Result, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	t.Runs++
	if result, err = Run(context.Background(), c); err != nil {
		return result, err
	}
	t.Outcomes[result.Outcome]++
	for p := range t.Paths {
		if result.Paths.Has(Path(p)) {
			t.Paths[p]++
		}
	}
	if result.Violation != nil {
		return result, result.Violation
	}
	return result, nil
}

// Print writes the tally as a table, for runs of the log or else of named instances.
func (t *Tally) Print(out io.Writer, ofLog bool) {
	if ofLog {
		fmt.Fprintf(out, "%10d  executions of the log\n", t.Runs)
	} else {
		fmt.Fprintf(out, "%10d  executions: %d value, %d no agreement, %d pending\n",
			t.Runs, t.Outcomes[coolcore.Value], t.Outcomes[coolcore.NoAgreement], t.Outcomes[coolcore.Pending])
	}
	for p, runs := range t.Paths {
		if Path(p).OfLog() == ofLog || runs > 0 {
			fmt.Fprintf(out, "%10d  %v\n", runs, Path(p))
		}
	}
}
