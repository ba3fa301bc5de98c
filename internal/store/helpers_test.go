package store

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"go.uber.org/goleak"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	testDir = "/node/data"
	large   = maxSmallValue + 1
)

var testOwner = Owner{Cluster: "test", Node: 2, Members: 4, Faults: 1, Profile: coolcore.Lean}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal(t testing.TB, what string, got, want any) {
	t.Helper()
	diff := cmp.Diff(want, got, cmpopts.EquateEmpty(), cmpopts.IgnoreUnexported(Record{}), cmpopts.EquateComparable(ValueRef{}))
	if diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func openDir(t testing.TB, fs vfs.FS, dir string) *Store {
	t.Helper()
	s, err := Open(dir, Options{Owner: testOwner, FS: fs})
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

func openOn(t testing.TB, fs vfs.FS) *Store {
	t.Helper()
	return openDir(t, fs, testDir)
}

func named(name string) names.ID { return names.ID{Name: name} }

func randomBytes(seed byte, size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return b
}

// put saves r in a commit of its own, with a new value unless that is nil.
func put(t testing.TB, s *Store, r *Record, value []byte, sync bool) {
	t.Helper()
	b := s.NewBatch()
	if value != nil {
		v, err := s.Stage(value)
		check(t, err)
		b.SetValue(r, v)
	}
	b.Save(r)
	check(t, b.Commit(sync))
}

func decided(name string) *Record {
	return &Record{ID: named(name), State: coolcore.State{Outcome: coolcore.Value}, Finished: true}
}

func get(t testing.TB, s *Store, id names.ID) Record {
	t.Helper()
	r, found, err := s.Get(id)
	check(t, err)
	if !found {
		t.Fatalf("instance %v is missing", id)
	}
	return r
}

// fullRecord sets every field that a caller sets.
func fullRecord() Record {
	return Record{
		ID:       names.ID{Name: "../<b>é</b>", Leader: 3},
		Finished: true,
		Started:  time.Unix(1_700_000_000, 1),
		Decided:  time.Unix(1_700_000_001, 2),
		State: coolcore.State{
			Input:    coolcore.InputGiven,
			Expected: true,
			Success:  [3]bba.Bit{bba.One, bba.Zero, bba.One},
			Binary: bba.State{
				Fast:    true,
				Rounds:  []bba.Said{{Round: 1, Zero: true, One: true, Aux: bba.Neither}, {Round: 300, One: true}},
				Decided: bba.One,
			},
			Outcome:   coolcore.Value,
			InputSize: 1024,
			Bits:      [coolcore.Phases]uint64{1, 2, 3, 4, 5, 6, 7, 8, 1 << 40},
			Told:      []coolcore.PhaseSet{511, 0, 3, 4},
			Links:     []bba.Bit{bba.One, bba.Unknown, bba.Zero, bba.One},
			Corrected: []int{4},
			Timeouts:  coolcore.Timeouts{Input: 1, Round: 2, King: 3},
		},
	}
}

// await waits for the work of a store's goroutines. The problem is nil once that is done.
func await(t testing.TB, problem func() error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		if err := problem(); err == nil || time.Now().After(deadline) {
			check(t, err)
			return
		}
	}
}

func valueFiles(t testing.TB, s *Store) (count int) {
	t.Helper()
	groups, err := s.fs.List(s.path(valuesDir))
	check(t, err)
	for _, group := range groups {
		files, err := s.fs.List(s.path(valuesDir, group))
		check(t, err)
		count += len(files)
	}
	return count
}
