package store

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

func commit(t testing.TB, s *Store, change func(*Batch)) {
	t.Helper()
	b := s.NewBatch()
	change(b)
	check(t, b.Commit(true))
}

func wantSound(t *testing.T, disk vfs.FS, dir string) {
	t.Helper()
	equal(t, "findings", checkOn(t, disk, dir).Findings, []Finding{})
}

func tombstone(id names.ID, position uint64, size int, at time.Time) Record {
	return Record{
		ID: id, State: coolcore.State{Outcome: coolcore.Value}, Finished: true, Position: position, Decided: at,
		Expired: true, ExpiredSize: size,
	}
}

func TestAnyRecordCanExpire(t *testing.T) {
	disk := vfs.NewMem()
	s, finished := openOn(t, disk), fullRecord()
	records := []*Record{
		&finished,
		{ID: named("decided"), State: coolcore.State{Outcome: coolcore.Value}},
		{ID: names.ID{Name: "input", Leader: 1}, State: coolcore.State{Input: coolcore.InputGiven}},
		{ID: named("no input")},
		{ID: named("unknown")},
	}
	for i, value := range [][]byte{[]byte("small"), make([]byte, large), make([]byte, large+1), nil} {
		put(t, s, records[i], value, true)
	}
	sizes := []int{5, large, 7, 0, 1 << 30}
	commit(t, s, func(b *Batch) {
		for i, r := range records {
			b.AddNote(r.ID, LateDifferent)
			b.Expire(r, sizes[i])
		}
	})
	awaitValueFiles(t, s, 0)
	records[1].Finished, records[1].State = false, coolcore.State{}
	put(t, s, records[1], nil, true) // which changes nothing
	check(t, s.Close())
	wantSound(t, disk, testDir)

	s = openOn(t, disk)
	var logged, listed []Entry
	for i, r := range records {
		equal(t, "record", get(t, s, r.ID), tombstone(r.ID, uint64(i+1), sizes[i], r.Decided))
		stored, decided, err := s.Has(r.ID)
		noted, noteErr := s.HasNote(r.ID, LateDifferent)
		check(t, firstError(err, noteErr))
		equal(t, "stored, decided and noted", []bool{stored, decided, noted}, []bool{true, true, false})
		logged, listed = append(logged, Entry{r.ID, coolcore.Value, sizes[i], false}), append(listed, Entry{r.ID, coolcore.Value, sizes[i], true})
	}
	equal(t, "time", records[0].Decided, fullRecord().Decided)
	log, _, logErr := s.Log(Cursor{}, 10)
	list, _, err := s.List(names.ID{}, 10, false)
	check(t, firstError(logErr, err))
	equal(t, "log", log, logged)
	equal(t, "list", list, listed)
	count, bytes := s.Broadcasts(1)
	equal(t, "unfinished", []int{s.UnfinishedCount(), count, int(bytes)}, []int{0, 0, 0})
}

func TestATombstoneTakesNoValue(t *testing.T) {
	s, r := openOn(t, vfs.NewMem()), decided("a")
	commit(t, s, func(b *Batch) { b.Expire(r, 1) })
	v, err := s.Stage([]byte("x"))
	check(t, err)
	b := s.NewBatch()
	if b.SetValue(r, v); b.Commit(true) == nil {
		t.Error("the value was committed")
	}
}

func TestTheLogOfOutcomesPassesOverWhatIsRemoved(t *testing.T) {
	disk := vfs.NewMem()
	s, open := openOn(t, disk), &Record{ID: names.ID{Name: "open", Leader: 1}}
	put(t, s, open, []byte("input"), true)
	for i := 1; i <= 7; i++ {
		put(t, s, decided(fmt.Sprint(i)), make([]byte, i%2*large), true)
	}
	commit(t, s, func(b *Batch) {
		for _, i := range []int{1, 2, 4, 7} {
			b.Remove(new(get(t, s, named(fmt.Sprint(i)))))
		}
		b.Remove(open)
	})
	awaitValueFiles(t, s, 2)
	put(t, s, decided("not durable"), nil, false)

	var pages []string
	for at := (Cursor{}); at != s.Head(); {
		entries, next, err := s.Log(at, 2)
		check(t, err)
		page := ""
		for _, e := range entries {
			page += e.ID.Name + " "
		}
		at, pages = next, append(pages, fmt.Sprint(page, "to ", next.Position))
	}
	equal(t, "pages", pages, []string{"3 5 to 5", "6 to 7"})
	count, _ := s.Broadcasts(1)
	equal(t, "unfinished", []int{s.UnfinishedCount(), count}, []int{0, 0})
	put(t, s, open, nil, true) // as a new record
	check(t, s.Close())
	wantSound(t, disk, testDir)
	s = openOn(t, disk)
	equal(t, "head and unfinished", []int{int(s.Head().Position), s.UnfinishedCount()}, []int{8, 1})
}

func TestPlacementsAreRemovedUpToAnIndex(t *testing.T) {
	s := openOn(t, vfs.NewMem())
	commit(t, s, func(b *Batch) {
		for _, last := range []uint64{3, 5, 6} {
			b.SetPlacement(last, []byte{byte(last)})
		}
	})
	for upTo, first := range [][]byte{{3}, {3}, {3}, {5}, {5}, {6}, nil} {
		commit(t, s, func(b *Batch) { b.RemovePlacements(uint64(upTo)) })
		got, err := s.Placement(1)
		check(t, err)
		equal(t, fmt.Sprint("the first after ", upTo), got, first)
	}
}

