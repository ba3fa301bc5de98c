package store

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func decide(t *testing.T, s *Store, letters string) {
	t.Helper()
	for _, name := range letters {
		put(t, s, decided(string(name)), nil, true)
	}
}

// readLog returns the names that follow a cursor, read two at a time.
func readLog(t *testing.T, s *Store, at Cursor) (letters string) {
	t.Helper()
	for {
		entries, next, err := s.Log(at, 2)
		check(t, err)
		if len(entries) == 0 {
			equal(t, "last cursor", next, s.Head())
			return letters
		}
		for _, e := range entries {
			letters += e.ID.Name
		}
		at = next
	}
}

func TestLogCursors(t *testing.T) {
	disk := vfs.NewMem()
	s := openOn(t, disk)
	decide(t, s, "abc")
	earlier := s.Head()
	check(t, s.Close())
	s = openOn(t, disk)
	decide(t, s, "de")
	head := s.Head()
	for what, c := range map[string]struct {
		after Cursor
		want  string
	}{
		"start":         {Cursor{}, "abcde"},
		"middle":        {Cursor{head.Epoch, 4}, "e"},
		"head":          {head, ""},
		"past the head": {Cursor{head.Epoch, 6}, "abcde"},
		"earlier epoch": {earlier, "de"},
		"unknown epoch": {Cursor{head.Epoch + 1, 3}, "abcde"},
	} {
		equal(t, what, readLog(t, s, c.after), c.want)
	}
}

func TestRestoredLogIsNotSkipped(t *testing.T) {
	disk := vfs.NewCrashableMem()
	s := openOn(t, disk)
	decide(t, s, "ab")
	backup := disk.CrashClone(vfs.CrashCloneCfg{})
	decide(t, s, "cd")
	sameEpoch := s.Head()
	check(t, s.Close())
	s = openOn(t, disk)
	decide(t, s, "e")
	lostEpoch := s.Head()

	s = openOn(t, backup)
	decide(t, s, "wxyz")
	for range 2 {
		equal(t, "from the backup's epoch", readLog(t, s, sameEpoch), "wxyz")
		equal(t, "from a lost epoch", readLog(t, s, lostEpoch), "abwxyz")
		check(t, s.Close())
		s = openOn(t, backup)
	}
}

func TestHistoryIsBounded(t *testing.T) {
	disk := vfs.NewMem()
	s := openOn(t, disk)
	decide(t, s, "a")
	first := s.Head()
	for restarts := 1; restarts <= keptEpochs+1; restarts++ {
		check(t, s.Close())
		s = openOn(t, disk)
		equal(t, "whether the log is read again", readLog(t, s, first) == "a", restarts > keptEpochs)
	}
}
