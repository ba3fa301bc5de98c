package store

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func openBoth(t testing.TB, fs vfs.FS) (named, log *Store) {
	t.Helper()
	named = openOn(t, fs)
	log, err := named.OpenLog()
	check(t, err)
	t.Cleanup(func() { check(t, log.Close()) })
	return named, log
}

// takeImages returns the first, and a function that writes and closes both.
func takeImages(t testing.TB, named, log *Store) (*Image, func() ([]byte, error)) {
	t.Helper()
	first, second, err := NewImages(t.Context(), named, log)
	check(t, err)
	return first, func() ([]byte, error) {
		defer first.Close()
		defer second.Close()
		var out bytes.Buffer
		for _, image := range []*Image{first, second} {
			before := out.Len()
			measures, err := image.Measure(t.Context())
			if err := firstError(err, image.Copy(t.Context(), &out)); err != nil {
				return nil, err
			}
			equal(t, "measured size", measures.Bytes, int64(out.Len()-before))
		}
		return out.Bytes(), nil
	}
}

func restoreImages(t testing.TB, fs vfs.FS, dir string, images []byte) error {
	r, err := BeginRestore(dir, Options{Owner: testOwner, FS: fs})
	if err != nil {
		return err
	}
	from := bufio.NewReader(bytes.NewReader(images))
	for _, step := range []func() error{
		func() error { return r.Import(from, testOwner.Node) },
		func() error { return r.ImportLog(from, testOwner.Node) },
		func() error { return r.Edit(func(_, _ *Store) error { return nil }) },
		func() error { return r.Commit(t.Context()) },
	} {
		if err == nil {
			err = step()
		}
	}
	return errors.Join(err, r.Close())
}

func restoredFrom(t testing.TB, images []byte) (named, log *Store) {
	t.Helper()
	fs := nodeFolder(t, vfs.NewMem())
	check(t, restoreImages(t, fs, testDir, images))
	wantIntact(t, fs)
	return openBoth(t, fs)
}

func nodeFolder(t testing.TB, fs *vfs.MemFS) *vfs.MemFS {
	check(t, folder{fs: fs}.makeDir(fs.PathDir(testDir)))
	return fs
}

func wantIntact(t testing.TB, fs vfs.FS) {
	t.Helper()
	report, err := Check(t.Context(), testDir, Options{Owner: testOwner, FS: fs}, func(Progress) {})
	check(t, err)
	equal(t, "findings", report.Findings, []Finding(nil))
}

func wantStoredValue(t testing.TB, s *Store, name string, want []byte) {
	t.Helper()
	got, err := s.ReadValue(get(t, s, named(name)))
	if err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s has %d other bytes: %v", name, len(got), err)
	}
}

var sampleSizes = []int{0, 1, maxSmallValue, large, maxSmallBatch + 1}

func sampleImages(t testing.TB) []byte {
	s, log := openBoth(t, vfs.NewMem())
	put(t, s, decided("small"), []byte("hello"), true)
	put(t, s, decided("large"), randomBytes(1, large), true)
	put(t, log, decided("batch"), []byte("entries"), true)
	_, write := takeImages(t, s, log)
	images, err := write()
	check(t, err)
	return images
}