var deletions = map[string]func(*Batch, *Record){
	"expired": func(b *Batch, r *Record) { b.Expire(r, r.Value.Size) },
	"removed": (*Batch).Remove,
}

func TestADeletedValueIsNeitherDamagedNorRepaired(t *testing.T) {
	for name, deletion := range deletions {
		for _, size := range []int{10, large} {
			t.Run(fmt.Sprint(name, " ", size), func(t *testing.T) {
				s, r, value := openOn(t, vfs.NewMem()), decided("a"), randomBytes(1, size)
				put(t, s, r, value, true)
				stale := *r
				commit(t, s, func(b *Batch) { deletion(b, r) })
				awaitValueFiles(t, s, 0)
				check(t, firstError(s.Scrub(stale), s.Repair(r.ID, value)))
				_, err := s.ReadValue(stale)
				wantError(t, err, ErrExpired)
			})
		}
	}
}

func TestAValueThatIsDeletedDuringItsRepairStaysSo(t *testing.T) {
	for name, deletion := range deletions {
		t.Run(name, func(t *testing.T) {
			var s *Store
			var armed atomic.Bool
			r, value := decided("a"), randomBytes(1, large)
			s = openOn(t, beforeWrites(vfs.NewMem(), func(op errorfs.Op) error {
				if op.Kind == errorfs.OpCreate && armed.Swap(false) {
					commit(t, s, func(b *Batch) { deletion(b, r) })
					awaitValueFiles(t, s, 0)
				}
				return nil
			}))
			put(t, s, r, value, true)
			check(t, s.writeFile(s.valuePath(r.Value), []byte("damaged")))
			armed.Store(true)
			check(t, s.Repair(r.ID, value))
			equal(t, "files", valueFiles(t, s), 0)
		})
	}
}

func TestAFolderThatHasDeletedKeepsFormat3(t *testing.T) {
	for _, inLog := range []bool{false, true} {
		dir := t.TempDir()
		formats := func() []int { return []int{formatIn(t, dir), formatIn(t, filepath.Join(dir, logDir))} }
		for run := range 2 {
			s := openDir(t, nil, dir)
			log, err := s.OpenLog()
			check(t, err)
			if run == 0 && inLog {
				commit(t, log, func(b *Batch) { b.RemovePlacements(1) })
			} else if run == 0 {
				commit(t, s, func(b *Batch) { b.Expire(decided("a"), 1) })
			}
			check(t, firstError(log.Close(), s.Close()))
			equal(t, "formats", formats(), map[bool][]int{false: {3, 1}, true: {3, 3}}[inLog])
		}
	}
}

func TestALostOwnerFileIsWrittenAgainWithFormat3(t *testing.T) {
	disk := vfs.NewMem()
	s := openOn(t, disk)
	commit(t, s, func(b *Batch) { b.Expire(decided("a"), 1) })
	check(t, firstError(s.Close(), disk.Remove(s.path(ownerFile))))
	wantError(t, fmt.Errorf("%w: %v", ErrDamaged, checkOn(t, disk, testDir).Findings), ErrDamaged, `"format": 3`)
}

var newDeletingSample = flag.String("sample3", "", "write a sample of format 3 to this new `folder`")

// writeDeletingSample adds deletions to the sample of format 2, with garbage that is yet to be reclaimed.
func writeDeletingSample(t *testing.T, dir string) {
	writeSample(t, dir)
	s, expired, removed := openDir(t, nil, dir), decided("expired"), decided("removed")
	expired.Decided = time.Unix(1_700_000_002, 3)
	put(t, s, removed, []byte("first"), true)
	put(t, s, expired, []byte("second"), true)
	commit(t, s, func(b *Batch) {
		b.Remove(removed)
		b.Expire(expired, 6)
	})
	check(t, firstError(s.Close(), os.RemoveAll(s.path(reserveDir))))
}

// Every later release must pass this test with the sample as it is.
func TestFormat3Opens(t *testing.T) {
	if *newDeletingSample != "" {
		writeDeletingSample(t, *newDeletingSample)
	}
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/format3")))
	equal(t, "format", formatIn(t, dir), deletingFormat)
	wantSound(t, vfs.Default, dir)
	s := openDir(t, nil, dir)
	equal(t, "tombstone", get(t, s, named("expired")), tombstone(named("expired"), 5, 6, time.Unix(1_700_000_002, 3)))
	log, next, err := s.Log(Cursor{s.epoch, 3}, 10)
	check(t, err)
	equal(t, "log", log, []Entry{{named("expired"), coolcore.Value, 6, false}})
	equal(t, "cursor", next, s.Head())
	g, _, err := s.loadGarbage()
	check(t, err)
	equal(t, "bytes of deleted values", g.bytes()-g.records, uint64(5+6+2*32))
	value, err := s.ReadValue(get(t, s, fullRecord().ID))
	check(t, err)
	equal(t, "value", string(value), "small")
}
