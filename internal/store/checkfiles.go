package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/atomicfs"
)

// hidingFS leaves damaged files out of listings, so that pebble opens the rest.
type hidingFS struct {
	vfs.FS
	hidden map[string]bool
}

func (h hidingFS) List(dir string) ([]string, error) {
	files, err := h.FS.List(dir)
	return slices.DeleteFunc(files, func(name string) bool { return h.hidden[h.PathJoin(dir, name)] }), err
}

// openForCheck opens as much of the database as can be read. It leaves db nil if that is nothing.
func (c *checker) openForCheck() {
	dir := c.path(databaseDir)
	if _, err := c.fs.List(dir); err != nil {
		if errors.Is(err, fs.ErrNotExist) {
			err = errMissing
		}
		c.findInDatabase(err)
		return
	}
	c.checkOptions()
	o := Options{tune: func(o *pebble.Options) {
		o.FS = hidingFS{o.FS, c.blamed}
		o.DisableConsistencyCheck = true // checkTables names each table
	}}
	for {
		var err error
		if c.db, err = c.openDatabase(o, true); err == nil {
			return
		}
		path, cause := locate(err, dir)
		if path != dir && !c.blamed[path] { // a log
			c.findInDatabase(err)
			continue
		}
		manifest, _ := atomicfs.ReadMarker(c.fs, dir, "manifest")
		if version, _ := atomicfs.ReadMarker(c.fs, dir, "format-version"); manifest == "" || version == "" {
			c.findInDatabase(errors.New("one of its marker files is missing or misnamed"))
		} else if path == dir {
			c.findInDatabase(damaged(c.path(databaseDir, manifest), cause))
		}
		return
	}
}

// checkOptions reads the file in which pebble notes its settings. It has no checksum,
// and only what pebble would refuse matters.
func (c *checker) checkOptions() {
	paths := c.databaseFiles("OPTIONS-", "")
	if len(paths) == 0 {
		return
	}
	path, options := paths[len(paths)-1], c.databaseOptions()
	options.EnsureDefaults()
	text, err := c.read(path)
	if err == nil {
		err = options.CheckCompatibility(c.path(databaseDir), string(text))
	}
	if err != nil {
		c.find(path, err, optionsRemedy)
	}
}

// checkTables verifies every block of the tables in use. A crash can leave others half
// written, so those are read only if the database cannot say which it uses.
func (c *checker) checkTables() {
	sizes := map[string]int64{} // by path; −1 if unknown
	if c.db == nil {
		for _, path := range c.databaseFiles("", ".sst") {
			sizes[path] = -1
		}
	} else {
		// Not SSTables, which gives none if one is missing.
		for _, level := range c.db.DebugCurrentVersion().Levels {
			for table := range level.All() {
				sizes[c.path(databaseDir, table.TableBacking.DiskFileNum.String()+".sst")] = int64(table.TableBacking.Size)
			}
		}
	}
	for i, path := range slices.Sorted(maps.Keys(sizes)) {
		if c.progress(Progress{"tables", i, len(sizes)}); c.ctx.Err() != nil {
			return
		}
		if err := c.checkTable(path, sizes[path]); err != nil {
			c.findInDatabase(damaged(path, err))
		}
		c.report.Tables++
	}
	c.progress(Progress{"tables", len(sizes), len(sizes)})
}

func (c *checker) checkTable(path string, want int64) error {
	table, size, err := c.openTable(path)
	if err == nil {
		err = firstError(table.ValidateBlockChecksums(), table.Close())
	}
	if size >= 0 && want >= 0 && size != want {
		return fmt.Errorf("the table has %d bytes instead of %d", size, want)
	}
	return err
}

// openTable returns the size even with an error, or −1.
func (c *checker) openTable(path string) (table *sstable.Reader, size int64, err error) {
	file, err := c.fs.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, -1, errMissing
	} else if err != nil {
		return nil, -1, err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if size = -1; err == nil {
		options := c.databaseOptions()
		options.EnsureDefaults()
		size = readable.Size()
		table, err = sstable.NewReader(c.ctx, readable, options.MakeReaderOptions())
	}
	if err != nil {
		file.Close()
	}
	return table, size, err
}

// checkCommits finds what Open does: commits that the manifest or a log has lost.
func (c *checker) checkCommits() {
	logsAreRead := !slices.ContainsFunc(c.report.Findings, func(f Finding) bool { return strings.HasSuffix(f.Path, ".log") })
	// An unreadable note has been named already.
	if c.loadTotals(c.db) == nil && logsAreRead && !c.blamed[c.path(syncedFile)] {
		c.findInDatabase(c.checkSynced())
	}
	c.findInDatabase(c.load(c.db, c.options.Owner))
}

// blameManifest names a manifest that cannot be read to its end. It is for a database
// that has lost something, since without a loss that is a write torn by a crash.
func (c *checker) blameManifest() {
	dir := c.path(databaseDir)
	name, _ := atomicfs.ReadMarker(c.fs, dir, "manifest")
	if name == "" {
		return
	}
	path := c.path(databaseDir, name)
	file, err := c.fs.Open(path)
	if err != nil {
		return // opening the database has named it
	}
	defer file.Close()
	for records := record.NewReader(file, 0); err == nil; {
		var next io.Reader
		if next, err = records.Next(); err == nil {
			_, err = io.Copy(io.Discard, next)
		}
	}
	if !errors.Is(err, io.EOF) {
		c.report.Findings = slices.DeleteFunc(c.report.Findings, func(f Finding) bool { return f.Path == dir })
		c.find(path, fmt.Errorf("it cannot be read to its end, and the database has lost commits: %w", err), restoreRemedy)
	}
}
