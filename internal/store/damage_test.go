package store

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func glob(t *testing.T, dir, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	check(t, err)
	return paths
}

// flip changes a byte of text in the first file that holds it, and names the file.
func flip(t *testing.T, dir, pattern, text string) string {
	t.Helper()
	for _, path := range glob(t, dir, pattern) {
		data, err := os.ReadFile(path)
		check(t, err)
		if at := bytes.Index(data, []byte(text)); at >= 0 {
			data[at] ^= 1
			check(t, os.WriteFile(path, data, 0o600))
			return path
		}
	}
	t.Fatalf("no %s holds %q", pattern, text)
	return ""
}

func TestDamagedValueFile(t *testing.T) {
	for name, damage := range map[string]func(path string) error{
		"flipped":   func(path string) error { flip(t, path, "", "x"); return nil },
		"truncated": func(path string) error { return os.Truncate(path, 10) },
		"removed":   os.Remove,
	} {
		t.Run(name, func(t *testing.T) {
			s := openDir(t, nil, copySample(t))
			r := get(t, s, named("large"))
			path := s.valuePath(r.Value)
			check(t, damage(path))
			value, err := s.ReadValue(r)
			wantError(t, err, ErrDamaged, `"large"`, path)
			equal(t, "bytes served", len(value), 0)
			put(t, s, decided("the store goes on"), nil, true)
		})
	}
}

// damagedTable returns a store with a flipped byte in the one table that holds text.
func damagedTable(t *testing.T, text string) (s *Store, table string) {
	dir := t.TempDir()
	s = openDir(t, nil, dir)
	// These keep the victim out of the blocks that Open reads.
	for i := range 300 {
		put(t, s, decided(fmt.Sprint("before", i)), make([]byte, 100), false)
		put(t, s, decided(fmt.Sprint("yet later", i)), nil, false)
	}
	r := &Record{ID: named("victim")}
	r.State.Corrected = []int{'r', 'e', 'c', 'o', 'r', 'd'}
	put(t, s, r, []byte("its value"), true)
	check(t, s.db.Flush())
	check(t, s.Close())
	table = flip(t, dir, "db/*.sst", text)
	return openDir(t, nil, dir), table
}

func TestDamagedValueInTable(t *testing.T) {
	s, table := damagedTable(t, "its value")
	_, err := s.ReadValue(get(t, s, named("victim")))
	wantError(t, err, ErrDamaged, `"victim"`, table)
	put(t, s, decided("the store goes on"), nil, true)
}

func TestDamagedRecordInTable(t *testing.T) {
	s, table := damagedTable(t, "record")
	_, _, err := s.Get(named("victim"))
	wantError(t, err, ErrDamaged, `"victim"`, table)
	_, _, err = s.Has(named("victim"))
	wantError(t, err, ErrDamaged, table)
	_, _, err = s.List(named(""), 1000, false)
	wantError(t, err, ErrDamaged, table)
	_, err = s.Unfinished(named(""), 10)
	wantError(t, err, ErrDamaged, table)
}

func TestDamageMetByACompactionFailsTheStore(t *testing.T) {
	s, table := damagedTable(t, "record")
	put(t, s, decided("overlaps"), nil, true)
	if s.db.Compact(context.Background(), []byte{0}, []byte{0xff}, false) == nil {
		t.Fatal("the damage was compacted")
	}
	s.db.Metrics() // waits for the lock under which pebble reports the error
	wantError(t, s.NewBatch().Commit(true), ErrDamaged, table)
}

// Pebble itself notices damage only if an intact block of 32 KiB follows.
func TestDamagedWriteAheadLog(t *testing.T) {
	for _, c := range []struct{ commits, victim int }{{100, 50}, {5, 2}, {5, 4}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			dir := t.TempDir()
			s := openDir(t, nil, dir)
			for i := range c.commits {
				put(t, s, decided(fmt.Sprintf("<%d>", i)), make([]byte, 1500), i%2 == 0)
			}
			check(t, s.Close())
			log := flip(t, dir, "db/*.log", fmt.Sprintf("<%d>", c.victim))
			wantError(t, failedOpen(t, dir, testOwner), ErrDamaged, log)
		})
	}
}

func TestMissingDatabaseFile(t *testing.T) {
	for _, pattern := range []string{"db/*.log", "db/*.sst", "db/MANIFEST-*"} {
		dir := copySample(t)
		for _, path := range glob(t, dir, pattern) {
			check(t, os.Remove(path))
		}
		wantError(t, failedOpen(t, dir, testOwner), ErrDamaged, filepath.Join(dir, databaseDir))
	}
}
