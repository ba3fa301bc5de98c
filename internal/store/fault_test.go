package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// beforeWrites calls hook before each operation that changes or syncs anything.
// An error from hook is the operation's. The reserve is left out, since it holds nothing.
func beforeWrites(fs vfs.FS, hook func(errorfs.Op) error) vfs.FS {
	return errorfs.Wrap(reuseInSteps{fs}, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsRead || op.Kind == errorfs.OpFilePreallocate || strings.Contains(op.Path, "/"+reserveDir) {
			return nil
		}
		return hook(op)
	}))
}

// reuseInSteps avoids MemFS.ReuseForWrite, which takes a read lock twice, and so deadlocks
// with a CrashClone that another goroutine begins in between.
type reuseInSteps struct{ vfs.FS }

func (fs reuseInSteps) ReuseForWrite(oldName, newName string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if err := fs.Rename(oldName, newName); err != nil {
		return nil, err
	}
	return fs.OpenReadWrite(newName, category)
}

func isSync(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData || op.Kind == errorfs.OpFileSyncTo
}

// A crash is a disk after a power loss, and the commits that it may hold.
type crash struct {
	disk        *vfs.MemFS
	least, most uint64
	when        string
}

// crashes runs work, and returns what a power loss before each write would leave.
func (w *workload) crashes(disk *vfs.MemFS, random *rand.Rand, kept []int, work func(vfs.FS)) []crash {
	var (
		mu  sync.Mutex
		all []crash
	)
	work(beforeWrites(disk, func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		for _, percent := range kept {
			c := crash{least: w.acknowledged.Load()}
			c.disk = disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: random})
			c.most = w.started.Load()
			c.when = fmt.Sprintf("power loss at operation %d on %s, with %d%% of unsynced data kept", op.Kind, op.Path, percent)
			all = append(all, c)
		}
		return nil
	}))
	return all
}

func TestPowerLossAtEveryWrite(t *testing.T) {
	t.Parallel()
	w, random := newWorkload(24), rand.New(rand.NewPCG(1, 1))
	crashes := w.crashes(vfs.NewCrashableMem(), random, []int{0, 50, 100}, func(fs vfs.FS) { check(t, w.run(fs)) })
	for _, c := range crashes {
		w.verify(t, c.disk, c.least, c.most, c.when)
	}
	t.Logf("%d crashes", len(crashes))
}

func TestPowerLossDuringRecovery(t *testing.T) {
	t.Parallel()
	w, random := newWorkload(24), rand.New(rand.NewPCG(2, 2))
	crashes := w.crashes(vfs.NewCrashableMem(), random, []int{50}, func(fs vfs.FS) { check(t, w.run(fs)) })
	count := 0
	for i := 0; i < len(crashes); i += 31 {
		first := crashes[i]
		recovery := func(fs vfs.FS) {
			s, err := openSmall(fs)
			check(t, err)
			s.sweeper.Wait()
			check(t, s.Close())
		}
		for _, second := range w.crashes(first.disk, random, []int{50}, recovery) {
			w.verify(t, second.disk, first.least, first.most, first.when+", then "+second.when)
			count++
		}
	}
	t.Logf("%d crashes", count)
}

func TestFailureAtEveryWrite(t *testing.T) {
	for name, fault := range map[string]struct {
		err     error
		advice  string
		applies func(errorfs.Op) bool
		lasts   bool
	}{
		"the disk fills up": {syscall.ENOSPC, "make room", func(errorfs.Op) bool { return true }, true},
		"one sync fails":    {syscall.EIO, "check the disk", isSync, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorkload(16)
			for at := int64(1); ; at++ {
				var count atomic.Int64
				disk := vfs.NewCrashableMem()
				err := w.run(beforeWrites(disk, func(op errorfs.Op) error {
					if !fault.applies(op) {
						return nil
					}
					if n := count.Add(1); n == at || n > at && fault.lasts {
						return fault.err
					}
					return nil
				}))
				when := fmt.Sprint("failure of operation ", at)
				if count.Load() < at {
					check(t, err)
					t.Logf("%d failures", at-1)
					return
				}
				if !errors.Is(err, fault.err) || errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), fault.advice) {
					t.Fatalf("%s: got %v, want the cause and the remedy", when, err)
				}
				least, most := w.acknowledged.Load(), w.started.Load()
				w.verify(t, disk.CrashClone(vfs.CrashCloneCfg{}), least, most, when+", then power loss")
				w.verify(t, disk, least, most, when)
			}
		})
	}
}

func TestFailedStoreServesAndWritesNothing(t *testing.T) {
	var full atomic.Bool
	var writes atomic.Int64
	s := openOn(t, beforeWrites(vfs.NewMem(), func(op errorfs.Op) error {
		writes.Add(1)
		if isSync(op) && full.Swap(false) {
			return syscall.ENOSPC
		}
		return nil
	}))
	full.Store(true)
	r, b := decided("lost"), s.NewBatch()
	b.Save(r)
	errs := map[string]error{"Commit": b.Commit(true), "Err": s.Err()}
	before := writes.Load()
	b.Save(decided("later"))
	errs["a later Commit"] = b.Commit(true)
	_, _, errs["Get"] = s.Get(r.ID)
	_, _, errs["Has"] = s.Has(r.ID)
	_, _, errs["List"] = s.List(names.ID{}, 10, false)
	_, _, errs["Log"] = s.Log(Cursor{}, 10)
	_, errs["Unfinished"] = s.Unfinished(names.ID{}, 10)
	_, errs["Stage"] = s.Stage(make([]byte, large))
	for call, err := range errs {
		if !NoRoom(err) {
			t.Errorf("%s returned %v, want the failure", call, err)
		}
	}
	equal(t, "head", s.Head().Position, uint64(0))
	check(t, s.Close())
	equal(t, "writes after the failure", writes.Load()-before, int64(0))
}

func TestStageWithoutRoomCleansUp(t *testing.T) {
	var full atomic.Bool
	s := openOn(t, beforeWrites(vfs.NewMem(), func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWriteAt && full.Load() {
			return syscall.ENOSPC
		}
		return nil
	}))
	full.Store(true)
	if _, err := s.Stage(make([]byte, large)); !NoRoom(err) {
		t.Fatalf("got %v, want no room", err)
	}
	equal(t, "files", valueFiles(t, s), 0)
	full.Store(false)
	put(t, s, decided("fits"), make([]byte, large), true)
}

// Pebble publishes a commit before its sync has ended.
func TestOutcomeIsHiddenDuringItsSync(t *testing.T) {
	var armed atomic.Bool
	var s *Store
	var listed, logged []Entry
	var err error
	s = openOn(t, beforeWrites(vfs.NewMem(), func(op errorfs.Op) error {
		if isSync(op) && armed.Swap(false) {
			for len(listed) == 0 && err == nil {
				listed, _, err = s.List(names.ID{}, 10, false)
			}
			logged, _, _ = s.Log(Cursor{}, 10)
		}
		return nil
	}))
	armed.Store(true)
	put(t, s, decided("a"), []byte("value"), true)
	check(t, err)
	equal(t, "list", listed, []Entry{{ID: named("a"), Outcome: coolcore.Pending}})
	equal(t, "log", logged, []Entry{})
}
