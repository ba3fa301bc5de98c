// Package restore makes a node's data folder from backups.
package restore

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/cool-bft/cool/internal/backup"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/words"
)

// Target is the folder to make. It must be absent or empty, and any failure leaves it so.
type Target struct {
	Dir      string
	Store    store.Options
	Progress func(file string, done, total int64) // may be nil
}

// Node gives a node its own data as it was in a backup. name is for messages.
func (t Target) Node(ctx context.Context, name string, from io.Reader) (header backup.Header, err error) {
	err = t.build(ctx, func(r *store.Restoration) error {
		in, err := t.open(ctx, name, from)
		if err != nil {
			return err
		}
		if header = in.Header; header.Node != t.Store.Owner.Node {
			return fmt.Errorf("%s: it is a backup of node %d, not of node %d; use this node's own, or start it with no data",
				name, header.Node, t.Store.Owner.Node)
		}
		if err := in.read(r.Import, r.ImportLog); err != nil {
			return err
		}
		return r.Edit(func(_, log *store.Store) error { _, err := sequencer.ReadStored(log); return err })
	})
	return header, err
}

func (t Target) build(ctx context.Context, fill func(*store.Restoration) error) error {
	r, err := store.BeginRestore(t.Dir, t.Store)
	if err != nil {
		return err
	}
	if err = fill(r); err == nil {
		err = r.Commit(ctx)
	}
	return errors.Join(err, r.Close())
}

// input is a backup of the target's cluster whose header has been read.
type input struct {
	*backup.Reader
	name string
}

func (t Target) open(ctx context.Context, name string, from io.Reader) (input, error) {
	r, err := backup.NewReader(interruptible{ctx, from})
	if err != nil {
		return input{}, fmt.Errorf("%s: %w", name, err)
	}
	if theirs, ours := r.Header.Cluster, t.Store.Owner.Cluster; theirs != ours {
		return input{}, fmt.Errorf("%s: it is a backup of cluster %s, and cluster.toml is of cluster %s; use the files of one cluster",
			name, words.Untrusted(theirs), ours)
	}
	if t.Progress != nil {
		r.Progress = func(done, total int64) { t.Progress(name, done, total) }
	}
	return input{r, name}, nil
}

// imageUse reads one image of a node.
type imageUse func(from *bufio.Reader, node int) error

// read passes on the backup's two images, and verifies the file to its end.
func (in input) read(named, log imageUse) error {
	contents := bufio.NewReader(in)
	err := named(contents, in.Header.Node)
	if err == nil {
		err = log(contents, in.Header.Node)
	}
	if err == nil {
		if _, err = contents.ReadByte(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = fmt.Errorf("%w: it holds more than a node's two stores", backup.ErrDamaged)
		}
	}
	return fmt.Errorf("%s: %w", in.name, err)
}

// interruptible is a reader that ends with a context.
type interruptible struct {
	ctx  context.Context
	from io.Reader
}

func (r interruptible) Read(data []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.from.Read(data)
}
