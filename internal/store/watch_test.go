package store

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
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
