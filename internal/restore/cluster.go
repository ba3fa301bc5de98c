package restore

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/backup"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/store"
)

// File is a backup that can be read more than once.
type File struct {
	Name string // for messages
	Data io.ReaderAt
}

// Joined describes a folder that was made from several backups.
type Joined struct {
	// Set is the same wherever the same backups were used, in whatever order.
	Set      string
	Outcomes uint64        // of named instances
	Log      backup.Header // of the backup whose log was taken
}

// source is a file whose header is known.
type source struct {
	File
	backup.Header
	digest [sha256.Size]byte // once it has been read
}

// Cluster gives a node its data for a new start of the whole cluster, from backups of any nodes.
//
// Backups of different moments contradict each other. An outcome that t or fewer of them have
// would be decided again by the other members, and a member that has said more than the others
// remember is a faulty one. So every node gets the same state from the same files: each outcome that
// any of them has, and no trace of any other instance.
func (t Target) Cluster(ctx context.Context, files []File) (joined Joined, err error) {
	err = t.build(ctx, func(r *store.Restoration) error {
		sources, err := t.survey(ctx, files)
		if err != nil {
			return err
		}
		j := joiner{Target: t, ctx: ctx, sources: sources, named: t.namedBase(sources), log: logBase(sources)}
		if err := j.importBases(r); err != nil {
			return err
		}
		return r.Edit(func(named, log *store.Store) error {
			err := j.merge(r, named, log)
			joined = Joined{Set: setOf(sources), Outcomes: named.Head().Position, Log: j.log.Header}
			return err
		})
	})
	return joined, err
}

// survey returns the sources in an order that does not depend on the files'.
func (t Target) survey(ctx context.Context, files []File) (sources []*source, err error) {
	for _, file := range files {
		in, err := t.openFile(ctx, file)
		if err != nil {
			return nil, err
		}
		if i := slices.IndexFunc(sources, func(s *source) bool { return s.Node == in.Header.Node }); i >= 0 {
			return nil, fmt.Errorf("%s and %s are both backups of node %d; give only the later one", sources[i].Name, file.Name, in.Header.Node)
		}
		sources = append(sources, &source{File: file, Header: in.Header})
	}
	if len(sources) == 0 {
		return nil, errors.New("there is no backup to restore")
	}
	slices.SortFunc(sources, func(a, b *source) int { return a.Node - b.Node })
	return sources, nil
}

func (t Target) openFile(ctx context.Context, file File) (input, error) {
	return t.open(ctx, file.Name, io.NewSectionReader(file.Data, 0, math.MaxInt64))
}

// namedBase prefers the node's own backup, which has its records and the places that its clients' cursors name.
func (t Target) namedBase(sources []*source) *source {
	if i := slices.IndexFunc(sources, func(s *source) bool { return s.Node == t.Store.Owner.Node }); i >= 0 {
		return sources[i]
	}
	return slices.MaxFunc(sources, func(a, b *source) int { return cmp.Compare(a.Outcomes, b.Outcomes) })
}

// logBase returns the backup whose checkpoint all nodes start from. One with a gap is the last resort,
// as nobody may have the rounds that it lacks.
func logBase(sources []*source) *source {
	if whole := slices.DeleteFunc(slices.Clone(sources), func(s *source) bool { return s.LogGap }); len(whole) > 0 {
		sources = whole
	}
	return slices.MaxFunc(sources, func(a, b *source) int { return cmp.Compare(a.LogIndex, b.LogIndex) })
}

func setOf(sources []*source) string {
	sum := sha256.New()
	for _, s := range sources {
		sum.Write(s.digest[:])
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:8])
}

// joiner copies each store whole from one backup, its base, and then merges the others into it.
type joiner struct {
	Target
	ctx        context.Context
	sources    []*source
	named, log *source
}

func (j joiner) read(s *source, named, log imageUse) error {
	in, err := j.openFile(j.ctx, s.File)
	if err != nil {
		return err
	}
	if in.Header != s.Header {
		return fmt.Errorf("%s: it has changed during the restore", s.Name)
	}
	err = in.read(named, log)
	_, s.digest = in.File()
	return err
}

func (j joiner) importBases(r *store.Restoration) error {
	if j.named == j.log {
		return j.read(j.named, r.Import, r.ImportLog)
	}
	if err := j.read(j.named, r.Import, r.SkipImage); err != nil {
		return err
	}
	return j.read(j.log, r.SkipImage, r.ImportLog)
}

func (j joiner) merge(r *store.Restoration, named, log *store.Store) error {
	all := func(names.ID) bool { return true }
	if err := named.KeepOutcomes(j.ctx, all); err != nil {
		return err
	}
	start, err := j.rewindLog(log)
	if err != nil {
		return err
	}
	for _, s := range j.sources {
		if j.named == j.log && s == j.named {
			continue
		}
		ofNamed, ofLog := r.SkipImage, r.SkipImage
		if s != j.named {
			ofNamed = merging(named, all)
		}
		if s != j.log {
			// What follows a gap may not follow the base's rounds.
			ofLog = merging(log, func(id names.ID) bool { return id.Round() > start.Round && !s.LogGap })
		}
		if err := j.read(s, ofNamed, ofLog); errors.Is(err, store.ErrConflict) {
			return fmt.Errorf("%w in this backup and another; one is of a faulty node, or from before an earlier restore of the whole cluster, so leave that one out", err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func merging(into *store.Store, wanted func(names.ID) bool) imageUse {
	return func(from *bufio.Reader, node int) error { return into.Merge(from, node, wanted) }
}

// rewindLog leaves the log's store with its checkpoint and its decided batches, from which a node
// works out the rest. A later checkpoint or placement may rest on outcomes that no backup has.
func (j joiner) rewindLog(log *store.Store) (start order.Head, err error) {
	stored, err := sequencer.ReadStored(log)
	if err == nil && stored.Checkpoint != 0 {
		start, err = readHead(log, stored.Checkpoint)
	}
	if err != nil {
		return start, fmt.Errorf("%s: %w", j.log.Name, err)
	}
	b := log.NewBatch()
	b.SetFloor(stored.UnmeasuredFloor())
	b.RemovePlacementsAfter(start.Index)
	if err := b.Commit(true); err != nil {
		return start, err
	}
	return start, log.KeepOutcomes(j.ctx, func(id names.ID) bool {
		checkpoint, _ := id.Checkpoint()
		return checkpoint <= stored.Checkpoint
	})
}

func readHead(log *store.Store, checkpoint uint64) (order.Head, error) {
	record, _, err := log.Get(names.Part(checkpoint, 0))
	if err != nil {
		return order.Head{}, err
	}
	if record.State.Outcome != coolcore.Value {
		return order.Head{}, fmt.Errorf("its log lacks checkpoint %d, from which it starts", checkpoint)
	}
	value, err := log.ReadValue(record)
	if err != nil {
		return order.Head{}, err
	}
	return order.DecodeHead(value)
}
