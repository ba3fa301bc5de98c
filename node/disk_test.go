package node

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/cool-bft/cool/internal/config"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

const testHangLimit = 400 * time.Millisecond

// hangingDisk holds the operations of one kind until it is released.
type hangingDisk struct {
	vfs.FS
	hangs   atomic.Bool
	release func()
}

func newHangingDisk(t *testing.T, kind errorfs.OpKind) *hangingDisk {
	released := make(chan struct{})
	d := &hangingDisk{release: sync.OnceFunc(func() { close(released) })}
	d.FS = errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == kind && d.hangs.Load() {
			select {
			case <-released:
			case <-t.Context().Done():
			}
		}
		return nil
	}))
	return d
}

func (d *hangingDisk) options() Options { return Options{fs: d, hangLimit: testHangLimit} }

// awaitHealth waits until every way of asking node 1 gives the reason, or with "", says ready.
func awaitHealth(t *testing.T, c *clustertest.Cluster, reason string) {
	t.Helper()
	conn, ready := dialAs(t, c, 1, must(config.LoadClient(c.Dir)).Key), reason == ""
	clustertest.Eventually(t, func() error {
		_, readyz := c.HTTP(1, "/readyz")
		status := must(coolv1.NewCoolServiceClient(conn).Status(clustertest.Context(t), &coolv1.StatusRequest{}))
		health := must(grpc_health_v1.NewHealthClient(conn).Check(clustertest.Context(t), &grpc_health_v1.HealthCheckRequest{}))
		switch {
		case (readyz == nil) != ready || !strings.Contains(fmt.Sprint(readyz), reason):
			return errors.Join(fmt.Errorf("/readyz does not say %q", reason), readyz)
		case status.GetReady() != ready || !strings.Contains(status.GetProblem(), reason):
			return fmt.Errorf("the status is %v", status)
		case (health.GetStatus() == grpc_health_v1.HealthCheckResponse_SERVING) != ready:
			return fmt.Errorf("the health service says %v", health)
		case (c.Metric("cool_ready", 1) == 1) != ready:
			return errors.New("cool_ready differs")
		}
		return nil
	})
}

func TestANodeWhoseDiskHangsIsNotReadyUntilItAnswers(t *testing.T) {
	t.Parallel()
	for operation, kind := range map[string]errorfs.OpKind{
		"sync": errorfs.OpFileSyncData, "write": errorfs.OpFileWrite, "stat": errorfs.OpStat,
		"open": errorfs.OpOpen, "read": errorfs.OpFileRead,
	} {
		t.Run(operation, func(t *testing.T) {
			t.Parallel()
			c, disk, value := newCluster(t, 1, config.Limits{}), newHangingDisk(t, kind), bytes.Repeat([]byte{7}, 100_000)
			first := start(t, c, 1, Options{fs: disk})
			if err := errors.Join(propose(t, dial(t, c, 1), requestsFor("old", value)...), first.Close()); err != nil {
				t.Fatal(err)
			}
			start(t, c, 1, disk.options())
			api, done := dial(t, c, 1), make(chan error)
			awaitHealth(t, c, "")
			disk.hangs.Store(true)
			go func() {
				_, err := get(t, api, "old")
				done <- errors.Join(err, propose(t, api, requestsFor("new", nil)...))
			}()
			awaitHealth(t, c, "the disk hangs: "+operation+" of ")
			if wait := c.Metric("cool_store_disk_wait_seconds"); wait < testHangLimit.Seconds() || c.Metric("cool_store_up") != 0 {
				t.Errorf("the metrics show a wait of %v s, or a working store", wait)
			}
			disk.release()
			if err := <-done; err != nil {
				t.Error(err)
			}
			awaitHealth(t, c, "")
		})
	}
}

