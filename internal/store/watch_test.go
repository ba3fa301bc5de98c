package store

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/dirlock"
	"github.com/cool-bft/cool/internal/names"
)

func TestAFolderThatGoesAwayFailsTheStoreAndIsNotMadeAgain(t *testing.T) {
	for name, lose := range map[string]func(dir, older string) error{
		"renamed":       func(string, string) error { return nil },
		"unmounted":     func(dir, _ string) error { return os.Mkdir(dir, dirMode) },
		"an older copy": func(dir, older string) error { return os.Rename(older, dir) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			root := t.TempDir()
			dir, older, away := filepath.Join(root, "data"), filepath.Join(root, "older"), filepath.Join(root, "away")
			check(t, openDir(t, nil, dir).Close())
			check(t, os.CopyFS(older, os.DirFS(dir)))
			s := openDir(t, nil, dir)
			put(t, s, decided("kept"), nil, true)
			check(t, os.Rename(dir, away))
			check(t, lose(dir, older))
			select {
			case <-s.Failed():
			case <-time.After(time.Minute):
				t.Fatal("the store goes on")
			}
			if check(t, s.Close()); !strings.Contains(s.Err().Error(), "has gone") {
				t.Errorf("it failed with %v", s.Err())
			}

			before := contents(t, root)
			if again, err := s.Reopen(); err == nil {
				again.Close()
				t.Fatal("it was reopened without its data")
			}
			equal(t, "folders", contents(t, root), before)

			check(t, os.RemoveAll(dir))
			check(t, os.Rename(away, dir))
			again, err := s.Reopen()
			check(t, err)
			defer again.Close()
			get(t, again, named("kept"))
		})
	}
}

func TestAPartOfTheFolderThatGoesAwayFailsTheStoreAndIsNotMadeAgain(t *testing.T) {
	for _, pattern := range []string{"db/*.log", valuesDir} {
		t.Run(pattern, func(t *testing.T) {
			t.Parallel()
			dir, away := t.TempDir(), filepath.Join(t.TempDir(), "away")
			s := openDir(t, nil, dir)
			put(t, s, decided("kept"), make([]byte, large), true)
			part := slices.Max(glob(t, dir, pattern))
			check(t, os.Rename(part, away))
			select {
			case <-s.Failed():
			case <-time.After(time.Minute):
				t.Fatal("the store goes on")
			}
			check(t, s.Close())
			if again, err := s.Reopen(); err == nil {
				again.Close()
				t.Fatal("it was reopened without that part")
			}
			check(t, os.Rename(away, part))
			again, err := s.Reopen()
			check(t, err)
			defer again.Close()
			_, err = again.ReadValue(get(t, again, named("kept")))
			check(t, err)
		})
	}
}

func TestAFolderStaysLockedWithoutItsLockFile(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the file cannot be removed")
	}
	dir := t.TempDir()
	s := openDir(t, nil, dir)
	check(t, os.Remove(filepath.Join(dir, lockFile)))
	_, err := s.lockForReading()
	wantError(t, err, ErrLocked)
	unlock, held := dirlock.Try(dir, false) // as another process would, which pebble does not stop
	if unlock(); !held {
		t.Error("the directory is free")
	}
	check(t, s.Close())
	check(t, openDir(t, nil, dir).Close())
}

func TestADamagedRecordHidesNoOtherUnfinishedOne(t *testing.T) {
	s := openDir(t, nil, t.TempDir())
	for _, name := range []string{"a", "b"} {
		put(t, s, &Record{ID: named(name)}, nil, true)
	}
	check(t, s.db.Set(recordKey(named("a")), []byte{0xff}, nil))
	records, err := s.Unfinished(names.ID{}, 10)
	if wantError(t, err, ErrDamaged); len(records) != 1 || records[0].ID != named("b") {
		t.Errorf("got %+v", records)
	}
}

func TestNoWriteOfAValueBringsBackAFolderThatHasGone(t *testing.T) {
	value := randomBytes(1, large)
	for name, write := range map[string]func(*Store) error{
		"a new value": func(s *Store) error { _, err := s.Stage(value); return err },
		"a repair":    func(s *Store) error { return s.Repair(named("a"), value) },
	} {
		dir := filepath.Join(t.TempDir(), "data")
		s := openDir(t, nil, dir)
		put(t, s, decided("a"), value, true)
		check(t, s.Close())
		s = openDir(t, nil, dir) // its values get a new folder
		s.sweeper.Wait()
		get(t, s, named("a"))
		check(t, os.Rename(dir, dir+".away"))
		if err := write(s); err == nil {
			t.Errorf("%s succeeds", name)
		}
		if _, err := os.Stat(dir); err == nil {
			t.Errorf("%s has made the folder again", name)
		}
	}
}