func TestAnImageKeepsWhatIsDeletedAfterItAndThenLetsGo(t *testing.T) {
	t.Parallel()
	var writes atomic.Int64
	s, log := openBoth(t, beforeWrites(vfs.NewMem(), func(op errorfs.Op) error {
		if op.Kind == errorfs.OpCreate || op.Kind == errorfs.OpLink {
			writes.Add(1)
		}
		return nil
	}))
	unfinished := fullRecord()
	unfinished.Finished = false
	put(t, s, &unfinished, []byte("x"), true)
	for i, size := range sampleSizes {
		put(t, s, decided(fmt.Sprint(i)), randomBytes(byte(i), size), true)
		put(t, log, decided(fmt.Sprint(i)), randomBytes(byte(i), size), false)
	}
	check(t, s.db.Flush())
	head, before := s.Head(), writes.Load()
	image, write := takeImages(t, s, log)
	equal(t, "files made for the images", writes.Load(), before)
	if _, _, err := NewImages(t.Context(), s, log); !errors.Is(err, ErrImageOpen) {
		t.Fatalf("a second image: %v", err)
	}

	later := decided("later")
	put(t, s, later, randomBytes(9, 10*large), true)
	b, ofLog := s.NewBatch(), log.NewBatch()
	b.Expire(later, 10*large)
	for i, size := range sampleSizes {
		b.Expire(new(get(t, s, named(fmt.Sprint(i)))), size)
		ofLog.Remove(new(get(t, log, named(fmt.Sprint(i)))))
	}
	check(t, firstError(b.Commit(true), ofLog.Commit(true), s.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false)))
	awaitValueFiles(t, s, 2) // the later one is not held
	if held, want := image.Held(), int64(maxSmallValue+large+maxSmallBatch); held < want || held > 2*want {
		t.Errorf("it holds %d bytes, want about %d", held, want)
	}
	images, err := write()
	check(t, err)
	awaitValueFiles(t, s, 0)
	awaitValueFiles(t, log, 0)

	copied, copiedLog := restoredFrom(t, images)
	equal(t, "unfinished record", get(t, copied, unfinished.ID), unfinished)
	for i, size := range sampleSizes {
		wantStoredValue(t, copied, fmt.Sprint(i), randomBytes(byte(i), size))
		wantStoredValue(t, copiedLog, fmt.Sprint(i), randomBytes(byte(i), size))
	}
	// A cursor into what was lost must find what is decided in its place.
	put(t, copied, decided("instead"), []byte{}, true)
	entries, _, err := copied.Log(s.Head(), 10)
	if err != nil || copied.Head().Epoch == head.Epoch || len(entries) != 1 || entries[0].ID != named("instead") {
		t.Errorf("the old head is followed by %v: %v", entries, err)
	}

	_, write = takeImages(t, s, log)
	images, err = write()
	check(t, err)
	copied, _ = restoredFrom(t, images)
	equal(t, "tombstone", get(t, copied, later.ID), *later)
}

func awaitValueFiles(t *testing.T, s *Store, want int) {
	t.Helper()
	for began := time.Now(); ; time.Sleep(time.Millisecond) {
		count := 0
		groups, _ := s.fs.List(s.path(valuesDir))
		for _, group := range groups {
			files, _ := s.fs.List(s.path(valuesDir, group)) // it may just have gone
			count += len(files)
		}
		if count == want {
			return
		} else if time.Since(began) > time.Minute {
			t.Fatalf("there are %d value files, want %d", count, want)
		}
	}
}

func TestTwoImagesAreOfOneMoment(t *testing.T) {
	t.Parallel()
	s, log := openBoth(t, vfs.NewMem())
	// This holds up the second image after the first has been taken.
	s.staging.Lock()
	var taking sync.WaitGroup
	var write func() ([]byte, error)
	taking.Go(func() { _, write = takeImages(t, s, log) })
	for !s.holds.isOpen() {
		time.Sleep(time.Millisecond)
	}
	put(t, s, decided("cause"), []byte{1}, true)
	put(t, log, decided("effect"), []byte{2}, true)
	s.staging.Unlock()
	taking.Wait()
	images, err := write()
	check(t, err)
	copied, copiedLog := restoredFrom(t, images)
	wantStoredValue(t, copiedLog, "effect", []byte{2})
	wantStoredValue(t, copied, "cause", []byte{1})
}

func (h *holds) isOpen() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.open
}

