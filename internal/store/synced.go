package store

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Pebble takes damage in the last 32 KiB of its write-ahead log for a write torn
// by a crash, and silently drops the commits from there on. A node that forgot
// them could contradict itself. So the number of each synced commit is noted in
// a file of its own. The note needs no sync: an old one only proves less.

const noteSize = 8 + 4

func (s *Store) noteSynced(commit uint64) {
	s.note.Lock()
	defer s.note.Unlock()
	s.note.commit, s.note.fresh = commit, true
	s.writeNote()
}

// probe writes the note again and syncs it, unless a commit has been synced since
// the last call. An idle node thus finds a bad disk before a client does.
func (s *Store) probe() {
	s.note.Lock()
	idle := !s.note.fresh
	if s.note.fresh = false; idle {
		s.writeNote()
	}
	s.note.Unlock()
	if idle {
		_ = s.synced.SyncData() // the guard records a failure
	}
}

func (s *Store) writeNote() {
	note := binary.BigEndian.AppendUint64(make([]byte, 0, noteSize), s.note.commit)
	note = binary.BigEndian.AppendUint32(note, checksum(note))
	_, _ = s.synced.WriteAt(note, 0) // the guard records a failure
}

func (s *Store) checkSynced() error {
	note, err := s.readFile(s.path(syncedFile))
	if ignoreAbsent(err) != nil {
		return fmt.Errorf("cannot read the data folder: %w", err)
	}
	// A crash may have lost or torn it.
	if commit, intact := decodeNote(note); intact && commit > s.totals.commit {
		return damaged(s.writeAheadLog(),
			fmt.Errorf("commit %d was durable, but only %d can be read", commit, s.totals.commit))
	}
	return nil
}

func decodeNote(note []byte) (commit uint64, intact bool) {
	if len(note) < noteSize || checksum(note[:8]) != binary.BigEndian.Uint32(note[8:]) {
		return 0, false
	}
	return binary.BigEndian.Uint64(note), true
}

// databaseFiles returns the paths of one kind of pebble's numbered files, oldest first.
func (s *Store) databaseFiles(prefix, suffix string) (paths []string) {
	files, _ := s.fs.List(s.path(databaseDir))
	for _, name := range files {
		if strings.HasPrefix(name, prefix) && strings.HasSuffix(name, suffix) {
			paths = append(paths, s.path(databaseDir, name))
		}
	}
	slices.SortFunc(paths, func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
	return paths
}

// writeAheadLog returns the path of pebble's newest log, or else of the database.
func (s *Store) writeAheadLog() string {
	if logs := s.databaseFiles("", ".log"); len(logs) > 0 {
		return logs[len(logs)-1]
	}
	return s.path(databaseDir)
}

// replayedLog finds a log's number in the details of pebble's error.
var replayedLog = regexp.MustCompile(`replaying wal (\d+)`)

// blame returns the path to name for damage that pebble met while opening.
func (s *Store) blame(err error) string {
	if match := replayedLog.FindStringSubmatch(fmt.Sprintf("%+v", err)); match != nil {
		return s.path(databaseDir, fmt.Sprintf("%06s.log", match[1]))
	}
	return s.path(databaseDir)
}
