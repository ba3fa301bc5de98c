// Soak plays the directed scenarios and then random executions, for a time or a
// count. It exits with 1 if any fails.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/sim"
)

func main() {
	var s soak
	flag.Uint64Var(&s.first, "seed", 1, "the first seed")
	flag.IntVar(&s.runs, "runs", 0, "stop after this many random executions")
	flag.IntVar(&s.patience, "failures", 10, "stop after this many failures")
	flag.StringVar(&s.until, "until", "", "stop once one of these guarantees, separated by a comma and a space, is broken")
	flag.StringVar(&s.profile, "profile", "", "give every run this profile")
	flag.BoolVar(&s.single, "single", false, "play only the runs of one instance, which have even numbers")
	flag.BoolVar(&s.log, "log", false, "play runs of the ordered log, in place of named instances")
	limit := flag.Duration("for", 0, "stop after this long (default 1m, unless -runs is given)")
	flag.Parse()
	if s.profile != "" && s.forced.UnmarshalText([]byte(s.profile)) != nil || flag.NArg() > 0 || s.runs < 0 || s.patience < 1 || *limit < 0 {
		flag.Usage()
		os.Exit(2)
	}
	if *limit == 0 && s.runs == 0 {
		*limit = time.Minute
	}
	debug.SetGCPercent(1600) // almost nothing outlives a run
	if !s.run(*limit) {
		os.Exit(1)
	}
}

type soak struct {
	first    uint64
	runs     int
	patience int
	until    string
	single   bool
	log      bool
	profile  string
	forced   coolcore.Profile
	tally    sim.Tally
	failures int
}

func (s *soak) run(limit time.Duration) bool {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	for _, scenario := range sim.Scenarios {
		if s.log == (scenario.Config.Entries > 0) {
			s.play(scenario.Config, "--scenario "+scenario.Name)
		}
	}
	s.tally = sim.Tally{}
	start, reported := time.Now(), time.Now()
	for seed := s.first; ctx.Err() == nil && s.failures < s.patience; seed++ {
		if s.runs > 0 && s.tally.Runs == s.runs || limit > 0 && time.Since(start) >= limit {
			break
		}
		if s.single && seed%2 == 1 {
			continue
		}
		c, flags := sim.Random(seed), fmt.Sprint("--replay ", seed)
		if s.log {
			c, flags = sim.RandomLog(seed), fmt.Sprint("--replay-log ", seed)
		}
		if s.profile != "" {
			c.Profile, flags = s.forced, flags+" --profile "+s.profile
		}
		s.play(c, flags)
		if time.Since(reported) >= time.Minute {
			reported = time.Now()
			fmt.Fprintf(os.Stderr, "%d executions so far\n", s.tally.Runs)
		}
	}
	s.tally.Print(os.Stdout, s.log)
	fmt.Printf("%10d  failures, from seed %d on, in %v\n", s.failures, s.first, time.Since(start).Round(time.Second))
	return s.failures == 0
}

func (s *soak) play(c sim.Config, flags string) {
	if s.failures == s.patience {
		return
	}
	if _, err := s.tally.Run(c); err != nil {
		s.failures++
		fmt.Printf("FAIL %v\n  in %v\n  replay: go run ./cmd/coolctl sim %s --trace\n", err, c, flags)
		if v, ok := errors.AsType[*sim.Violation](err); ok && slices.Contains(strings.Split(s.until, ", "), string(v.Guarantee)) {
			s.patience = s.failures
		}
	}
}
