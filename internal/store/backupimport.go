package store

import (
	"bufio"
	"bytes"
	"io"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/cool-bft/cool/coolcore"
)

// importBatch is how much an import commits at once.
const importBatch = 1 << 20

// importer fills a new folder from an image, through a Store that is never opened.
type importer struct {
	*Store
	image  *imageReader
	writes *pebble.Batch
}

// importImage makes a store in dir from an image of the given node.
func importImage(dir string, o Options, from *bufio.Reader, node int) error {
	source := o.Owner
	source.Node = node
	image, err := newImageReader(from, source)
	if err != nil {
		return err
	}
	m := &importer{Store: newStore(dir, o), image: image}
	if err := m.makeDir(m.path(valuesDir)); err != nil {
		return writeError(m.dir, err)
	}
	if m.db, err = m.openDatabase(o, false); err != nil {
		return firstError(m.Err(), err)
	}
	m.writes = m.db.NewBatch()
	if err = image.each(m.add); err == nil {
		err = m.writes.Commit(pebble.Sync)
	}
	if err = firstError(m.Err(), err, m.writes.Close(), m.db.Close(), m.Err()); err != nil {
		return err
	}
	if err := m.finish(); err != nil {
		return writeError(m.dir, err)
	}
	return nil
}

func (m *importer) add(key, entry []byte, r Record) (err error) {
	keep := true
	if m.image.owner != m.options.Owner {
		entry, keep, err = m.takeOver(key, entry, r)
	}
	if err == nil && keep {
		err = m.writes.Set(key, entry, nil)
	}
	if err == nil && r.Value.Present() {
		err = m.addValue(r)
	}
	if err == nil && m.writes.Len() >= importBatch {
		err = firstError(m.writes.Commit(pebble.NoSync), m.Err())
		m.writes.Reset()
	}
	return err
}

// takeOver leaves out of another node's entry what is true only of that node.
func (m *importer) takeOver(key, entry []byte, r Record) (_ []byte, keep bool, err error) {
	switch key[0] {
	case keyCursor, keyEpochs, keyNote:
		return nil, false, nil
	case keyOwner:
		entry, err = m.options.Owner.encode(m.options.Owner.restingFormat())
	case keyRecord:
		r.State = fetchedState(r.State.Outcome)
		if entry = appendRecord(nil, &r); r.State.Outcome != coolcore.Pending && !r.Expired {
			err = m.writes.Set(noteKey(nil, r.ID, Fetched), nil, nil)
		}
	}
	return entry, true, err
}

func (m *importer) addValue(r Record) error {
	var small bytes.Buffer
	var err error
	if r.Value.place == inFile {
		err = m.addFile(r)
	} else {
		err = m.image.copyValue(&small, r)
	}
	return firstError(err, m.writes.Set(r.Value.key(nil), small.Bytes(), nil))
}

func (m *importer) addFile(r Record) error {
	path := m.valuePath(r.Value)
	if _, err := m.fs.Stat(path); err == nil {
		return badImage("instance %v has the value of another", r.ID)
	}
	// The guard keeps any error for Err.
	_ = m.guard.MkdirAll(m.fs.PathDir(path), dirMode)
	file, err := m.guard.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	err = m.image.copyValue(io.NewOffsetWriter(file, 0), r)
	return firstError(err, file.SyncData(), file.Close(), m.Err())
}

// finish makes the names of the value files durable, and writes the owner file.
func (m *importer) finish() error {
	groups, err := m.fs.List(m.path(valuesDir))
	if err != nil {
		return err
	}
	for _, group := range groups {
		if err := m.syncDir(m.path(valuesDir, group)); err != nil {
			return err
		}
	}
	owner, err := m.options.Owner.encode(m.image.format)
	if err != nil {
		return err
	}
	return firstError(m.syncDir(m.path(valuesDir)), m.writeFile(m.path(ownerFile), owner), m.syncDir(m.dir))
}
