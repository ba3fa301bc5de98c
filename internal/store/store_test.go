package store

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

func TestValuesSurviveARestart(t *testing.T) {
	dir := t.TempDir()
	for _, size := range []int{0, 1, maxSmallValue, large, 1 << 20} {
		s, r, value := openDir(t, nil, dir), fullRecord(), randomBytes(1, size)
		r.ID.Name += fmt.Sprint(size)
		put(t, s, &r, value, false)
		check(t, s.Close())

		s = openDir(t, nil, dir)
		equal(t, "record", get(t, s, r.ID), r)
		got, err := s.ReadValue(r)
		check(t, err)
		if !slices.Equal(got, value) {
			t.Fatalf("the value of %d bytes has changed", size)
		}
		check(t, s.Close())
	}
}

func TestHas(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	put(t, s, &Record{ID: named("pending")}, nil, true)
	put(t, s, decided("decided"), nil, true)
	for name, want := range map[string][2]bool{"absent": {}, "pending": {true, false}, "decided": {true, true}} {
		stored, isDecided, err := s.Has(named(name))
		check(t, err)
		equal(t, name, [2]bool{stored, isDecided}, want)
	}
}

func TestSaveKeepsNothingOfTheRecord(t *testing.T) {
	s, r := openOn(t, vfs.NewMem()), fullRecord()
	b := s.NewBatch()
	equal(t, "empty", b.Empty(), true)
	b.Save(&r)
	equal(t, "empty after Save", b.Empty(), false)
	clear(r.State.Links)
	check(t, b.Commit(true))
	equal(t, "empty after Commit", b.Empty(), true)
	equal(t, "state", get(t, s, r.ID).State, fullRecord().State)
}

func TestReplacedFileStaysUntilThatIsDurable(t *testing.T) {
	s, r := openOn(t, vfs.NewMem()), &Record{ID: named("a")}
	put(t, s, r, randomBytes(1, large), true)
	stale := *r
	put(t, s, r, []byte("small"), false)
	equal(t, "files before the sync", valueFiles(t, s), 1)
	check(t, s.NewBatch().Commit(true))
	awaitValueFiles(t, s, 0)

	staleSmall := *r
	put(t, s, r, []byte("other"), true)
	for _, old := range []Record{stale, staleSmall} {
		if _, err := s.ReadValue(old); !errors.Is(err, ErrReplaced) {
			t.Fatalf("got %v, want ErrReplaced", err)
		}
	}
}

func TestDiscard(t *testing.T) {
	s, r := openOn(t, vfs.NewMem()), decided("a")
	attached, err := s.Stage(randomBytes(1, large))
	check(t, err)
	unused, err := s.Stage(randomBytes(2, large))
	check(t, err)
	b := s.NewBatch()
	b.SetValue(r, attached)
	b.Save(r)
	check(t, b.Commit(true))
	for _, v := range []Staged{attached, unused, {}} {
		s.Discard(v)
	}
	equal(t, "files", valueFiles(t, s), 1)
	_, err = s.ReadValue(*r)
	check(t, err)

	b.SetValue(r, unused)
	if b.Commit(true) == nil {
		t.Fatal("a discarded value was committed")
	}
}

func TestOverlappingBatchesAreRefused(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	first, second := s.NewBatch(), s.NewBatch()
	first.Save(decided("a"))
	second.Save(decided("b"))
	check(t, first.Commit(true))
	if second.Commit(true) == nil {
		t.Fatal("two outcomes took one position")
	}
}

func TestListingsFollowTheOrderOfIDs(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	var want []names.ID
	for _, name := range []string{"b", "a", "a\x00", "a\x00\xff", "a\x01", "ab", "../../x", "\xff"} {
		for _, leader := range []int{256, 0, 1} {
			want = append(want, names.ID{Name: name, Leader: leader})
			put(t, s, &Record{ID: want[len(want)-1]}, nil, false)
		}
	}
	slices.SortFunc(want, names.ID.Compare)
	var after names.ID
	for page := range slices.Chunk(want, 4) {
		records, err := s.Unfinished(after, 4)
		check(t, err)
		equal(t, "unfinished", len(records), len(page))
		for _, pendingOnly := range []bool{false, true} {
			entries, more, err := s.List(after, 4, pendingOnly)
			check(t, err)
			equal(t, "more", more, page[3] != want[len(want)-1])
			equal(t, "listed", len(entries), len(page))
			for i, id := range page {
				equal(t, "IDs", []names.ID{entries[i].ID, records[i].ID}, []names.ID{id, id})
			}
		}
		after = page[3]
	}
}

func TestOutcomeShowsOnceDurable(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	a, b := Entry{ID: named("a")}, Entry{ID: named("b")}
	expect := func(all, pending, log []Entry) {
		t.Helper()
		got, _, err := s.List(names.ID{}, 10, false)
		check(t, err)
		equal(t, "all", got, all)
		got, _, err = s.List(names.ID{}, 10, true)
		check(t, err)
		equal(t, "pending", got, pending)
		got, _, err = s.Log(Cursor{}, 10)
		check(t, err)
		equal(t, "log", got, log)
		equal(t, "head", s.Head().Position, uint64(len(log)))
	}
	put(t, s, &Record{ID: b.ID}, []byte("input"), true)
	put(t, s, decided("a"), []byte("value"), false)
	expect([]Entry{a, b}, []Entry{a, b}, nil)
	check(t, s.NewBatch().Commit(true))
	a.Outcome, a.Size = coolcore.Value, 5
	expect([]Entry{a, b}, []Entry{b}, []Entry{a})
}

func TestTotalsWithinOneBatch(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	b := s.NewBatch()
	for i := range 3 {
		r := &Record{ID: names.ID{Name: fmt.Sprint(i), Leader: 2}}
		b.Save(r)
		v, err := s.Stage(make([]byte, 10))
		check(t, err)
		b.SetValue(r, v)
		b.Save(r)
		r.Finished = i == 1
		b.Save(r)
	}
	check(t, b.Commit(true))
	count, bytes := s.Broadcasts(2)
	equal(t, "unfinished, broadcasts, bytes", []int{s.UnfinishedCount(), count, int(bytes)}, []int{2, 2, 20})
}

func TestReadersFollowTheWriter(t *testing.T) {
	s, err := openSmall(vfs.NewMem())
	check(t, err)
	defer s.Close()
	const count = 200
	var readers sync.WaitGroup
	var abandoned atomic.Bool
	defer readers.Wait()
	defer func() { abandoned.Store(t.Failed()) }()
	for range 2 {
		readers.Go(func() {
			for at := (Cursor{}); at.Position < count && !abandoned.Load(); {
				entries, next, err := s.Log(at, 7)
				for i, e := range entries {
					r, _, getErr := s.Get(e.ID)
					value, readErr := s.ReadValue(r)
					spare, stageErr := s.Stage(value)
					s.Discard(spare)
					err = errors.Join(err, getErr, readErr, stageErr)
					if want := at.Position + uint64(i) + 1; r.Position != want {
						t.Errorf("position %d, want %d", r.Position, want)
					}
				}
				if at = next; err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	for i := range count {
		put(t, s, decided(fmt.Sprint(i)), make([]byte, i*400), i%2 == 1)
	}
}
