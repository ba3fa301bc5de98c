package store

import (
	"bytes"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
)

// sweep removes the value files of earlier epochs that no record uses. It judges
// by the database as Open found it, since a later drop may not be durable yet.
// Unlike a snapshot, an iterator does not make compactions keep what is deleted meanwhile.
func (s *Store) sweep(opened *pebble.Iterator) {
	defer opened.Close()
	groups, err := s.fs.List(s.path(valuesDir))
	for _, name := range groups {
		var epoch, group uint64
		_, unknown := fmt.Sscanf(name, "%x-%x", &epoch, &group)
		if unknown == nil && epoch != s.epoch && s.path(valuesDir, name) == s.groupPath(epoch, group) {
			err = firstError(err, s.sweepGroup(opened, epoch, group))
		}
	}
	if err != nil {
		s.logger.Warn("cannot clear away unused values; the next start tries again", "error", err)
	}
}

func (s *Store) sweepGroup(opened *pebble.Iterator, epoch, group uint64) error {
	if s.closing.Load() {
		return nil
	}
	dir := s.groupPath(epoch, group)
	files, err := s.fs.List(dir)
	if err != nil {
		return ignoreAbsent(err) // its last value has just been deleted
	}
	left := len(files)
	for _, name := range files {
		v := ValueRef{place: inFile, epoch: epoch}
		if _, err := fmt.Sscanf(name, "%x", &v.number); err != nil || s.valuePath(v) != s.fs.PathJoin(dir, name) {
			continue // not ours
		}
		key := v.key(nil)
		used := opened.SeekGE(key) && bytes.Equal(opened.Key(), key)
		if err := firstError(s.Err(), s.explain(opened.Error())); err != nil {
			return err
		}
		if !used {
			s.removeFile(v)
			left--
		}
	}
	if left > 0 {
		return nil
	}
	return ignoreAbsent(s.fs.Remove(dir))
}
