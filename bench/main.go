// Bench measures COOL in turn with its peers, and prints the medians, the ratios
// and the targets as Markdown. Run it with `make bench`. It needs Linux, etcd
// from Debian's etcd-server package, and the CometBFT that tools/cometbft pins.
// Every server that it loads is one that it started on loopback.
//
// It exits with 1 if something could not be measured. A missed target is only
// reported, since it depends on the machine.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/compare"
)

// bench is the settings and the results of one run.
type bench struct {
	coold, etcd, cometBFT string // programs
	coolctl               string // for its command serve
	release               string // another coold to compare with, or none
	dir                   string
	profiles              string
	procs                 int
	repeats               int
	retentionBytes        int64 // 0 for the default
	quick                 bool

	basePort   int
	repeat     int              // the one in progress, from 0
	taken      map[trial]sample // of this build, in this repeat
	report     report
	comparison compare.Table
}

func main() {
	log.SetFlags(0)
	var b bench
	flag.StringVar(&b.coold, "coold", "bin/coold", "the coold `program`")
	flag.StringVar(&b.coolctl, "coolctl", "bin/coolctl", "the coolctl `program`")
	flag.StringVar(&b.release, "release", "", "also measure each row on this coold `program`, and compare the two")
	flag.StringVar(&b.etcd, "etcd", "etcd", "the etcd `program`")
	flag.StringVar(&b.cometBFT, "cometbft", ".tools/cometbft", "the CometBFT `program`")
	flag.StringVar(&b.dir, "dir", "bin", "a `folder` on the disk to measure, with 8 GiB free")
	flag.StringVar(&b.profiles, "profiles", "", "keep CPU profiles of the timed loads in this `folder`; this slows them")
	flag.IntVar(&b.procs, "procs", runtime.GOMAXPROCS(0), "GOMAXPROCS of every server, on both sides")
	flag.IntVar(&b.repeats, "repeats", 0, "repeats of each row (default 1 to 5, by the row)")
	flag.BoolVar(&b.quick, "quick", false, "one repeat, shorter loads, and no cluster above 7 nodes")
	flag.Func("retention-size", "the `size` of all that the row retention writes (default 10GiB)", func(text string) (err error) {
		b.retentionBytes, err = config.ParseSize(text)
		return err
	})
	only := flag.String("only", "", "the `rows` to run, separated by commas: "+experimentNames())
	liar := flag.String(liarFlag, "", "for the benchmark's own use: misbehave as the node in this `folder`")
	misdeed := flag.String(faultFlag, string(lying), "for the benchmark's own use: the `fault` of that node")
	flag.Parse()

	chosen, err := choose(*only)
	if err == nil && (b.procs < 1 || b.repeats < 0 || flag.NArg() > 0) {
		err = errors.New("-procs and -repeats must be above 0, and there are no arguments")
	}
	if err != nil {
		log.Print("bench: ", err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	if *liar != "" {
		err = lie(ctx, *liar, fault(*misdeed))
	} else {
		err = b.run(ctx, chosen)
	}
	stop()
	if err != nil {
		log.Fatal("bench: ", err)
	}
}

func (b *bench) run(ctx context.Context, chosen []experiment) (err error) {
	if b.release != "" {
		// A wrong path would otherwise read as a release that fails every row.
		if _, err := exec.LookPath(b.release); err != nil {
			return err
		}
	}
	if b.profiles != "" {
		if err := os.MkdirAll(b.profiles, 0o755); err != nil {
			return err
		}
	}
	if b.dir, err = os.MkdirTemp(b.dir, "bench-data-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	base, release, err := clustertest.ReservePorts()
	if err != nil {
		return err
	}
	defer release()
	b.basePort = base

	setting := b.describeSetting(ctx)
	start := time.Now()
	err = b.repeatAll(ctx, chosen)
	fmt.Printf("%s The run took %v.\n\n%s", setting, time.Since(start).Round(time.Second), b.report.markdown())
	if b.release != "" {
		fmt.Print("\n", b.comparison.Markdown())
	}
	return err
}

// repeatAll goes round the experiments, so that a slow minute of the machine
// spoils one repeat of many rows and not every repeat of one.
func (b *bench) repeatAll(ctx context.Context, chosen []experiment) error {
	failures := make([]error, len(chosen))
	for more := true; more; b.repeat++ {
		more, b.taken = false, map[trial]sample{}
		for i, e := range chosen {
			repeats := cmp.Or(b.repeats, pick(b, e.repeats, 1))
			if b.repeat >= repeats || failures[i] != nil {
				continue
			}
			more = true
			start := time.Now()
			err := e.run(ctx, b)
			if ctx.Err() != nil {
				return errors.New("interrupted")
			}
			if err != nil {
				failures[i] = fmt.Errorf("%s: %w", e.name, err)
				b.report.note(fmt.Sprintf("**`%s` failed in repeat %d**, so its rows are incomplete.", e.name, b.repeat+1))
			}
			log.Printf("%s %d/%d: %.1f s", e.name, b.repeat+1, repeats, time.Since(start).Seconds())
		}
	}
	return errors.Join(failures...)
}

// pick returns the setting of a full run or of a quick one.
func pick[T any](b *bench, full, quick T) T {
	if b.quick {
		return quick
	}
	return full
}

// inTurn measures two sides, and changes with each repeat which goes first.
func inTurn[T any](b *bench, ours, theirs func() (T, error)) (T, T, error) {
	sides := [2]func() (T, error){ours, theirs}
	var results [2]T
	var err error
	for i := 0; i < len(sides) && err == nil; i++ {
		side := (i + b.repeat) % len(sides)
		results[side], err = sides[side]()
	}
	return results[0], results[1], err
}
