package edit

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/cool-bft/cool/internal/config/textfile"
)

// Commit writes every new file beside its old one, and only then puts them in place, each
// atomically. So a full disk or a folder that cannot be written changes nothing.
func (p *Plan) Commit() error {
	var s staging
	if err := s.prepare(p); err != nil {
		return errors.Join(fmt.Errorf("%w; nothing was changed", err), s.discard(0))
	}
	for i, step := range s.steps {
		if err := step.commit(); err != nil {
			s.folders = nil
			return errors.Join(fmt.Errorf("%w; some files may have been changed, so remove the cause and repeat the command", err), s.discard(i+1))
		}
	}
	return nil
}

type staging struct {
	folders []string // that it has made
	steps   []step
}

type step struct{ commit, discard func() error }

func (s *staging) prepare(p *Plan) error {
	for _, n := range p.Created {
		if err := s.makeFolder(n.Dir); err != nil {
			return err
		}
	}
	for _, w := range p.writes {
		if w.data == nil {
			remove := func() error { return errors.Join(os.Remove(w.path), textfile.SyncDir(filepath.Dir(w.path))) }
			s.steps = append(s.steps, step{remove, func() error { return nil }})
			continue
		}
		// A link stays a link, as when all nodes share one cluster.toml.
		if target, err := filepath.EvalSymlinks(w.path); err == nil {
			w.path = target
		}
		draft, err := textfile.NewDraft(w.path, w.data, w.mode)
		if err != nil {
			return fmt.Errorf("cannot replace %s: %w", w.path, err)
		}
		s.steps = append(s.steps, step{draft.Commit, draft.Discard})
	}
	return nil
}

func (s *staging) makeFolder(dir string) error {
	if err := os.Mkdir(dir, 0o700); errors.Is(err, fs.ErrExist) {
		return nil // such as a mount point
	} else if err != nil {
		return err
	}
	s.folders = append(s.folders, dir)
	return errors.Join(textfile.CopyOwner(filepath.Dir(dir), dir), textfile.SyncDir(filepath.Dir(dir)))
}

func (s *staging) discard(from int) (err error) {
	for _, step := range s.steps[from:] {
		err = errors.Join(err, step.discard())
	}
	for _, dir := range slices.Backward(s.folders) {
		err = errors.Join(err, os.Remove(dir))
	}
	return err
}
