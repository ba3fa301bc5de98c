package store

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

func awaitRoom(t *testing.T, s *Store) {
	t.Helper()
	await(t, func() error { return firstError(s.Err(), s.Shortage()) })
}

func TestAFullDiskIsFreedByDeleting(t *testing.T) {
	const size = 32 << 10
	for name, c := range map[string]struct{ quota, restart, oldTables bool }{
		"by a running store":              {},
		"after a restart":                 {restart: true},
		"under a quota":                   {quota: true},
		"in the tables of an old release": {restart: true, oldTables: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			disk := newLimitedFS(vfs.NewMem(), 128*mib)
			disk.quota = c.quota
			disk.leave(56 * mib)
			s, err := Open(testDir, Options{Owner: testOwner, FS: disk, reclaimDelay: time.Millisecond, tune: func(o *pebble.Options) {
				if c.oldTables {
					o.Experimental.SpanPolicyFunc = nil
				}
			}})
			check(t, err)
			defer func() { check(t, s.Close()) }()
			count := 0
			for ; s.Room() == Ample; count += 4 {
				fill(t, s, count, count+4, size)
			}
			wantError(t, s.Shortage(), syscall.ENOSPC, "MiB are free")
			if c.restart {
				check(t, s.Close())
				disk.leave(0)
				s = openReclaiming(t, disk, time.Millisecond)
			}
			disk.leave(0)
			for i := 0; i < count*3/4; i += 64 {
				deleteEach(t, s, i, i+64, 1, deletions["expired"])
			}
			awaitDatabaseBelow(t, disk, int64(count)*size/4+2*mib)
			awaitRoom(t, s)
			equal(t, "reserve", disk.usage(reserveDir), int64(maxReserve))
			fill(t, s, count, count+64, size)
			wantValues(t, s, count*3/4+64, count+64, 1, size)
			check(t, s.Close())
			wantSound(t, disk, testDir)
		})
	}
}

func TestACompactionWithoutRoomWaitsForSome(t *testing.T) {
	const count, size = 96, 32 << 10
	disk := newLimitedFS(vfs.NewMem(), 1<<30)
	s := openReclaiming(t, disk, time.Hour)
	fill(t, s, 0, count, size)
	check(t, s.db.Flush())
	deleteEach(t, s, 0, count, 2, deletions["expired"])
	check(t, s.shrinkLogs(t.Context()))
	disk.leave(mib)
	check(t, firstError(s.reclaimGarbage(t.Context()), s.Err(), s.Shortage()))
	equal(t, "paused", s.scheduler.isPaused(), true)
	wantValues(t, s, 1, count, 2, size)

	disk.leave(10 * mib)
	signal(s.reclaimer.urgent)
	awaitDatabaseBelow(t, disk, count*size/2+mib)
}

func TestScatteredGarbageIsReclaimedInLittleRoom(t *testing.T) {
	const count, size = 640, 32 << 10
	disk := newLimitedFS(vfs.NewMem(), 1<<30)
	s := openReclaiming(t, disk, time.Hour)
	fill(t, s, 0, count, size)
	check(t, s.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false))
	deleteEach(t, s, 0, count, 2, deletions["expired"])
	check(t, s.shrinkLogs(t.Context()))
	disk.leave(segmentBytes + mib) // half of what remains
	signal(s.reclaimer.urgent)
	awaitDatabaseBelow(t, disk, count*size/2+mib)
	wantValues(t, s, 1, count, 2, size)
}

func TestTheLogSpendsTheNodesReserve(t *testing.T) {
	disk := newLimitedFS(vfs.NewMem(), 32*mib)
	s := openOn(t, disk)
	log, err := s.OpenLog()
	check(t, err)
	defer log.Close()
	disk.leave(0)
	var states []Room
	for i := 0; len(states) < 3; i++ {
		if fill(t, log, i, i+1, 32<<10); len(states) == 0 || states[len(states)-1] != s.Room() {
			states = append(states, s.Room())
		}
	}
	equal(t, "states", states, []Room{Ample, Short, Scarce})
}

func TestAShortageEndsOnlyWithRoomToSpare(t *testing.T) {
	for _, quota := range []bool{false, true} {
		disk := newLimitedFS(vfs.NewMem(), 1<<30)
		disk.quota = quota
		s := openOn(t, disk)
		s.stop() // the test restores the reserve itself
		s.workers.Wait()
		disk.leave(0)
		fill(t, s, 0, 16, 32<<10)
		const needed = maxReserve/reserveFiles + reopenRoom
		wantError(t, s.Shortage(), syscall.ENOSPC, fmt.Sprint(needed/mib, " MiB"))
		for _, free := range []int64{needed - 1, needed} {
			disk.leave(free)
			check(t, s.options.reserve.restore())
			equal(t, fmt.Sprint("ample with ", free), s.Room() == Ample, free == needed)
		}
	}
}

func TestAStoreDoesWithoutAReserveThatItCannotHave(t *testing.T) {
	disk := vfs.NewMem()
	check(t, firstError(disk.MkdirAll(testDir, dirMode), folder{fs: disk}.writeFile(disk.PathJoin(testDir, reserveDir), nil)))
	s := openOn(t, disk)
	check(t, s.Shortage())
	fill(t, s, 0, 1, 10)
}
