package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
)

const (
	restoreRemedy = "Restore the node from a backup, or move its data folder away and start it empty. " +
		"It counts as faulty until it has caught up."
	decidedRemedy = "Start the node, which fetches the value again from the other members."
	inputRemedy   = "Start the node. It sits this instance out, and takes the outcome from the other members."
	noteRemedy    = "Start the node, which writes this file anew."
	optionsRemedy = "Delete this file, and start the node, which writes it anew."
	accessRemedy  = "Run the check as the node's user, or give that user access to the file."
)

// A Finding is a damaged file. Its Path is the database's folder if no one file in it
// can be blamed.
type Finding struct {
	Path, Problem, Remedy string
}

// NeedsRestore reports that the node cannot mend the file, and neither can its operator.
func (f Finding) NeedsRestore() bool { return f.Remedy == restoreRemedy }

// A Report is what Check has found, and how much it has verified.
type Report struct {
	Findings []Finding
	// Partial means that the database is damaged. A value whose record has gone with
	// that cannot be verified.
	Partial bool

	Tables, Instances, Values int
	ValueBytes                int64
}

// Progress is how far one step of Check has come.
type Progress struct {
	Step        string // what is counted, such as "tables"
	Done, Total int
}

// Check verifies all of a folder that is not open, and changes nothing in it. It goes on
// after damage as far as it can. An error means that it could not judge the folder,
// which matches ErrLocked if a node runs on it.
//
// The process must not have the folder open, since that would lose its lock.
func Check(ctx context.Context, dir string, o Options, progress func(Progress)) (Report, error) {
	c := newChecker(ctx, dir, o, progress)
	entries, err := c.fs.List(c.dir)
	if ignoreAbsent(err) != nil {
		return Report{}, fmt.Errorf("cannot read the data folder: %w", err)
	}
	if !slices.ContainsFunc(entries, func(name string) bool {
		return slices.Contains([]string{ownerFile, syncedFile, databaseDir, valuesDir}, name)
	}) {
		return Report{}, fmt.Errorf("there is no data in %s; if the node has run before, mount or restore that folder", c.dir)
	}
	lock, err := c.lockForReading()
	if err != nil {
		return Report{}, err
	}
	defer lock.Close()
	if err := firstError(c.run(), c.checkLog(), ctx.Err()); err != nil {
		return Report{}, err
	}
	slices.SortStableFunc(c.report.Findings, func(a, b Finding) int { return strings.Compare(a.Path, b.Path) })
	return c.report, nil
}

// checker reads a folder through a Store that is never opened for writing.
type checker struct {
	*Store
	ctx      context.Context
	progress func(Progress)
	report   Report
	blamed   map[string]bool   // the paths that have a finding
	verified map[ValueRef]bool // the value files that have been read
	needsLog bool
}

func newChecker(ctx context.Context, dir string, o Options, progress func(Progress)) *checker {
	return &checker{Store: newStore(dir, o), ctx: ctx, progress: progress, blamed: map[string]bool{}, verified: map[ValueRef]bool{}}
}

// checkLog adds the ordered log's store to the report. One whose creation was cut short holds nothing.
func (c *checker) checkLog() error {
	log := newChecker(c.ctx, c.path(logDir), c.options, func(p Progress) {
		if p.Step += " of the log"; p.Total > 0 {
			c.progress(p)
		}
	})
	if isNew, _ := log.isNew(); isNew { // run meets any error again
		if c.needsLog {
			c.find(log.dir, errMissing, restoreRemedy)
		}
		return nil
	}
	log.report = c.report
	log.report.Partial = false
	err := log.run()
	log.report.Partial = log.report.Partial || c.report.Partial
	c.report = log.report
	return err
}

