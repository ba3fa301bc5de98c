package store

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// contents maps each path in a folder to its bytes.
func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	all := map[string]string{}
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		var data []byte
		// Closing the lock file would release this process's lock on it.
		if err == nil && !entry.IsDir() && entry.Name() != lockFile {
			data, err = os.ReadFile(path)
		}
		all[path] = string(data)
		return err
	}))
	return all
}

// failedOpen returns the error of an Open that must fail and change nothing.
func failedOpen(t *testing.T, dir string, owner Owner) error {
	t.Helper()
	before := contents(t, dir)
	s, err := Open(dir, Options{Owner: owner})
	if err == nil {
		s.Close()
		t.Fatal("the folder was opened")
	}
	equal(t, "folder", contents(t, dir), before)
	return err
}

func wantError(t *testing.T, err, kind error, phrases ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Fatalf("got %q, want it to say %q", err, phrase)
		}
	}
}

const sampleDir = "testdata/format1"

func copySample(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(sampleDir)))
	return dir
}

func TestAnotherOwnerIsRefused(t *testing.T) {
	dir := copySample(t)
	for want, change := range map[string]func(*Owner){
		`cluster "test", not "other"; use`: func(o *Owner) { o.Cluster = "other" },
		"node 2, not node 3; use":          func(o *Owner) { o.Node = 3 },
		"committee of 4, not 7; undo":      func(o *Owner) { o.Members = 7 },
		"t = 1, not t = 0; undo":           func(o *Owner) { o.Faults = 0 },
		"profile lean, not paper; undo":    func(o *Owner) { o.Profile = coolcore.Paper },
	} {
		owner := testOwner
		change(&owner)
		wantError(t, failedOpen(t, dir, owner), ErrRefused, dir, want)
	}
}

func TestAlteredFolderIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		remove []string
		owner  string
		want   string
	}{
		"newer format":   {owner: `{"format": 4, "node": "two"}`, want: "format 4"},
		"torn owner":     {owner: `{"form`, want: ownerFile},
		"no owner":       {remove: []string{ownerFile}, want: ownerFile + ": it is missing"},
		"database alone": {remove: []string{ownerFile, valuesDir, syncedFile}, want: ownerFile + ": it is missing"},
		"values alone":   {remove: []string{ownerFile, databaseDir, syncedFile}, want: ownerFile + ": it is missing"},
		"no database":    {remove: []string{databaseDir}, want: databaseDir + ": it is missing"},
		"empty database": {remove: []string{databaseDir + "/*"}, want: databaseDir + ": it is missing"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := copySample(t)
			for _, pattern := range c.remove {
				for _, path := range glob(t, dir, pattern) {
					check(t, os.RemoveAll(path))
				}
			}
			if c.owner != "" {
				check(t, os.WriteFile(filepath.Join(dir, ownerFile), []byte(c.owner), 0o600))
			}
			wantError(t, failedOpen(t, dir, testOwner), ErrRefused, c.want)
		})
	}
}

func TestEditedOwnerIsRefused(t *testing.T) {
	dir, owner := copySample(t), testOwner
	owner.Node = 3
	text, err := owner.encode(plainFormat)
	check(t, err)
	check(t, os.WriteFile(filepath.Join(dir, ownerFile), text, 0o600))
	wantError(t, failedOpen(t, dir, owner), ErrRefused, "its database", "node 2")
}

func TestSecondOpenIsRefused(t *testing.T) {
	const variable = "COOL_TEST_LOCKED_FOLDER"
	if dir := os.Getenv(variable); dir != "" {
		wantError(t, failedOpen(t, dir, testOwner), ErrLocked)
		return
	}
	dir := t.TempDir()
	s := openDir(t, nil, dir)
	wantError(t, failedOpen(t, dir, testOwner), ErrRefused, "stop that node")

	link := filepath.Join(t.TempDir(), "link")
	check(t, os.Symlink(dir, link))
	wantError(t, failedOpen(t, link+"/", testOwner), ErrLocked)

	second := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	second.Env = append(os.Environ(), variable+"="+dir)
	if output, err := second.CombinedOutput(); err != nil {
		t.Fatalf("in a second process: %v\n%s", err, output)
	}
	put(t, s, decided("unharmed"), nil, true)
}

