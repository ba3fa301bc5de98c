package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// checkOn runs Check, and fails if it tries to change anything.
func checkOn(t *testing.T, disk vfs.FS, dir string) Report {
	t.Helper()
	readOnly := beforeWrites(disk, func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileClose {
			return nil
		}
		t.Errorf("Check tried operation %d on %s", op.Kind, op.Path)
		return syscall.EROFS
	})
	report, err := Check(t.Context(), dir, Options{Owner: testOwner, FS: readOnly}, func(Progress) {})
	check(t, err)
	return report
}

func remedies(r Report) map[string]string {
	byPath := map[string]string{}
	for _, f := range r.Findings {
		byPath[f.Path] = f.Remedy
	}
	return byPath
}

// stamps maps each path in a folder to its mode, size and time.
func stamps(t *testing.T, dir string) map[string]string {
	all := map[string]string{}
	check(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			all[path] = fmt.Sprint(info.Mode(), info.Size(), info.ModTime())
		}
		return err
	}))
	return all
}

func setModes(t *testing.T, dir string, mode fs.FileMode) {
	for path := range stamps(t, dir) {
		check(t, os.Chmod(path, mode))
	}
}

func TestCheckChangesNothing(t *testing.T) {
	for name, prepare := range map[string]func(t *testing.T, dir string){
		"the release's sample": func(*testing.T, string) {},
		"without a lock file":  func(t *testing.T, dir string) { check(t, os.Remove(filepath.Join(dir, lockFile))) },
		"read-only": func(t *testing.T, dir string) {
			setModes(t, dir, 0o500)
			t.Cleanup(func() { setModes(t, dir, dirMode) })
		},
		"with what a crash leaves": func(t *testing.T, dir string) {
			for _, name := range []string{"db/000099.sst", "db/temporary.000098.dbtmp", "values/bccc01cfe82c7517-0/1", roomFile} {
				check(t, os.WriteFile(filepath.Join(dir, name), []byte("half"), 0o600))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir, ended := copySample(t), map[string]int{}
			prepare(t, dir)
			bytes, times := contents(t, dir), stamps(t, dir)
			report, err := Check(t.Context(), dir, Options{Owner: testOwner}, func(p Progress) {
				if p.Done == p.Total {
					ended[p.Step] = p.Total
				}
			})
			check(t, err)
			equal(t, "report", report, Report{Tables: 2, Instances: 4, Values: 3, ValueBytes: 10 + large})
			equal(t, "progress", ended, map[string]int{"tables": 2, "instances and their values": 4, "outcomes": 3, "unfinished instances": 1})
			equal(t, "bytes", contents(t, dir), bytes)
			equal(t, "modes and times", stamps(t, dir), times)
			checkOn(t, vfs.Default, dir)
		})
	}
}

func TestCheckNamesEachDamagedFileWithItsRemedy(t *testing.T) {
	dir, want := t.TempDir(), map[string]string{}
	s := openDir(t, nil, dir)
	for i := range 300 {
		put(t, s, decided(fmt.Sprint("before", i)), make([]byte, 100), false)
	}
	victim := decided("c, the victim")
	victim.State.Corrected = []int{'r', 'e', 'c', 'o', 'r', 'd'}
	put(t, s, victim, nil, false)
	for i := range 300 {
		put(t, s, decided(fmt.Sprint("later", i)), nil, false)
	}
	// The first lies before the damaged block of records, and the others behind it.
	for r, remedy := range map[*Record]string{decided("a"): decidedRemedy, decided("y"): decidedRemedy, {ID: named("z")}: inputRemedy} {
		put(t, s, r, []byte(strings.Repeat("x", large)), true)
		want[flip(t, s.valuePath(r.Value), "", "x")] = remedy
	}
	check(t, s.db.Flush())
	put(t, s, decided("zz"), []byte("in a second table"), true)
	check(t, s.db.Flush())
	inLog := decided("only in the log")
	put(t, s, inLog, make([]byte, large), true)
	want[s.valuePath(inLog.Value)] = decidedRemedy
	check(t, firstError(os.Truncate(s.valuePath(inLog.Value), 5), s.Close()))
	equal(t, "with values alone damaged", remedies(checkOn(t, vfs.Default, dir)), want)

	want[flip(t, dir, "db/*.sst", "record")] = restoreRemedy
	want[flip(t, dir, "db/*.sst", "in a second table")] = restoreRemedy
	want[flip(t, dir, "db/OPTIONS-*", "BytewiseComparator")] = optionsRemedy
	want[flip(t, dir, syncedFile, "\x00")] = noteRemedy
	report := checkOn(t, vfs.Default, dir)
	equal(t, "with the database damaged too", remedies(report), want)
	equal(t, "partial", report.Partial, true)

	manifest := glob(t, dir, "db/MANIFEST-*")[0]
	check(t, os.Remove(manifest))
	want[manifest] = restoreRemedy
	equal(t, "with no database to open", remedies(checkOn(t, vfs.Default, dir)), want)
}

