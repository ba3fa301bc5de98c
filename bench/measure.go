package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/pprof"
	"strings"
	"sync"
	"time"

	"github.com/cool-bft/cool/internal/loadgen"
)

// A sample is what one load cost one system.
type sample struct {
	loadgen.Result
	cost       cost
	traffic    loadgen.Traffic // zero for the peers
	peakMemory uint64
}

func (s sample) milliseconds() float64 { return s.Percentile(50).Seconds() * 1e3 }

// The bytes of one operation, and the peak memory, in MiB.
func (s sample) wireMiB() float64     { return s.traffic.Wire / float64(s.Operations()) / mib }
func (s sample) protocolMiB() float64 { return s.traffic.Protocol / float64(s.Operations()) / mib }
func (s sample) memoryMiB() float64   { return float64(s.peakMemory) / mib }

// measure returns a function that applies a load to a fresh system, and records
// its cost under the name of the work.
func (b *bench) measure(ctx context.Context, work string, start starter, load loadgen.Load) func() (sample, error) {
	load.Timeout = patience
	return func() (sample, error) {
		return withSystem(ctx, b, start, func(s *system) (sample, error) {
			warm, err := loadgen.Run(ctx, warmUp(load), s.operation)
			if err != nil {
				return sample{}, fmt.Errorf("warm-up: %w", err)
			}
			measured, err := b.apply(ctx, work, s, load)
			if err == nil && s.check != nil {
				err = s.check(warm.Operations() + measured.Operations())
			}
			if err == nil && load.Duration > 0 {
				b.report.addCost(work, s.name, measured.cost)
			}
			return measured, err
		})
	}
}

// A trial is a load on a kind of COOL cluster.
type trial struct {
	cluster cluster
	load    loadgen.Load
}

// measureOurs is measure on this build alone.
func (b *bench) measureOurs(ctx context.Context, work string, c cluster, load loadgen.Load) func() (sample, error) {
	return func() (sample, error) {
		s, err := b.measure(ctx, work, b.startCOOL(c), load)()
		if err == nil {
			b.taken[trial{c, load}] = s
		}
		return s, err
	}
}

// reference saves time by reusing a sample of this repeat. It is for rows without
// a target, since the two sides may then be minutes apart.
func (b *bench) reference(ctx context.Context, work string, c cluster, load loadgen.Load) (sample, error) {
	if s, ok := b.taken[trial{c, load}]; ok {
		return s, nil
	}
	return b.measureOurs(ctx, work, c, load)()
}

// warmUp returns a part of a load. One of a single value is too slow for that,
// and gets a small value to open the connections.
func warmUp(load loadgen.Load) loadgen.Load {
	if load.Count == 1 {
		load.Size = kib
	}
	load.Duration, load.Count = load.Duration/4, min(load.Count, 1)
	return load
}

func (b *bench) apply(ctx context.Context, work string, s *system, load loadgen.Load) (sample, error) {
	before, err := loadgen.SettledTraffic(ctx, s.nodes, settleTime)
	if err != nil {
		return sample{}, err
	}
	runtime.GC() // of what the other side's client left
	finishProfiles, err := b.startProfiles(ctx, work, s, load.Duration)
	if err != nil {
		return sample{}, err
	}
	// The count starts with the first operation, when the values have been made.
	var serversBefore, clientBefore float64
	var startErr error
	start := sync.OnceFunc(func() { serversBefore, clientBefore, startErr = s.processorTime() })
	result, err := loadgen.Run(ctx, load, func(ctx context.Context, name string, value []byte) error {
		start()
		return s.operation(ctx, name, value)
	})
	_, clientAfter, clientErr := s.processorTime()
	if err := errors.Join(startErr, err, clientErr, finishProfiles()); err != nil {
		return sample{}, err
	}
	after, trafficErr := loadgen.SettledTraffic(ctx, s.nodes, settleTime)
	serversAfter, _, serversErr := s.processorTime()
	peak, memoryErr := s.peakMemory()
	each := 1e6 / float64(result.Operations())
	return sample{
		Result: result, traffic: after.Since(before), peakMemory: peak,
		cost: cost{servers: (serversAfter - serversBefore) * each, client: (clientAfter - clientBefore) * each},
	}, errors.Join(trafficErr, serversErr, memoryErr)
}

// settleTime bounds the wait for the slower members to end their instances.
const settleTime = 20 * time.Second

var notInFileName = regexp.MustCompile(`[^a-z0-9.]+`)

// startProfiles profiles the client and one server (of etcd, the leader) for the
// whole seconds of a timed load, if profiles are wanted.
func (b *bench) startProfiles(ctx context.Context, work string, s *system, length time.Duration) (finish func() error, err error) {
	if b.profiles == "" || s.pprof == "" || length < time.Second {
		return func() error { return nil }, nil
	}
	client, err := os.Create(b.profilePath(work, s, "client"))
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(client); err != nil {
		return nil, errors.Join(err, client.Close())
	}
	fetched := make(chan error, 1)
	query := fmt.Sprintf("profile?seconds=%d", length/time.Second)
	go func() { fetched <- b.saveProfile(ctx, work, s, "server", query) }()
	return func() error {
		pprof.StopCPUProfile()
		return errors.Join(client.Close(), <-fetched)
	}, nil
}

// saveProfile keeps one of the server's profiles, if profiles are wanted.
func (b *bench) saveProfile(ctx context.Context, work string, s *system, kind, query string) error {
	if b.profiles == "" {
		return nil
	}
	return download(ctx, "http://"+s.pprof+"/debug/pprof/"+query, b.profilePath(work, s, kind))
}

func (b *bench) profilePath(work string, s *system, kind string) string {
	name := strings.ToLower(fmt.Sprint(work, " ", s.name, " ", b.repeat+1, " ", kind, ".prof"))
	return filepath.Join(b.profiles, notInFileName.ReplaceAllString(name, "-"))
}

func download(ctx context.Context, url, path string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return err
	}
	request.Close = true // the next cluster has the same ports
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s: %s", url, response.Status, body)
	}
	return os.WriteFile(path, body, 0o644)
}