var newSample = flag.String("sample", "", "write a sample of the current format to this new `folder`")

func sampleRecords(format int) ([]Record, [][]byte) {
	full := fullRecord()
	full.State.Binary.Fast = format >= newRulesFormat
	noAgreement := Record{ID: named("split"), State: coolcore.State{Outcome: coolcore.NoAgreement}, Finished: true}
	broadcast := Record{ID: names.ID{Name: "pending", Leader: 1}, State: coolcore.State{Input: coolcore.InputGiven}}
	return []Record{full, *decided("large"), noAgreement, broadcast},
		[][]byte{[]byte("small"), []byte(strings.Repeat("x", large)), nil, []byte("input")}
}

// writeSample restarts half-way, so that the sample has a table as well as a log.
func writeSample(t *testing.T, dir string) {
	s := openDir(t, nil, dir)
	records, values := sampleRecords(newRulesFormat)
	for i := range records {
		if i == len(records)/2 {
			check(t, s.Close())
			s = openDir(t, nil, dir)
		}
		put(t, s, &records[i], values[i], true)
	}
	b := s.NewBatch()
	b.SetCursor(3, Cursor{11, 12})
	check(t, b.Commit(true))
	check(t, s.Close())
}

// Every later release must pass this test with the samples as they are.
func TestEveryFormatOpens(t *testing.T) {
	if *newSample != "" {
		writeSample(t, *newSample)
	}
	for _, format := range []int{plainFormat, newRulesFormat} {
		dir := t.TempDir()
		check(t, os.CopyFS(dir, os.DirFS(fmt.Sprint("testdata/format", format))))
		equal(t, "format", formatIn(t, dir), format)
		wantSample(t, openDir(t, nil, dir), format)
	}
}

func formatIn(t *testing.T, dir string) int {
	text, err := os.ReadFile(filepath.Join(dir, ownerFile))
	check(t, err)
	format, err := formatOf(text)
	check(t, err)
	return format
}

func TestAFolderHasFormat2WhileItMayNeedTheNewRules(t *testing.T) {
	// While it is open, once closed with an unfinished instance, and once closed with none.
	for profile, want := range map[coolcore.Profile][]int{coolcore.Lean: {2, 2, 1}, coolcore.Wide: {2, 2, 2}, coolcore.Paper: {1, 1, 1}} {
		dir, owner, got := t.TempDir(), testOwner, []int{}
		owner.Profile = profile
		for _, finished := range []bool{false, true} {
			s, err := Open(dir, Options{Owner: owner})
			check(t, err)
			record, _, err := s.Get(named("a"))
			check(t, err)
			if record.ID, record.Finished = named("a"), finished; finished {
				record.State.Outcome = coolcore.NoAgreement
			} else {
				got = append(got, formatIn(t, dir))
			}
			put(t, s, &record, nil, true)
			check(t, s.Close())
			got = append(got, formatIn(t, dir))
		}
		equal(t, "the formats of "+profile.String(), got, want)
	}
}

func wantSample(t *testing.T, s *Store, format int) {
	records, values := sampleRecords(format)
	for i, want := range records {
		got := get(t, s, want.ID)
		want.Position, want.Value = []uint64{1, 2, 3, 0}[i], got.Value
		equal(t, "record", got, want)
		if values[i] != nil {
			value, err := s.ReadValue(got)
			check(t, err)
			equal(t, "value", string(value), string(values[i]))
		}
	}
	log, _, err := s.Log(Cursor{}, 10)
	check(t, err)
	equal(t, "log", log, []Entry{
		{records[0].ID, coolcore.Value, 5, false}, {records[1].ID, coolcore.Value, large, false}, {records[2].ID, coolcore.NoAgreement, 0, false},
	})
	cursor, err := s.Cursor(3)
	check(t, err)
	equal(t, "cursor", cursor, Cursor{11, 12})
	unfinished, err := s.Unfinished(names.ID{}, 10)
	check(t, err)
	count, bytes := s.Broadcasts(1)
	equal(t, "totals", []int{len(unfinished), s.UnfinishedCount(), count, int(bytes)}, []int{1, 1, 1, 5})
	s.sweeper.Wait()
	equal(t, "files", valueFiles(t, s), 1)
}
