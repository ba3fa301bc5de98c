package store

import "github.com/cool-bft/cool/coolcore"

// The formats of a folder. They have one layout, and differ in which releases may open it.
const (
	// plainFormat is the first release's.
	plainFormat = 1
	// newRulesFormat may have instances that need rules which the first release lacks: any
	// of the wide profile, and unfinished ones of a node that has offered the fast path.
	newRulesFormat = 2
	// deletingFormat may have tombstones, and gaps in the log of outcomes. A folder keeps it.
	deletingFormat = 3
)

// restingFormat is the format of a closed folder with no unfinished instance.
func (o Owner) restingFormat() int {
	if o.Profile == coolcore.Wide {
		return newRulesFormat
	}
	return plainFormat
}

// runningFormat is that of any other folder.
func (s *Store) runningFormat() int {
	switch {
	case s.committed().deleted:
		return deletingFormat
	case s.options.Owner.Profile == coolcore.Paper:
		return plainFormat
	}
	return newRulesFormat
}

// markDeleting comes before the first commit that deletes. The log marks the node's folder
// too, so that a release which cannot open the one does not begin to write to the other.
func (s *Store) markDeleting() error {
	folders := []folder{s.folder}
	if s.options.ofLog {
		folders = []folder{s.parent(), s.folder}
	}
	for _, f := range folders {
		if err := s.setFormat(f, deletingFormat); err != nil {
			return writeError(f.dir, err)
		}
	}
	return nil
}

// setFormat replaces a folder's owner file, unless it has that format already, or one that it keeps.
func (s *Store) setFormat(f folder, format int) error {
	s.options.formats.Lock()
	defer s.options.formats.Unlock()
	old, err := f.readFile(f.path(ownerFile))
	if err != nil {
		return err
	}
	if had, _ := formatOf(old); had == format || had == deletingFormat {
		return nil
	}
	text, err := s.options.Owner.encode(format)
	if err == nil {
		err = s.options.reserve.spend(0, func() error { return f.writeFile(f.path(newOwnerFile), text) })
	}
	if err == nil {
		err = s.options.reserve.spend(0, func() error { return f.fs.Rename(f.path(newOwnerFile), f.path(ownerFile)) })
	}
	if err == nil {
		err = f.syncDir(f.dir)
	}
	return err
}

// rest lets the first release open a folder that needs none of the new rules. If that
// fails, the folder is as safe as after a crash.
func (s *Store) rest() {
	if s.Err() == nil && s.UnfinishedCount() == 0 {
		if err := s.setFormat(s.folder, s.options.Owner.restingFormat()); err != nil {
			s.logger.Warn("the first release will refuse this folder", "error", err)
		}
	}
}
