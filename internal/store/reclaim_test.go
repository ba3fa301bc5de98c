package store

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

const mib = 1 << 20

// openReclaiming opens a store that waits for so long before it reclaims.
func openReclaiming(t testing.TB, disk vfs.FS, delay time.Duration) *Store {
	t.Helper()
	s, err := Open(testDir, Options{Owner: testOwner, FS: disk, reclaimDelay: delay})
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

func numbered(i int) string { return fmt.Sprintf("%08x", uint32(i)*2654435761) } // in no order

func numberedValue(i, size int) []byte { return bytes.Repeat([]byte{byte(i)}, size) }

// fill decides the values from first to before end.
func fill(t testing.TB, s *Store, first, end, size int) {
	t.Helper()
	for ; first < end; first += 16 {
		commit(t, s, func(b *Batch) {
			for i := first; i < min(first+16, end); i++ {
				v, err := s.Stage(numberedValue(i, size))
				check(t, err)
				r := decided(numbered(i))
				b.SetValue(r, v)
				b.Save(r)
			}
		})
	}
}

func deleteEach(t testing.TB, s *Store, first, end, step int, deletion func(*Batch, *Record)) {
	t.Helper()
	commit(t, s, func(b *Batch) {
		for i := first; i < end; i += step {
			deletion(b, new(get(t, s, named(numbered(i)))))
		}
	})
}

func wantValues(t testing.TB, s *Store, first, end, step, size int) {
	t.Helper()
	for i := first; i < end; i += step {
		value, err := s.ReadValue(get(t, s, named(numbered(i))))
		if check(t, err); !bytes.Equal(value, numberedValue(i, size)) {
			t.Fatalf("value %d has changed", i)
		}
	}
}

func awaitDatabaseBelow(t testing.TB, disk *limitedFS, limit int64) {
	t.Helper()
	await(t, func() error {
		if used := disk.usage("/" + databaseDir + "/"); used > limit {
			return fmt.Errorf("the database has %d bytes, %d of them in tables; want at most %d", used, disk.usage(".sst"), limit)
		}
		return nil
	})
}

func TestAQuietStoreReturnsTheRoomOfWhatItHasDeleted(t *testing.T) {
	const count, size = 400, 32 << 10
	for name, c := range map[string]struct {
		end, step int // of those that are deleted
		restart   bool
	}{
		"the oldest":       {count - 20, 1, false},
		"every other":      {count, 2, false},
		"before a restart": {count, 1, true},
	} {
		t.Run(name, func(t *testing.T) {
			disk, delay := newLimitedFS(vfs.NewMem(), 1<<30), time.Millisecond
			if c.restart {
				delay = time.Hour
			}
			s := openReclaiming(t, disk, delay)
			fill(t, s, 0, count, size)
			deleteEach(t, s, 0, c.end, c.step, deletions["expired"])
			if c.restart {
				check(t, s.Close())
				s = openReclaiming(t, disk, time.Millisecond)
			}
			awaitDatabaseBelow(t, disk, int64(count-c.end/c.step)*size+mib)
			if c.step == 2 {
				wantValues(t, s, 1, count, 2, size)
			}
			wantValues(t, s, c.end, count, 1, size)
			check(t, s.Close())
			wantSound(t, disk, testDir)
		})
	}
}

func TestTheRoomOfRemovedRecordsReturns(t *testing.T) {
	const count = 10_000
	disk := newLimitedFS(vfs.NewMem(), 1<<30)
	s := openReclaiming(t, disk, time.Millisecond)
	fill(t, s, 0, count, 0)
	check(t, s.db.Flush())
	before := disk.usage(".sst")
	deleteEach(t, s, 0, count, 1, (*Batch).Remove)
	await(t, func() error {
		if now := disk.usage(".sst"); now > before/20 {
			return fmt.Errorf("tables of %d bytes have become %d", before, now)
		}
		return nil
	})
}

func TestValuesThatGoInOrderAreCompactedAtMostOnce(t *testing.T) {
	const size, step, kept, count = 32 << 10, 512, 1024, 3072 // 16, 32 and 96 MiB
	disk := newLimitedFS(vfs.NewMem(), 1<<30)
	s := openReclaiming(t, disk, time.Millisecond)
	for i := 0; i < count; i += step {
		if fill(t, s, i, i+step, size); i >= kept {
			deleteEach(t, s, i-kept, i-kept+step, 1, deletions["expired"])
			awaitDatabaseBelow(t, disk, kept*size+2*mib)
		}
	}
	if rewritten := s.db.Metrics().Total().TableBytesCompacted; rewritten > count*size {
		t.Errorf("compactions have written %d MiB for %d MiB of values", rewritten/mib, count*size/mib)
	}
}

func TestAnEmptiedFolderOfValuesIsRemoved(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	fill(t, s, 0, 1, large)
	s.staging.files = filesPerGroup - 1
	fill(t, s, 1, 3, large)
	deleteEach(t, s, 0, 3, 1, (*Batch).Remove)
	await(t, func() error {
		groups, err := s.fs.List(s.path(valuesDir))
		if want := s.fs.PathBase(s.groupPath(s.epoch, 1)); err == nil && !slices.Equal(groups, []string{want}) {
			err = fmt.Errorf("the folders are %v, want only %s, which gets the next file", groups, want)
		}
		return err
	})
	fill(t, s, 3, 4, large)
}

func TestDamageAmongGarbageDoesNotFailTheStore(t *testing.T) {
	disk := vfs.NewMem()
	s := openReclaiming(t, disk, time.Hour)
	fill(t, s, 0, 20, 32<<10)
	deleteEach(t, s, 0, 1, 1, deletions["expired"])
	check(t, s.db.Flush())
	tables := s.databaseFiles("", ".sst")
	file, err := disk.OpenReadWrite(tables[len(tables)-1], vfs.WriteCategoryUnspecified)
	check(t, err)
	_, err = file.WriteAt([]byte("damage"), 100<<10)
	check(t, firstError(err, file.Close()))
	deleteEach(t, s, 1, 19, 1, deletions["expired"])
	check(t, firstError(s.reclaimGarbage(t.Context()), s.Err()))
	wantValues(t, s, 19, 20, 1, 32<<10)
}

// Each way of reclaiming deletes files, which must wait until the deletions are durable.
func TestPowerLossWhileDeletingAndReclaiming(t *testing.T) {
	t.Parallel()
	const count, size = 36, 32 << 10
	var (
		disk, random = vfs.NewCrashableMem(), rand.New(rand.NewPCG(3, 3))
		recording    atomic.Bool
		mu           sync.Mutex
		crashes      []*vfs.MemFS
	)
	s, err := Open(testDir, Options{
		Owner: testOwner, reclaimDelay: time.Hour,
		tune: func(o *pebble.Options) { o.TargetFileSizes[0] = minGarbage },
		FS: beforeWrites(disk, func(op errorfs.Op) error {
			if recording.Load() && op.Kind != errorfs.OpFileWrite && op.Kind != errorfs.OpFileClose {
				mu.Lock()
				defer mu.Unlock()
				crashes = append(crashes, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * (len(crashes) % 2), RNG: random}))
			}
			return nil
		}),
	})
	check(t, err)
	fill(t, s, 0, 1, large)
	fill(t, s, 1, count, size)
	check(t, s.db.Flush())
	recording.Store(true)
	b := s.NewBatch()
	for i := range count - 4 {
		b.Expire(new(get(t, s, named(numbered(i)))), size)
	}
	tables := len(s.databaseFiles("", ".sst"))
	check(t, b.Commit(false))
	check(t, s.dropDeadTables(t.Context(), pebble.KeyRange{Start: []byte{keyValue}, End: []byte{keyValue + 1}}))
	if s.db.Metrics().Ingest.Count == 0 {
		t.Fatalf("none of the %d tables was dropped", tables)
	}
	check(t, firstError(s.reclaimGarbage(t.Context()), s.shrinkLogs(t.Context()), s.Close()))

	for i, crash := range crashes {
		owner, err := folder{fs: crash}.readFile(s.path(ownerFile))
		check(t, err)
		s := openReclaiming(t, crash, time.Hour)
		s.sweeper.Wait()
		if expired := get(t, s, named(numbered(0))).Expired; !expired {
			wantValues(t, s, 1, count, 1, size)
		} else if !strings.Contains(string(owner), `"format": 3`) || valueFiles(t, s) > 0 {
			t.Fatalf("crash %d has deleted, with %d files left and the owner %s", i, valueFiles(t, s), owner)
		}
		wantValues(t, s, count-4, count, 1, size)
		check(t, s.Close())
		wantSound(t, crash, testDir)
	}
	t.Logf("%d crashes", len(crashes))
}