func TestAnImageCopiesNoDamagedValue(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(s *Store, v ValueRef) error{
		"other bytes": func(s *Store, v ValueRef) error { return s.writeFile(s.valuePath(v), make([]byte, v.Size)) },
		"shorter":     func(s *Store, v ValueRef) error { return s.writeFile(s.valuePath(v), randomBytes(1, v.Size-1)) },
		"longer":      func(s *Store, v ValueRef) error { return s.writeFile(s.valuePath(v), randomBytes(1, v.Size+1)) },
		"missing":     func(s *Store, v ValueRef) error { return s.fs.Remove(s.valuePath(v)) },
		"small":       func(s *Store, v ValueRef) error { return s.db.Set(v.key(nil), make([]byte, v.Size), nil) },
	} {
		s, log := openBoth(t, vfs.NewMem())
		r, size := decided("x"), large
		if name == "small" {
			size = 10
		}
		put(t, s, r, randomBytes(1, size), true)
		check(t, damage(s, r.Value))
		_, write := takeImages(t, s, log)
		_, err := write()
		if unread, ok := errors.AsType[*ValueError](err); !ok || !errors.Is(err, ErrDamaged) || unread.Record.ID != r.ID {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func allPaths(t testing.TB, fs vfs.FS, dir string) (paths []string) {
	entries, _ := fs.List(dir) // none for a file
	for _, name := range entries {
		paths = append(append(paths, fs.PathJoin(dir, name)), allPaths(t, fs, fs.PathJoin(dir, name))...)
	}
	slices.Sort(paths)
	return paths
}

// forBothTargets runs a test for a data folder that is absent, and for one that is an empty volume.
func forBothTargets(t *testing.T, test func(t *testing.T, newDisk func() *vfs.MemFS)) {
	for _, dir := range []string{"/node", testDir + "/lost+found"} {
		t.Run(filepath.Base(dir), func(t *testing.T) {
			t.Parallel()
			test(t, func() *vfs.MemFS {
				fs := vfs.NewCrashableMem()
				check(t, folder{fs: fs}.makeDir(dir))
				return fs
			})
		})
	}
}

func TestARestoreOnADiskThatFillsChangesNothing(t *testing.T) {
	images := sampleImages(t)
	forBothTargets(t, func(t *testing.T, newDisk func() *vfs.MemFS) {
		for at := int64(1); ; at += 7 {
			var count atomic.Int64
			disk := newDisk()
			before := allPaths(t, disk, "/node")
			err := restoreImages(t, beforeWrites(disk, func(op errorfs.Op) error {
				if op.Kind == errorfs.OpRemove || op.Kind == errorfs.OpRemoveAll || op.Kind == errorfs.OpFileClose || count.Add(1) < at {
					return nil
				}
				return syscall.ENOSPC
			}), testDir, images)
			if err == nil {
				wantIntact(t, disk)
				return
			}
			if !NoRoom(err) {
				t.Errorf("full at write %d: %v", at, err)
			}
			equal(t, fmt.Sprint("files after a failure at write ", at), allPaths(t, disk, "/node"), before)
		}
	})
}

func TestAfterAPowerLossARestoreIsWholeOrCanBeRepeated(t *testing.T) {
	images := sampleImages(t)
	forBothTargets(t, func(t *testing.T, newDisk func() *vfs.MemFS) {
		var (
			mu      sync.Mutex
			crashes []*vfs.MemFS
		)
		disk, random := newDisk(), rand.New(rand.NewPCG(1, 1))
		check(t, restoreImages(t, beforeWrites(disk, func(op errorfs.Op) error {
			mu.Lock()
			defer mu.Unlock()
			// Most writes are to the staging folder, and are alike.
			if op.Path == testDir || op.Path == "/node" || random.IntN(25) == 0 {
				crashes = append(crashes, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100 * random.IntN(2), RNG: random}))
			}
			return nil
		}), testDir, images))
		done := disk.CrashClone(vfs.CrashCloneCfg{})
		for _, fs := range append(crashes, done) {
			if _, err := fs.Stat(testDir + "/" + ownerFile); err != nil && fs != done {
				check(t, restoreImages(t, fs, testDir, images))
			}
			wantIntact(t, fs)
			s, log := openBoth(t, fs)
			wantStoredValue(t, s, "large", randomBytes(1, large))
			wantStoredValue(t, log, "batch", []byte("entries"))
		}
	})
}

func TestARestoreRefusesAFolderWithAnythingInIt(t *testing.T) {
	t.Parallel()
	dir, images := filepath.Join(t.TempDir(), "data"), sampleImages(t)
	check(t, errors.Join(os.MkdirAll(filepath.Join(dir, restoreDir), dirMode), os.WriteFile(filepath.Join(dir, "notes"), nil, 0o600)))
	if err := restoreImages(t, nil, dir, images); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "notes") {
		t.Fatal(err)
	}
	check(t, os.Remove(filepath.Join(dir, "notes")))
	r, err := BeginRestore(dir, Options{Owner: testOwner})
	check(t, err)
	_, opening := Open(dir, Options{Owner: testOwner})
	if second := restoreImages(t, nil, dir, images); !errors.Is(opening, ErrLocked) || !errors.Is(second, ErrLocked) {
		t.Errorf("during a restore, a node gets %v, and another restore %v", opening, second)
	}
	check(t, firstError(r.Close(), restoreImages(t, nil, dir, images)))
}

