package main

import (
	"context"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/cool-bft/cool/internal/config"
)

// hangups tells an operator's SIGHUP from that of a terminal that has closed.
type hangups struct {
	signals    chan os.Signal
	inTerminal bool // and not under nohup
}

func watchHangups() hangups {
	h := hangups{make(chan os.Signal, 1), hasTerminal() && !signal.Ignored(syscall.SIGHUP)}
	signal.Notify(h.signals, syscall.SIGHUP)
	return h
}

func (h hangups) terminalClosed() bool { return h.inTerminal && !hasTerminal() }

func hasTerminal() bool {
	terminal, err := os.Open("/dev/tty")
	return err == nil && terminal.Close() == nil
}

// reload passes SIGHUP on, and starts the learners that have been added. It returns how many.
func (d *dev) reload(ctx context.Context, exits chan<- exit) (started int) {
	for _, process := range d.processes {
		_ = process.Signal(syscall.SIGHUP) // it may have ended
	}
	cluster, err := config.ReadCluster(filepath.Join(d.dir, config.ClusterFileName))
	if err != nil {
		d.logger.Warn("cannot look for new learners", "error", err)
		return 0
	}
	for _, node := range cluster.IDs() {
		if _, err := os.Stat(config.NodeDir(d.dir, node)); err != nil || d.processes[node] != nil {
			continue
		}
		if err := d.start(ctx, node, exits); err != nil {
			d.logger.Warn("cannot start a new learner", "error", err)
		} else {
			started++
		}
	}
	return started
}
