package store

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// A model is what a store should hold. Its cursor counts the commits.
type model struct {
	Commits   uint64
	Instances map[names.ID]instance
	Log       []names.ID
}

type instance struct {
	Outcome  coolcore.Outcome
	Finished bool
	Size     int // 0: no value
	Checksum uint32
}

// A workload is a seeded series of commits, with the model after each.
type workload struct {
	steps  []step
	models []model

	started, acknowledged atomic.Uint64 // commits
}

type step struct {
	id    names.ID
	value []byte
	drop  bool
	after instance
	sync  bool
}

func newWorkload(commits int) *workload {
	random := rand.New(rand.NewPCG(7, 7))
	m := model{Instances: map[names.ID]instance{}}
	w := &workload{models: []model{m}}
	for len(w.steps) < commits {
		s := step{id: names.ID{Name: fmt.Sprint(random.IntN(commits / 4)), Leader: random.IntN(2)}, sync: random.IntN(3) > 0}
		s.after = m.Instances[s.id]
		if s.after.Outcome == coolcore.Pending {
			if s.drop = random.IntN(6) == 0; s.drop {
				s.after.Size, s.after.Checksum = 0, 0
			} else {
				s.value = randomBytes(byte(len(w.steps)), []int{10, 20_000, 40_000, large}[random.IntN(4)])
				s.after.Size, s.after.Checksum = len(s.value), checksum(s.value)
			}
			if s.after.Outcome = coolcore.Outcome(random.IntN(4) % 3); s.after.Outcome != coolcore.Pending {
				m.Log = append(slices.Clip(m.Log), s.id)
			}
		}
		s.after.Finished = s.after.Outcome != coolcore.Pending && random.IntN(2) == 0
		m.Commits++
		m.Instances = maps.Clone(m.Instances)
		m.Instances[s.id] = s.after
		w.steps, w.models = append(w.steps, s), append(w.models, m)
	}
	return w
}

// openSmall opens a store that flushes and compacts within a short workload.
func openSmall(fs vfs.FS) (*Store, error) {
	return Open(testDir, Options{Owner: testOwner, FS: fs, tune: func(o *pebble.Options) {
		o.MemTableSize, o.L0CompactionThreshold, o.MaxManifestFileSize = 128<<10, 1, 1
		o.Levels[0].BlockSize = 64 << 10
	}})
}

// run does the workload, with a restart half-way, until the first error.
func (w *workload) run(fs vfs.FS) error {
	w.started.Store(0)
	w.acknowledged.Store(0)
	for steps := range slices.Chunk(w.steps, len(w.steps)/2) {
		s, err := openSmall(fs)
		if err != nil {
			return err
		}
		for _, step := range steps {
			if err = w.apply(s, step); err != nil {
				break
			}
		}
		if err := firstError(err, s.Close(), s.Err()); err != nil {
			return err
		}
		w.acknowledged.Store(w.started.Load())
	}
	return nil
}

func (w *workload) apply(s *Store, step step) error {
	r, _, err := s.Get(step.id)
	if err != nil {
		return err
	}
	r.ID, r.State.Outcome, r.Finished = step.id, step.after.Outcome, step.after.Finished
	b := s.NewBatch()
	if step.drop {
		b.DropValue(&r)
	} else if step.value != nil {
		v, err := s.Stage(step.value)
		if err != nil {
			return err
		}
		b.SetValue(&r, v)
	}
	b.Save(&r)
	commit := w.started.Add(1)
	b.SetCursor(1, Cursor{Position: commit})
	if err := b.Commit(step.sync); err != nil {
		return err
	}
	if step.sync {
		w.acknowledged.Store(commit)
	}
	return nil
}

// verify opens the store, which must hold exactly what some commit from least to
// most left, with no file to spare, and must take a new commit.
func (w *workload) verify(t *testing.T, fs vfs.FS, least, most uint64, when string) {
	t.Helper()
	s, err := openSmall(fs)
	if err != nil {
		t.Fatalf("%s: %v", when, err)
	}
	defer func() { check(t, s.Close()) }()
	got := readModel(t, s)
	if got.Commits < least || got.Commits > most {
		t.Fatalf("%s: %d commits are stored, want %d to %d", when, got.Commits, least, most)
	}
	if want := w.models[got.Commits]; !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %v\nwant %v", when, got, want)
	}

	var want, have struct {
		unfinished, indexed, files int
		broadcasts                 load
	}
	for id, i := range got.Instances {
		if !i.Finished {
			want.unfinished++
			want.indexed++
		}
		if !i.Finished && id.Leader == 1 && i.Size > 0 {
			want.broadcasts.count++
			want.broadcasts.bytes += int64(i.Size)
		}
		if i.Size == large {
			want.files++
		}
	}
	unfinished, err := s.Unfinished(names.ID{}, 1000)
	check(t, err)
	s.sweeper.Wait()
	have.unfinished, have.indexed, have.files = s.UnfinishedCount(), len(unfinished), valueFiles(t, s)
	have.broadcasts.count, have.broadcasts.bytes = s.Broadcasts(1)
	if have != want {
		t.Fatalf("%s: got %+v, want %+v", when, have, want)
	}
	put(t, s, decided("next"), nil, true)
}

func readModel(t *testing.T, s *Store) model {
	t.Helper()
	cursor, err := s.Cursor(1)
	check(t, err)
	m := model{Commits: cursor.Position, Instances: map[names.ID]instance{}}
	entries, _, err := s.List(names.ID{}, 1000, false)
	check(t, err)
	for _, e := range entries {
		r := get(t, s, e.ID)
		var value []byte
		if r.Value.Present() {
			value, err = s.ReadValue(r)
			check(t, err)
		}
		m.Instances[e.ID] = instance{e.Outcome, r.Finished, len(value), checksum(value)}
	}
	entries, _, err = s.Log(Cursor{}, 1000)
	check(t, err)
	for _, e := range entries {
		m.Log = append(m.Log, e.ID)
	}
	return m
}
