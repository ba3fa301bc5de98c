package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestScrubFindsDamageAndRepairMendsIt(t *testing.T) {
	for name, size := range map[string]int{"in a table": 20_000, "in a file": large} {
		t.Run(name, func(t *testing.T) {
			dir, value := t.TempDir(), randomBytes(1, size)
			s := openDir(t, vfs.Default, dir)
			// The first value shares its block with the records, which Open reads.
			put(t, s, decided("first"), randomBytes(3, size), true)
			put(t, s, decided("a"), value, true)
			check(t, s.db.Flush())
			check(t, s.Scrub(get(t, s, named("a"))))
			check(t, s.Close())
			flipWithin(t, dir, value[1000:1100])

			s = openDir(t, vfs.Default, dir)
			r := get(t, s, named("a"))
			if err := s.Scrub(r); !errors.Is(err, ErrDamaged) {
				t.Fatalf("the scrub gives %v", err)
			}
			if err := s.Repair(r.ID, randomBytes(2, size)); !errors.Is(err, errOtherValue) {
				t.Errorf("a repair with other bytes gives %v", err)
			}
			check(t, s.Repair(r.ID, value))
			check(t, s.Scrub(r))
			got, err := s.ReadValue(r)
			check(t, err)
			equal(t, "the repaired value", got, value)
		})
	}
}

// flipWithin flips a bit wherever a file of the folder holds some bytes.
func flipWithin(t *testing.T, dir string, part []byte) {
	for _, pattern := range []string{"db/*.sst", "values/*/*"} {
		paths, err := filepath.Glob(filepath.Join(dir, pattern))
		check(t, err)
		for _, path := range paths {
			data, err := os.ReadFile(path)
			check(t, err)
			if i := bytes.Index(data, part); i >= 0 {
				data[i] ^= 1
				check(t, os.WriteFile(path, data, 0o600))
			}
		}
	}
}