func (c *checker) run() error {
	c.checkNote()
	if c.openForCheck(); c.db != nil {
		defer c.db.Close()
	}
	if err := c.checkOwner(); err != nil {
		return err
	}
	c.checkTables()
	if c.db != nil {
		c.checkCommits()
		c.checkInstances()
		c.needsLog, _ = c.hadLog() // damage here has been found with the rest
	}
	if c.report.Partial {
		c.blameManifest()
		c.checkStrandedValues()
	}
	return nil
}

// find keeps the first problem of each file.
func (c *checker) find(path string, problem error, remedy string) {
	if errors.Is(problem, fs.ErrPermission) {
		remedy = accessRemedy
	}
	if !c.blamed[path] {
		c.blamed[path] = true
		c.report.Findings = append(c.report.Findings, Finding{path, problem.Error(), remedy})
	}
}

// findInDatabase takes any error from reading the database.
func (c *checker) findInDatabase(err error) {
	if err == nil {
		return
	}
	// An error that names no file most likely follows from one that has been named.
	if path, cause := locate(err, c.path(databaseDir)); path != c.path(databaseDir) || !c.report.Partial {
		c.find(path, cause, restoreRemedy)
	}
	c.report.Partial = true
}

// locate returns the file that err blames, or else otherwise, and err without its advice.
func locate(err error, otherwise string) (path string, cause error) {
	if d, ok := errors.AsType[*damageError](err); ok {
		return d.path, d.cause
	}
	return otherwise, err
}

var errMissing = errors.New("it is missing")

func (c *checker) read(path string) ([]byte, error) {
	data, err := c.readFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errMissing
	}
	return data, err
}

func (c *checker) checkNote() {
	path := c.path(syncedFile)
	note, err := c.read(path)
	if _, intact := decodeNote(note); err == nil && !intact {
		err = errors.New("it does not match its checksum")
	}
	if err != nil {
		c.find(path, err, noteRemedy)
	}
}

// checkOwner tells a damaged owner file from a folder of another node or release by the
// copy in the database. It returns an error for such a folder.
func (c *checker) checkOwner() error {
	path, owner := c.path(ownerFile), c.options.Owner
	text, problem := c.read(path)
	foreign := false
	if problem == nil {
		if problem = owner.check(path, text); problem == nil {
			return nil
		}
		foreign = !errors.Is(problem, ErrDamaged)
	}
	var copied []byte
	if c.db != nil {
		// Any damage here is found again with the rest of the database.
		_, _ = c.lookup(c.db, []byte{keyOwner}, func(b []byte) error { copied = slices.Clone(b); return nil })
	}
	remedy := restoreRemedy
	switch {
	case owner.check(path, copied) == nil:
		// The copy's format is that of a new folder, and this one may have unfinished or deleted instances.
		_ = c.loadTotals(c.db) // checkCommits meets any error again
		line, err := owner.encode(c.runningFormat())
		if err != nil {
			return err
		}
		remedy = "Write this line to the file, and start the node: " + strings.Join(strings.Fields(string(line)), " ")
		if foreign {
			problem = errors.New("it differs from its copy in the database")
		}
	case foreign:
		return refused(c.dir, problem)
	}
	_, problem = locate(problem, path)
	c.find(path, problem, remedy)
	return nil
}

// lockForReading keeps a node from starting on the folder. Unlike a node's lock, it
// neither makes nor opens a file for writing.
func (f folder) lockForReading() (io.Closer, error) {
	if !f.onDisk {
		return io.NopCloser(nil), nil
	}
	unlock, held := f.lockDirectory(true)
	var (
		file io.Closer
		err  error
	)
	if !held {
		file, held, err = shareLock(f.path(lockFile))
	}
	switch {
	case held:
		unlock()
		return nil, fmt.Errorf("cannot check %s: %w by a running node; stop that node first", f.dir, ErrLocked)
	case errors.Is(err, fs.ErrNotExist):
		file = io.NopCloser(nil)
	case err != nil:
		unlock()
		return nil, fmt.Errorf("cannot tell whether a node runs on %s: %w", f.dir, err)
	}
	return locks{file, unlock}, nil
}