func TestANodeAnswersAndStopsWhileAReadHoldsTheEnginesLock(t *testing.T) {
	t.Parallel()
	c, disk := newCluster(t, 1, config.Limits{}), newHangingDisk(t, errorfs.OpFileReadAt)
	// Enough records that opening the store does not bring them all into its cache.
	first, batch := start(t, c, 1, Options{fs: disk}), &coolv1.ProposeRequest{}
	for i := range 500 {
		batch.Proposals = append(batch.Proposals, &coolv1.Proposal{Tag: uint64(i), Instance: &coolv1.Instance{Name: fmt.Sprint(i)}})
	}
	must(exchange(t, dial(t, c, 1), batch))
	if err := first.Close(); err != nil {
		t.Fatal(err)
	}
	n, api := start(t, c, 1, disk.options()), dial(t, c, 1)
	awaitHealth(t, c, "")
	disk.hangs.Store(true)
	go func() {
		_, _ = api.Inspect(t.Context(), &coolv1.InspectRequest{Instance: &coolv1.Instance{Name: "300"}})
	}()
	awaitHealth(t, c, "the disk hangs: read of ")
	if got := must(api.Status(t.Context(), &coolv1.StatusRequest{})).GetOutcomes(); got != 500 {
		t.Errorf("the status has %d outcomes, and not the last figure", got)
	}
	if err := n.Reload(); err != nil { // an operator must be able to revoke a key now too
		t.Error(err)
	}
	select {
	case <-n.loads.refresh(n.engines.Load()):
		t.Error("the lock is free, so this test shows nothing")
	default:
	}
	wantCloseToGiveUp(t, c, n)
}

func wantCloseToGiveUp(t *testing.T, c *clustertest.Cluster, n *Node) {
	t.Helper()
	if err := n.Close(); err == nil || !strings.Contains(err.Error(), "the disk hangs") {
		t.Errorf("Close returned %v", err)
	}
	for _, address := range []string{c.Config.Nodes[0].Peer, c.Config.Nodes[0].Client, c.Config.Nodes[0].HTTP} {
		clustertest.Eventually(t, func() error {
			listener, err := net.Listen("tcp", address)
			if err != nil {
				return err
			}
			return listener.Close()
		})
	}
}

func TestADiskThatHangsAtTheStart(t *testing.T) {
	t.Parallel()
	hungNode := func(t *testing.T) (*clustertest.Cluster, *hangingDisk, *Node) {
		t.Parallel()
		c, disk := newCluster(t, 1, config.Limits{}), newHangingDisk(t, errorfs.OpList)
		disk.hangs.Store(true)
		n := start(t, c, 1, disk.options())
		awaitHealth(t, c, "the disk hangs: list of ")
		return c, disk, n
	}
	t.Run("and answers", func(t *testing.T) {
		c, disk, _ := hungNode(t)
		wantStatus(t, propose(t, dial(t, c, 1), requestsFor("x", nil)...), codes.Unavailable, "the disk hangs")
		disk.release()
		awaitHealth(t, c, "")
		if err := propose(t, dial(t, c, 1), requestsFor("x", nil)...); err != nil {
			t.Error(err)
		}
	})
	t.Run("and shows a damaged folder", func(t *testing.T) {
		c, disk, n := hungNode(t)
		values := disk.PathJoin(n.config().DataDir, "values")
		if err := disk.MkdirAll(values, 0o700); err != nil {
			t.Fatal(err)
		}
		disk.release()
		awaitHealth(t, c, "damaged")
		if err := disk.Remove(values); err != nil {
			t.Fatal(err)
		}
		awaitHealth(t, c, "has gone") // and is not made again
	})
	t.Run("and the node is closed", func(t *testing.T) {
		c, _, n := hungNode(t)
		wantCloseToGiveUp(t, c, n)
	})
}

func TestANodeIsNotReadyJustBecauseItsStoreHasOpenedAgain(t *testing.T) {
	t.Parallel()
	var full atomic.Bool
	disk := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if full.Load() && op.Kind == errorfs.OpFileSyncData {
			return syscall.ENOSPC
		}
		return nil
	}))
	c := newCluster(t, 1, config.Limits{})
	n, api := start(t, c, 1, Options{fs: disk}), dial(t, c, 1)
	full.Store(true)
	wantStatus(t, propose(t, api, requestsFor("x", nil)...), codes.Unavailable, "no space left")
	awaitHealth(t, c, "needs at least 2 MiB")
	if c.Metric("cool_store_disk_full") != 1 {
		t.Error("no metric says that the disk is full")
	}
	freed := time.Now()
	full.Store(false)
	if err := n.WaitReady(clustertest.Context(t)); err != nil || time.Since(freed) < minTrial {
		t.Errorf("it was ready after %v, with %v", time.Since(freed), err)
	}
}

