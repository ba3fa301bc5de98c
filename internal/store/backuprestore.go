package store

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// restoreDir is where a folder is built: beside a data folder that does not exist, and inside
	// one that does, which may be a mount point or a link.
	restoreDir = "restore.tmp"
	// movingFile is made there before its entries are moved up into the data folder.
	movingFile = "moving"
)

// Restoration builds a data folder from images. Nothing of it takes effect before
// [Restoration.Commit], and a later one clears what a crash has left of it.
type Restoration struct {
	target, staging folder
	options         Options
	inside          bool
	moved           []string // from the staging folder to the target
	unlock          []func()
}

// BeginRestore refuses a folder that has data or is in use. The caller must call Close.
func BeginRestore(dir string, o Options) (*Restoration, error) {
	r := &Restoration{target: newStore(dir, o).folder, options: o}
	if err := r.begin(); err != nil {
		r.release()
		return nil, err
	}
	return r, nil
}

func (r *Restoration) begin() error {
	home := r.target.parent()
	if !r.lock(home) {
		return refused(r.target.dir, fmt.Errorf("%w by another coold restore; wait for that one", ErrLocked))
	}
	entries, err := r.target.fs.List(r.target.dir)
	if ignoreAbsent(err) != nil {
		return fmt.Errorf("cannot read the data folder: %w", err)
	}
	beside := home.path(restoreDir)
	r.staging = home
	r.staging.dir = beside
	if r.inside = !errors.Is(err, fs.ErrNotExist); r.inside {
		r.staging.dir = r.target.path(restoreDir)
		if err := r.claimTarget(entries); err != nil {
			return err
		}
	}
	if err := firstError(r.clear(), home.fs.RemoveAll(beside)); err != nil {
		return writeError(r.staging.dir, err)
	}
	return nil
}

func (r *Restoration) lock(f folder) bool {
	unlock, held := f.lockDirectory(false)
	r.unlock = append(r.unlock, unlock)
	return !held
}

// claimTarget keeps a node from starting on a folder that has no data.
func (r *Restoration) claimTarget(entries []string) error {
	if !r.lock(r.target) {
		return refused(r.target.dir, fmt.Errorf("%w by a running node or by coold check; stop the node, and move this folder away", ErrLocked))
	}
	entries = slices.DeleteFunc(entries, func(name string) bool { return name == restoreDir || name == lockFile || name == "lost+found" })
	slices.Sort(entries)
	switch {
	case len(entries) == 0:
	case r.target.lacks(ownerFile) && !r.staging.lacks(movingFile):
		r.moved = entries // by a restore that crashed
	default:
		return refused(r.target.dir, fmt.Errorf("it has data, such as %s; move the folder away first, and keep it until the restored node works", entries[0]))
	}
	return nil
}

// Import reads the image of a node's store of named instances. If that is another node, all that
// it has said is left out, and so the store is of use only after [Store.KeepOutcomes].
func (r *Restoration) Import(from *bufio.Reader, node int) error {
	return importImage(r.staging.dir, r.options, from, node)
}

// ImportLog is Import for the store of the ordered log.
func (r *Restoration) ImportLog(from *bufio.Reader, node int) error {
	return importImage(r.staging.path(logDir), r.options, from, node)
}

// Edit opens the imported stores for as long as edit runs.
func (r *Restoration) Edit(edit func(named, log *Store) error) error {
	named, err := Open(r.staging.dir, r.options)
	if err != nil {
		return err
	}
	log, err := named.OpenLog()
	if err == nil {
		err = firstError(edit(named, log), log.Close())
	}
	return firstError(err, named.Close())
}

// Commit checks the folder as [Check] does, and puts it in place. It must follow Edit.
func (r *Restoration) Commit(ctx context.Context) error {
	o := r.options
	o.filesAreSound = true
	report, err := Check(ctx, r.staging.dir, o, func(Progress) {})
	if err != nil {
		return err
	}
	if len(report.Findings) > 0 {
		return badImage("%s", report.Findings[0].Problem)
	}
	move := r.moveOver
	if r.inside {
		move = r.moveUp
	}
	if err = r.syncNotes(); err == nil {
		err = move()
	}
	if err != nil {
		return writeError(r.target.dir, err)
	}
	return nil
}

// syncNotes does what a running store does not, so that the folder passes a check after a power loss too.
func (r *Restoration) syncNotes() error {
	for _, path := range []string{r.staging.path(syncedFile), r.staging.path(logDir, syncedFile)} {
		file, err := r.staging.fs.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		if err := firstError(file.SyncData(), file.Close()); err != nil {
			return err
		}
	}
	return nil
}

// moveOver gives the staging folder the target's name.
func (r *Restoration) moveOver() error {
	if err := r.target.fs.Rename(r.staging.dir, r.target.dir); err != nil {
		return err
	}
	err := r.target.syncDir(r.target.parent().dir)
	if err != nil {
		r.staging = r.target // for Close to remove
	}
	return err
}

// moveUp moves the owner file last, since no node opens a used folder that lacks it.
func (r *Restoration) moveUp() error {
	entries, err := r.staging.fs.List(r.staging.dir)
	if err = firstError(err, r.staging.writeFile(r.staging.path(movingFile), nil), r.staging.syncDir(r.staging.dir)); err != nil {
		return err
	}
	entries = slices.DeleteFunc(entries, func(name string) bool { return name == ownerFile || name == lockFile })
	for _, name := range append(entries, ownerFile) {
		r.moved = append(r.moved, name)
		if err := firstError(r.target.fs.Rename(r.staging.path(name), r.target.path(name)), r.target.syncDir(r.target.dir)); err != nil {
			return err
		}
	}
	r.moved = nil
	return nil
}

// Close removes all that has not been committed.
func (r *Restoration) Close() error {
	defer r.release()
	return r.clear()
}

// clear removes the staging folder last, which shows whose the moved entries are.
func (r *Restoration) clear() error {
	for _, name := range slices.Backward(r.moved) {
		if err := r.target.fs.RemoveAll(r.target.path(name)); err != nil {
			return err
		}
	}
	r.moved = nil
	return r.staging.fs.RemoveAll(r.staging.dir)
}

func (r *Restoration) release() {
	for _, unlock := range r.unlock {
		unlock()
	}
}
