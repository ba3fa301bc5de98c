package store

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

var (
	corruptions    = flag.Int("corruptions", 8, "how many flips, and how many cuts, to try on each file of a used folder")
	corruptionSeed = flag.Uint64("corruptions.seed", 1, "the seed of their places")
)

// usedFolder is a stopped node's folder, and all that the node has confirmed.
type usedFolder struct {
	files   map[string][]byte
	records []*Record
	values  map[names.ID][]byte
}

// newUsedFolder has tables from several runs. In the last, only an open instance changes.
func newUsedFolder(t *testing.T, dir string) usedFolder {
	f := usedFolder{files: map[string][]byte{}, values: map[names.ID][]byte{}}
	for run := range 4 {
		s := openDir(t, nil, dir)
		for i := 0; i < 6 && run < 2; i++ {
			r, value := decided(fmt.Sprint(run, "/", i)), randomBytes(byte(6*run+i), []int{100, 3000, large}[i%3])
			if i >= 4 {
				r = &Record{ID: r.ID, State: coolcore.State{Input: coolcore.InputGiven}}
			}
			put(t, s, r, value, true)
			f.records, f.values[r.ID] = append(f.records, r), value
		}
		if open := f.records[4]; run == 2 {
			open.State.Success[2] = bba.One
			put(t, s, open, nil, true)
		}
		check(t, s.Close())
	}
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			f.files[testDir+filepath.ToSlash(strings.TrimPrefix(path, dir))], err = os.ReadFile(path)
		}
		return err
	}))
	return f
}

// with returns the folder on a disk of its own, with one file changed, or with nil removed.
func (f usedFolder) with(t *testing.T, changed string, data []byte) vfs.FS {
	disk, files := vfs.NewMem(), maps.Clone(f.files)
	if files[changed] = data; data == nil {
		delete(files, changed)
	}
	for path, data := range files {
		check(t, disk.MkdirAll(disk.PathDir(path), dirMode))
		check(t, folder{fs: disk}.writeFile(path, data))
	}
	return disk
}

// judge reports whether damage was named, and fails on a loss that was not. Check must
// name whatever Open or a read does, and no file but the changed one.
func (f usedFolder) judge(t *testing.T, what string, disk vfs.FS, changed string) (named bool) {
	report := checkOn(t, disk, testDir)
	defer func() {
		if named && len(report.Findings) == 0 {
			t.Errorf("%s: the node meets damage, and Check finds none", what)
		}
		for _, finding := range report.Findings {
			// Nothing says which file has gone, or has been cut between two of its records.
			gone := finding.Path == disk.PathDir(changed) && !strings.Contains(what, "flipped") && !strings.HasSuffix(changed, ".sst")
			if finding.Path != changed && !gone {
				t.Errorf("%s: Check blames %+v", what, finding)
			}
		}
	}()
	isNamed := func(err error) bool {
		if err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrRefused) {
			t.Errorf("%s: the error does not say that the folder is damaged: %v", what, err)
		}
		named = named || err != nil
		return err != nil
	}
	if s, err := Open(testDir, Options{Owner: testOwner, FS: disk}); !isNamed(err) {
		s.sweeper.Wait()
		for _, want := range f.records {
			got, found, err := s.Get(want.ID)
			if isNamed(err) {
				continue
			}
			if !found || got.State.Success != want.State.Success || got.State.Outcome != want.State.Outcome {
				t.Errorf("%s: %v was silently lost or rewound", what, want.ID)
			} else if value, err := s.ReadValue(got); !isNamed(err) && !bytes.Equal(value, f.values[want.ID]) {
				t.Errorf("%s: %v has the wrong bytes", what, want.ID)
			}
		}
		_ = s.Close() // damage may have failed it
	}
	for path := range f.files {
		if _, err := disk.Stat(path); err != nil && path != changed && strings.Contains(path, valuesDir) {
			t.Errorf("%s: %s was deleted", what, path)
		}
	}
	return named
}

func TestDamageToAnyFileIsHarmlessOrNamed(t *testing.T) {
	f, random := newUsedFolder(t, t.TempDir()), rand.New(rand.NewPCG(*corruptionSeed, 0))
	if f.judge(t, "no damage", f.with(t, "", nil), "") {
		t.Fatal("the intact folder is taken for damaged")
	}
	counts := map[bool]int{}
	for _, path := range slices.Sorted(maps.Keys(f.files)) {
		try := func(what string, data []byte) { counts[f.judge(t, path+" "+what, f.with(t, path, data), path)]++ }
		try("removed", nil)
		try("emptied", []byte{})
		data := f.files[path]
		used := len(bytes.TrimRight(data, "\x00")) // a log is padded
		for i := 0; i < *corruptions && used > 0; i++ {
			// Half of the places are near the end, where damage looks like a torn write.
			at := used - 1 - random.IntN([]int{min(used, 32), used}[i%2])
			flipped := slices.Clone(data)
			flipped[at] ^= 1 << random.IntN(8)
			try(fmt.Sprint("flipped at ", at), flipped)
			try(fmt.Sprint("cut at ", at), data[:at:at])
		}
	}
	if t.Logf("%d cases were harmless, and %d named", counts[false], counts[true]); counts[false] == 0 || counts[true] == 0 {
		t.Error("that cannot be right")
	}
}

// dropWitnesses makes a folder like one that only the release of format 1 has written.
func dropWitnesses(t *testing.T, s *Store) {
	check(t, s.db.DeleteRange([]byte{keyWitness}, []byte{keyWitness + 1}, pebble.Sync))
}

func TestAFolderWithoutWitnessesIsCheckedByItsCounts(t *testing.T) {
	dir := t.TempDir()
	for run := range 3 {
		s := openDir(t, nil, dir)
		put(t, s, decided(fmt.Sprint(run)), randomBytes(1, large), true)
		dropWitnesses(t, s)
		check(t, s.Close())
	}
	manifest := slices.Max(glob(t, dir, "db/MANIFEST-*"))
	info, err := os.Stat(manifest)
	check(t, err)
	check(t, os.Truncate(manifest, info.Size()-1))
	wantError(t, failedOpen(t, dir, testOwner), ErrDamaged, "MANIFEST", "2 outcomes, and counts 3")
}

func TestAFolderThatAnOlderReleaseWroteToInBetweenOpens(t *testing.T) {
	dir := t.TempDir()
	s := openDir(t, nil, dir)
	check(t, s.db.Set([]byte{keyTotals}, appendNumbers(nil, s.totals.commit+5, 0, 0), pebble.Sync))
	check(t, s.Close())
	for run := range 2 {
		s = openDir(t, nil, dir)
		put(t, s, decided(fmt.Sprint(run)), nil, true)
		check(t, s.Close())
	}
}