func TestTheRemediesForSmallFilesWork(t *testing.T) {
	dir := copySample(t)
	owner, options := flip(t, dir, ownerFile, "test"), flip(t, dir, "db/OPTIONS-*", "BytewiseComparator")
	flip(t, dir, syncedFile, "\x00")
	found := remedies(checkOn(t, vfs.Default, dir))
	equal(t, "findings", len(found), 3)
	_, line, _ := strings.Cut(found[owner], ": ")
	check(t, firstError(os.WriteFile(owner, []byte(line), 0o600), os.Remove(options)))
	equal(t, "the format", formatIn(t, dir), newRulesFormat)
	check(t, openDir(t, nil, dir).Close())
	equal(t, "findings afterwards", checkOn(t, vfs.Default, dir).Findings, []Finding{})
}

func TestCheckComparesRecordsIndexesAndTotals(t *testing.T) {
	open := &Record{ID: names.ID{Name: "open", Leader: 1}}
	for name, spoil := range map[string]func(s *Store, r *Record) error{
		"a record is gone":       func(s *Store, r *Record) error { return s.db.Delete(recordKey(r.ID), nil) },
		"a record is malformed":  func(s *Store, r *Record) error { return s.db.Set(recordKey(r.ID), []byte{1, 1}, nil) },
		"a file's key is gone":   func(s *Store, r *Record) error { return s.db.Delete(r.Value.key(nil), nil) },
		"a log entry is gone":    func(s *Store, _ *Record) error { return s.db.Delete(numberKey(nil, keyLog, 1), nil) },
		"an index entry is gone": func(s *Store, _ *Record) error { return s.db.Delete(idKey(nil, keyUnfinished, open.ID), nil) },
		"a finished one is indexed": func(s *Store, r *Record) error {
			return firstError(s.db.Delete(idKey(nil, keyUnfinished, open.ID), nil), s.db.Set(idKey(nil, keyUnfinished, r.ID), nil, nil))
		},
		"a log entry differs": func(s *Store, r *Record) error {
			return s.db.Set(numberKey(nil, keyLog, 1), appendEntry(nil, Entry{ID: r.ID, Outcome: coolcore.NoAgreement}), nil)
		},
		"a small value differs": func(s *Store, _ *Record) error {
			return s.db.Set(get(t, s, open.ID).Value.key(nil), []byte("other"), nil)
		},
		"a leader's count is gone": func(s *Store, _ *Record) error { return s.db.Delete(numberKey(nil, keyBroadcasts, 1), nil) },
		"a cursor is malformed":    func(s *Store, _ *Record) error { return s.db.Set(numberKey(nil, keyCursor, 1), nil, nil) },
		"a witness is left over":   func(s *Store, _ *Record) error { return s.db.Set(numberKey(nil, keyWitness, 1), nil, pebble.Sync) },
	} {
		disk, r := vfs.NewMem(), decided("done")
		s := openOn(t, disk)
		put(t, s, r, make([]byte, large), true)
		put(t, s, new(*open), []byte("input"), true)
		check(t, firstError(spoil(s, r), s.Close()))
		equal(t, name, remedies(checkOn(t, disk, testDir)), map[string]string{s.path(databaseDir): restoreRemedy})
	}
}

func TestCheckRefusesWhatItCannotJudge(t *testing.T) {
	other := testOwner
	other.Node = 3
	_, err := Check(t.Context(), copySample(t), Options{Owner: other}, func(Progress) {})
	wantError(t, err, ErrRefused, "node 2, not node 3")

	absent := filepath.Join(t.TempDir(), "data")
	if _, err := Check(t.Context(), absent, Options{Owner: testOwner}, func(Progress) {}); !strings.Contains(fmt.Sprint(err), "no data") {
		t.Errorf("a folder that is not there gives %v", err)
	}
	if _, err := os.Stat(absent); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("it was made: %v", err)
	}

	ctx, interrupt := context.WithCancel(t.Context())
	_, err = Check(ctx, copySample(t), Options{Owner: testOwner}, func(Progress) { interrupt() })
	wantError(t, err, context.Canceled)
}
