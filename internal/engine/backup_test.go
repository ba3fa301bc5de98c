package engine

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/backup"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/store"
)

// unlinked keeps an idle log from speaking to the harness, which runs no other.
type unlinked struct{ Links }

func (unlinked) Reachable(int) bool { return false }

// withBackups runs a test of node 1, which gets an idle log.
func withBackups(t *testing.T, s setup, prepare func(*host), test func(*cluster, Backup)) {
	run(t, s, func(c *cluster) {
		if prepare != nil {
			c.crash(1)
			prepare(c.hosts[1])
			c.start(1)
		}
		data, err := store.Open("log", store.Options{FS: vfs.NewMem()})
		protocols, protocolErr := sequencer.NewProtocols(c.protocol.Config(), order.NewRules(c.protocol.Members(), c.protocol.Config().Faults))
		machine, machineErr := NewMachine(StateMachine{Snapshot: func(io.Writer) error { return nil }})
		if err := errors.Join(err, protocolErr, machineErr); err != nil {
			c.t.Fatal(err)
		}
		log, err := NewLog(LogOptions{
			Options:   Options{Self: 1, Store: data, Links: unlinked{}, Logger: hclog.NewNullLogger(), Metrics: metrics.New(c.protocol, 1)},
			Protocols: protocols, Settings: config.Log{}.WithDefaults(), Machine: machine,
		})
		if err != nil {
			c.t.Fatal(err)
		}
		var running sync.WaitGroup
		defer running.Wait()
		ctx, cancel := context.WithCancel(c.t.Context())
		defer cancel()
		running.Go(func() { _ = log.Run(ctx) })
		test(c, Backup{Named: c.engine(1), Log: log, Header: backup.Header{Node: 1}})
	})
}

// begin starts a backup, which waits for its reader.
func (c *cluster) begin(b Backup) (from io.Reader, ended <-chan error) {
	r, w := io.Pipe()
	result := make(chan error, 1)
	go func() { result <- b.Run(c.t.Context(), w) }()
	synctest.Wait()
	return r, result
}

func verified(from io.Reader) (backup.Header, error) {
	r, err := backup.NewReader(from)
	if err != nil {
		return backup.Header{}, err
	}
	return r.Header, r.Verify()
}

var alone = setup{config: coolcore.Config{Nodes: 1}}

func TestABackupHasAnOutcomeThatWasToldBeforeItWasWritten(t *testing.T) {
	withBackups(t, setup{}, nil, func(c *cluster, b Backup) {
		time.Sleep(time.Second) // for the fast path
		unwritten := 0
		for i := range uint64(8) {
			c.decideAtAll(name(int(i)), []byte("x"))
			if c.engine(1).disk.Outcomes() == i {
				unwritten++
			}
			from, _ := c.begin(b)
			if h, err := verified(from); err != nil || h.Outcomes != i+1 {
				c.t.Fatalf("the backup has %d of %d outcomes: %v", h.Outcomes, i+1, err)
			}
		}
		if unwritten == 0 {
			c.t.Error("every outcome was written before it was told")
		}
	})
}

// throttled takes so many bytes a second.
type throttled struct {
	from io.Reader
	rate int
}

func (r throttled) Read(data []byte) (int, error) {
	n, err := r.from.Read(data[:min(len(data), r.rate)])
	time.Sleep(time.Duration(n) * time.Second / time.Duration(r.rate))
	return n, err
}

func TestABackupEndsForACallerThatIsTooSlow(t *testing.T) {
	withBackups(t, alone, nil, func(c *cluster, b Backup) {
		c.decideAtAll(name(1), valueOf(1, 5<<20))
		_, ended := c.begin(b)
		if _, second := c.begin(b); !errors.Is(<-second, ErrBusy) {
			c.t.Error("a second backup is not refused")
		}
		c.decideAtAll(name(2), []byte("the node goes on"))
		if began, err := time.Now(), <-ended; !errors.Is(err, ErrBackupEnded) || time.Since(began) > backupPatience {
			c.t.Errorf("a caller that reads nothing gets %v after %v", err, time.Since(began))
		}
		for rate, want := range map[int]error{backupRate / 4: ErrBackupEnded, backupRate: nil} {
			from, ended := c.begin(b)
			if _, err := verified(throttled{from, rate}); !errors.Is(err, want) || !errors.Is(<-ended, want) {
				c.t.Errorf("a caller of %d bytes a second gets %v", rate, err)
			}
		}
	})
}

func TestAStalledBackupDoesNotKeepANodeFromStopping(t *testing.T) {
	withBackups(t, alone, nil, func(c *cluster, b Backup) {
		began := time.Now()
		from, ended := c.begin(b)
		c.crash(1)
		if _, err := verified(from); !errors.Is(err, ErrStopped) || !errors.Is(<-ended, ErrStopped) || time.Since(began) > time.Second {
			c.t.Errorf("after %v the caller gets %v", time.Since(began), err)
		}
	})
}

// tightDisk says how much room it has.
type tightDisk struct {
	vfs.FS
	free *atomic.Uint64
}

func (d tightDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: d.free.Load(), TotalBytes: 1 << 40}, nil
}

func TestOnAFullDiskABackupRunsUntilItKeepsRoomFromTheNode(t *testing.T) {
	var free atomic.Uint64
	free.Store(1 << 30)
	tighten := func(h *host) { h.wrap = func(fs vfs.FS) vfs.FS { return tightDisk{fs, &free} } }
	withBackups(t, alone, tighten, func(c *cluster, b Backup) {
		c.decideAtAll(name(1), valueOf(1, 1<<20))
		time.Sleep(time.Second) // the instance leaves memory
		free.Store(0)
		from, _ := c.begin(b)
		if _, err := verified(throttled{from, 1 << 20}); err != nil {
			c.t.Fatal(err)
		}

		free.Store(1 << 30)
		_, ended := c.begin(b)
		data := c.engine(1).disk.store // which is idle
		record, _, err := data.Get(name(1))
		batch := data.NewBatch()
		batch.Expire(&record, record.Value.Size)
		if err := errors.Join(err, batch.Commit(true)); err != nil {
			c.t.Fatal(err)
		}
		if time.Sleep(time.Second); len(ended) > 0 {
			c.t.Fatalf("with room to spare: %v", <-ended)
		}
		free.Store(store.SpareBytes)
		if err := <-ended; !errors.Is(err, ErrBackupEnded) || !strings.Contains(err.Error(), "1 MiB of deleted data") {
			c.t.Error(err)
		}
	})
}
