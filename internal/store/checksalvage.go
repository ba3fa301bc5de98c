package store

import (
	"io"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2/batchrepr"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/wal"
)

// checkStrandedValues verifies the value files that a damaged database could not lead to.
// A file never changes, so any copy of its record in a table or log has its checksum.
// That copy may be outdated, so a file that is absent proves nothing.
func (c *checker) checkStrandedValues() {
	records := map[string]Record{} // by the path of the value
	note := func(key, value []byte) {
		if len(key) == 0 || key[0] != keyRecord {
			return
		}
		id, _ := decodeID(key[1:]) // it is only shown
		if r, err := decodeRecord(id, value); err == nil && r.Value.place == inFile && !c.verified[r.Value] {
			if path := c.valuePath(r.Value); records[path].Position == 0 {
				records[path] = r
			}
		}
	}
	for _, path := range c.databaseFiles("", ".sst") {
		c.salvageTable(path, note)
	}
	logs, _ := wal.Scan(wal.Dir{FS: c.fs, Dirname: c.path(databaseDir)})
	for _, log := range logs {
		salvageLog(log, note)
	}
	for i, path := range slices.Sorted(maps.Keys(records)) {
		if _, err := c.fs.Stat(path); err == nil && c.ctx.Err() == nil {
			c.checkValueFile(records[path])
		}
		c.progress(Progress{"values that the damage had hidden", i + 1, len(records)})
	}
}

// salvageTable reads the records from both ends, as far as each goes.
func (c *checker) salvageTable(path string, note func(key, value []byte)) {
	table, _, err := c.openTable(path)
	if err != nil {
		return
	}
	defer table.Close()
	first, end := []byte{keyRecord}, []byte{keyRecord + 1}
	for _, backwards := range []bool{false, true} {
		iter, err := table.NewIter(sstable.NoTransforms, first, end, sstable.TableBlobContext{})
		if err != nil {
			return
		}
		entry, step := iter.SeekGE(first, 0), iter.Next
		if backwards {
			entry, step = iter.SeekLT(end, 0), iter.Prev
		}
		for ; entry != nil && c.ctx.Err() == nil; entry = step() {
			if value, _, err := entry.Value(nil); err == nil {
				note(entry.K.UserKey, value)
			}
		}
		if firstError(iter.Error(), iter.Close()) == nil {
			return
		}
	}
}

func salvageLog(log wal.LogicalLog, note func(key, value []byte)) {
	commits := log.OpenForRead()
	defer commits.Close()
	for {
		commit, _, err := commits.NextRecord()
		if err != nil {
			return
		}
		data, _ := io.ReadAll(commit) // what was read has passed its checksum
		for changes, more := batchrepr.Read(data), true; more; {
			var key, value []byte
			_, key, value, more, _ = changes.Next()
			note(key, value)
		}
	}
}
