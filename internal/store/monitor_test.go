package store

import (
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func (m *Monitor) isRunning(path string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for e := m.running.Front(); e != nil; e = e.Next() {
		if e.Value.(operation).path == path {
			return true
		}
	}
	return false
}

func TestTheMonitorSeesEveryOperation(t *testing.T) {
	var monitor Monitor
	var seen atomic.Int64
	disk := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		// A renaming operation is reported under its old path, and monitored under its new one.
		renames := op.Kind == errorfs.OpRename || op.Kind == errorfs.OpReuseForWrite
		if seen.Add(1); monitor.Longest().Operation == "" || !renames && !monitor.isRunning(op.Path) {
			t.Errorf("operation %d on %s could hang unseen", op.Kind, op.Path)
		}
		return nil
	}))
	for _, name := range []string{"first", "second"} {
		s, err := Open(testDir, Options{Owner: testOwner, FS: disk, Monitor: &monitor})
		check(t, err)
		put(t, s, decided(name), make([]byte, large), true)
		_, err = s.ReadValue(get(t, s, named("first")))
		check(t, firstError(err, s.db.Flush(), s.Close()))
	}
	if equal(t, "what is left running", monitor.Longest(), Wait{}); seen.Load() == 0 {
		t.Error("the disk was not used")
	}
}

func TestAValueIsWrittenAndSyncedInBoundedSteps(t *testing.T) {
	var syncs atomic.Int64
	disk := folder{fs: beforeWrites(vfs.NewMem(), func(op errorfs.Op) error {
		if isSync(op) {
			syncs.Add(1)
		}
		return nil
	})}
	data := make([]byte, maxTransfer+1)
	data[maxTransfer] = 7
	check(t, disk.writeFile("value", data))
	equal(t, "syncs", syncs.Load(), int64(2))
	got, err := disk.readFile("value")
	check(t, err)
	equal(t, "checksum", checksum(got), checksum(data))
}

func TestOnlyAnIdleStoreProbesItsDisk(t *testing.T) {
	var broken atomic.Bool
	s := openOn(t, beforeWrites(vfs.NewMem(), func(op errorfs.Op) error {
		if broken.Load() && isSync(op) {
			return syscall.EIO
		}
		return nil
	}))
	put(t, s, decided("a"), nil, true)
	broken.Store(true)
	s.probe()
	check(t, s.Err())
	s.probe()
	wantError(t, s.Err(), syscall.EIO, syncedFile)
}

func TestAStoreThatRanOutOfRoomStaysClosedUntilThereIsSome(t *testing.T) {
	var room atomic.Int64 // the largest file that fits
	room.Store(1 << 30)
	memory := vfs.NewMem()
	s := openOn(t, beforeWrites(memory, func(op errorfs.Op) error {
		if info, err := memory.Stat(op.Path); err == nil && isSync(op) && info.Size() >= room.Load() {
			return syscall.ENOSPC
		}
		return nil
	}))
	put(t, s, decided("kept"), nil, true)
	room.Store(0)
	b := s.NewBatch()
	b.Save(decided("refused"))
	wantError(t, b.Commit(true), syscall.ENOSPC)
	check(t, s.Close())

	room.Store(reopenRoom / 2) // enough to open
	_, err := s.Reopen()
	wantError(t, err, syscall.ENOSPC, "2 MiB")
	if _, err := memory.Stat(s.path(roomFile)); err == nil {
		t.Error("the trial write was left behind")
	}

	room.Store(2 * reopenRoom)
	again, err := s.Reopen()
	check(t, err)
	get(t, again, named("kept"))
	check(t, again.Close())
}
