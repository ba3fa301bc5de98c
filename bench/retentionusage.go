package main

import (
	"context"
	"errors"
	"path/filepath"
	"time"

	"github.com/prometheus/procfs"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

const (
	samplePause = 250 * time.Millisecond
	// quietTime is longer than a node waits before it compacts, and then before it shrinks its logs.
	quietTime = 6 * time.Second
)

// usage is the most bytes that any one node takes.
type usage struct{ disk, memory int64 }

func peakOf(samples []usage) (peak usage) {
	for _, u := range samples {
		peak = usage{max(peak.disk, u.disk), max(peak.memory, u.memory)}
	}
	return peak
}

func (s *system) usage() (usage, error) {
	each := make([]usage, len(s.nodes))
	for i, node := range s.nodes {
		process, err := procfs.NewProc(s.servers[i].process.Pid)
		if err != nil {
			return usage{}, err
		}
		stat, statErr := process.Stat()
		disk, err := clustertest.DiskUsage(filepath.Join(config.NodeDir(s.dir, node.ID), "data"))
		if err := errors.Join(statErr, err); err != nil {
			return usage{}, err
		}
		each[i] = usage{disk, int64(stat.ResidentMemory())}
	}
	return peakOf(each), nil
}

// sampleUsage samples until stop is called, which returns at least one sample or an error.
func (s *system) sampleUsage() (stop func() ([]usage, error)) {
	var samples []usage
	stopped, ended := make(chan struct{}), make(chan error, 1)
	go func() {
		for ticks := time.Tick(samplePause); ; {
			u, err := s.usage()
			samples = append(samples, u)
			if err == nil {
				select {
				case <-ticks:
					continue
				case <-stopped:
				}
			}
			ended <- err
			return
		}
	}()
	return func() ([]usage, error) {
		close(stopped)
		err := <-ended
		return samples, err
	}
}

// settledDisk waits until the disk of a cluster without load has stopped shrinking.
func (s *system) settledDisk(ctx context.Context) (int64, error) {
	last, err := s.usage()
	for shrinking := true; shrinking && err == nil; {
		select {
		case <-time.After(quietTime):
		case <-ctx.Done():
			return 0, ctx.Err()
		}
		before := last
		last, err = s.usage()
		shrinking = last.disk < before.disk
	}
	return last.disk, err
}