func TestImagesThatNoStoreWroteAreRefused(t *testing.T) {
	t.Parallel()
	item := func(key, value []byte) []byte {
		return slices.Concat(appendNumbers(nil, len(key)), key, appendNumbers(nil, len(value)), value)
	}
	withValue := func(name string, v ValueRef, data []byte) []byte {
		return append(item(recordKey(named(name)), appendRecord(nil, &Record{Value: v})), data...)
	}
	data := randomBytes(1, large)
	file := ValueRef{Size: large, place: inFile, checksum: checksum(data)}
	other := testOwner
	other.Faults = 0
	owner, err := other.encode(plainFormat)
	check(t, err)
	sound := sampleImages(t)
	for want, images := range map[string][]byte{
		"there is no format 0":        {0},
		"it has format 99":            {99},
		"without its end":             sound[:len(sound)-1],
		"a length of 1099511627776":   appendNumbers(nil, 1, 1<<40),
		`the key "a" is out of place`: slices.Concat([]byte{1}, item([]byte("b"), nil), item([]byte("a"), nil)),
		`the key "f" is out of place`: slices.Concat([]byte{1}, item([]byte("f"), nil)),
		"is malformed":                slices.Concat([]byte{1}, item(recordKey(named("x")), []byte{9})),
		"a value of 1099511627776":    slices.Concat([]byte{1}, withValue("x", ValueRef{Size: 1 << 40, place: inFile}, nil)),
		"a value of 1048576":          slices.Concat([]byte{1}, withValue("x", ValueRef{Size: 1 << 20, place: inDatabase}, nil)),
		"does not match its checksum": slices.Concat([]byte{1}, withValue("x", file, make([]byte, large))),
		"has the value of another":    slices.Concat([]byte{1}, withValue("x", file, data), withValue("y", file, data)),
		"created with t = 0":          slices.Concat([]byte{1}, item([]byte{keyOwner}, owner)),
		"has no record":               bytes.Replace(sound, recordKey(named("small")), recordKey(named("smalm")), 1),
	} {
		fs := nodeFolder(t, vfs.NewMem())
		if err := restoreImages(t, fs, testDir, images); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		equal(t, "files left", allPaths(t, fs, "/node"), []string(nil))
	}
}

func FuzzImageReader(f *testing.F) {
	s, log := openBoth(f, vfs.NewMem())
	put(f, s, new(fullRecord()), []byte("x"), true)
	_, write := takeImages(f, s, log)
	images, err := write()
	check(f, err)
	f.Add(images)
	f.Fuzz(func(_ *testing.T, data []byte) {
		if r, err := newImageReader(bufio.NewReader(bytes.NewReader(data)), testOwner); err == nil {
			_ = r.each(func(_, _ []byte, record Record) error { return r.copyValue(io.Discard, record) }) // it must only not panic
		}
	})
}
