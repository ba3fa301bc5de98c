package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/child"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/loadgen"
)

// patience is reached only by a broken cluster.
const patience = 2 * time.Minute

// A system is a fresh cluster of COOL or of a peer, with a client connected to it.
type system struct {
	name      string
	dir       string
	servers   []*server
	operation loadgen.Operation
	client    *client.Client             // nil for the peers
	ledger    *ledger                    // nil unless the operation is an append
	nodes     []config.Node              // those that run coold
	pprof     string                     // the address of one server's profiles, if it serves them
	check     func(operations int) error // if set, whether the operations so far did the work that is meant
	closers   []func()
}

// A starter fills in a system. What it leaves behind on an error is cleaned up.
type starter func(context.Context, *system) error

// withSystem keeps a system for the length of one measurement, so that none
// works in the background of another.
func withSystem[T any](ctx context.Context, b *bench, start starter, use func(*system) (T, error)) (result T, err error) {
	s := &system{dir: filepath.Join(b.dir, "cluster")}
	if err := os.Mkdir(s.dir, 0o700); err != nil {
		return result, err
	}
	defer s.close()
	if err = start(ctx, s); err == nil {
		result, err = use(s)
	}
	if err = errors.Join(err, s.crashed()); err != nil {
		return result, fmt.Errorf("%s: %w", s.name, err)
	}
	return result, nil
}

func (s *system) close() {
	for _, server := range s.servers {
		_ = server.process.Kill() // it may have ended already
	}
	for _, server := range s.servers {
		<-server.exited
	}
	for _, closer := range slices.Backward(s.closers) {
		closer()
	}
	// The sync keeps the cost of freeing the files out of the next measurement.
	if err := errors.Join(os.RemoveAll(s.dir), syncFolder(filepath.Dir(s.dir))); err != nil {
		log.Print("bench: ", err)
	}
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

type server struct {
	process *os.Process
	log     string
	exited  chan struct{}
}

// command leaves out the variables that etcd and CometBFT take as settings, which
// could give a server another folder or join it to another cluster.
func command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "ETCD_") || strings.HasPrefix(entry, "CMT") || strings.HasPrefix(entry, "TMHOME=")
	})
	return cmd
}

// spawn starts a server, which cannot outlive the benchmark.
func (s *system) spawn(procs int, program string, args ...string) error {
	output, err := os.CreateTemp(s.dir, "*.log")
	if err != nil {
		return err
	}
	defer output.Close()
	cmd := command(context.Background(), program, args...) // close ends it
	cmd.Env = append(cmd.Env, "GOMAXPROCS="+strconv.Itoa(procs))
	cmd.Stdout, cmd.Stderr = output, output
	child.DieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		return err
	}
	started := &server{process: cmd.Process, log: output.Name(), exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // any end before close is a crash
		close(started.exited)
	}()
	s.servers = append(s.servers, started)
	return nil
}

// killFirst ends the first count servers without warning.
func (s *system) killFirst(count int) {
	for _, server := range s.servers[:count] {
		_ = server.process.Kill() // it may have ended already
		<-server.exited
	}
	s.servers, s.nodes = s.servers[count:], s.nodes[count:]
}

// killLast ends the last node without warning, and returns it.
func (s *system) killLast() config.Node {
	server, node := s.servers[len(s.servers)-1], s.nodes[len(s.nodes)-1]
	_ = server.process.Kill() // it may have ended already
	<-server.exited
	s.servers, s.nodes = s.servers[:len(s.servers)-1], s.nodes[:len(s.nodes)-1]
	return node
}

// freezeFirst stops the first count servers, whose connections stay open.
func (s *system) freezeFirst(count int) error {
	for _, server := range s.servers[:count] {
		if err := server.process.Signal(syscall.SIGSTOP); err != nil {
			return err
		}
	}
	s.nodes = s.nodes[count:]
	return nil
}

func (s *system) crashed() error {
	for _, server := range s.servers {
		select {
		case <-server.exited:
			text, _ := os.ReadFile(server.log) // the crash is reported in any case
			return fmt.Errorf("a server has ended:\n%s", text[max(0, len(text)-4000):])
		default:
		}
	}
	return nil
}

// await waits until check returns nil.
func (s *system) await(ctx context.Context, check func() error) error {
	return s.poll(ctx, 50*time.Millisecond, check)
}

// poll is await with a chosen pause between the checks.
func (s *system) poll(ctx context.Context, pause time.Duration, check func() error) error {
	for deadline := time.Now().Add(patience); ; time.Sleep(pause) {
		err := check()
		if err == nil || ctx.Err() != nil || s.crashed() != nil || time.Now().After(deadline) {
			return err
		}
	}
}

// processorTime returns the seconds used so far by all servers, and by this process.
func (s *system) processorTime() (servers, client float64, err error) {
	for _, server := range s.servers {
		seconds, err := processorTime(server.process.Pid)
		if err != nil {
			return 0, 0, err
		}
		servers += seconds
	}
	client, err = processorTime(os.Getpid())
	return servers, client, err
}

func processorTime(pid int) (seconds float64, err error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return 0, err
	}
	stat, err := process.Stat()
	return stat.CPUTime(), err
}

// peakMemory returns the most bytes that any one server has had resident.
func (s *system) peakMemory() (peak uint64, err error) {
	for _, server := range s.servers {
		process, err := procfs.NewProc(server.process.Pid)
		if err != nil {
			return 0, err
		}
		status, err := process.NewStatus()
		if err != nil {
			return 0, err
		}
		peak = max(peak, status.VmHWM)
	}
	return peak, nil
}