// smallDisk says that it has little room.
type smallDisk struct {
	vfs.FS
	free atomic.Uint64
}

func (d *smallDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: d.free.Load(), TotalBytes: 1 << 40}, nil
}

func TestANodeWithNoRoomForAValueSaysWhatItNeeds(t *testing.T) {
	t.Parallel()
	c, disk, value := newCluster(t, 4, config.Limits{}), &smallDisk{FS: vfs.NewMem()}, make([]byte, 3<<20)
	disk.free.Store(10 << 20)
	start(t, c, 1, Options{fs: disk})
	for node := 2; node <= 4; node++ {
		start(t, c, node, Options{fs: vfs.NewMem()})
	}
	must(openClient(t, c).Propose(clustertest.Context(t), "large", value))
	awaitHealth(t, c, "it needs at least 11 MiB free")
	if c.Metric("cool_store_disk_full", 1) != 1 || c.Metric("cool_store_needed_bytes", 1) != 3<<20 {
		t.Error("the metrics do not say so")
	}
	disk.free.Store(11 << 20)
	awaitHealth(t, c, "")
	if got := must(get(t, dial(t, c, 1), "large")); !bytes.Equal(got, value) {
		t.Errorf("the node has %d other bytes", len(got))
	}
}

func TestStatusNamesADamagedValueUntilItIsRepaired(t *testing.T) {
	t.Parallel()
	c, value := newCluster(t, 4, config.Limits{}), bytes.Repeat([]byte{7}, 100_000)
	nodes, disks := map[int]*Node{}, map[int]vfs.FS{}
	for node := 1; node <= 4; node++ {
		disks[node] = vfs.NewMem()
		nodes[node] = start(t, c, node, Options{fs: disks[node]})
	}
	must(openClient(t, c).Propose(clustertest.Context(t), "x", value))
	for node := 1; node <= 4; node++ {
		must(get(t, dial(t, c, node), "x"))
	}
	api, values := dial(t, c, 1), disks[1].PathJoin(nodes[1].config().DataDir, "values")
	err := errors.Join(nodes[2].Close(), nodes[3].Close(), nodes[4].Close())
	if err := errors.Join(err, disks[1].RemoveAll(disks[1].PathJoin(values, must(disks[1].List(values))[0]))); err != nil {
		t.Fatal(err)
	}
	go func() { _, _ = get(t, api, "x") }() // finds the damage sooner than the scrub
	awaitDamaged := func(want string, count int) {
		t.Helper()
		clustertest.Eventually(t, func() error {
			status, got := must(api.Status(t.Context(), &coolv1.StatusRequest{})), ""
			for _, instance := range status.GetDamaged() {
				got += instance.GetName()
			}
			if got != want || int(status.GetDamagedValues()) != count || int(c.Metric("cool_store_damaged_values", 1)) != count {
				return fmt.Errorf("the status is %v", status)
			}
			return nil
		})
	}
	awaitDamaged("x", 1)
	for node := 2; node <= 4; node++ {
		start(t, c, node, Options{fs: disks[node]})
	}
	awaitDamaged("", 0)
	if got := must(get(t, api, "x")); !bytes.Equal(got, value) {
		t.Errorf("the node has %d other bytes", len(got))
	}
}

func TestATrialOutlastsAStoreThatKeepsFailing(t *testing.T) {
	const works = 5 * time.Second
	cause, now := errors.New("the cause"), time.Unix(0, 0)
	last := (*trial)(nil).next(cause, time.Hour, now)
	for range 10 {
		last = last.next(cause, works, now)
		if now = now.Add(works); !errors.Is(last.problem(now), cause) {
			t.Fatalf("a trial of %v ended before the next failure", last.length)
		}
	}
	if last.problem(now.Add(maxTrial)) != nil || last.next(cause, time.Hour, now).length != minTrial {
		t.Error("a store that works stays on trial")
	}
}
