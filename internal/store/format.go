package store

import "github.com/cool-bft/cool/coolcore"

// The formats of a folder. They have one layout, and differ in who may finish its instances.
const (
	// plainFormat is the first release's.
	plainFormat = 1
	// newRulesFormat may have instances that need rules which the first release lacks: any
	// of the wide profile, and unfinished ones of a node that has offered the fast path.
	newRulesFormat = 2
)

// restingFormat is the format of a closed folder with no unfinished instance.
func (o Owner) restingFormat() int {
	if o.Profile == coolcore.Wide {
		return newRulesFormat
	}
	return plainFormat
}

// runningFormat is that of any other folder.
func (o Owner) runningFormat() int {
	if o.Profile == coolcore.Paper {
		return plainFormat
	}
	return newRulesFormat
}

// setFormat replaces the owner file, unless it has that format already.
func (s *Store) setFormat(format int) error {
	old, err := s.readFile(s.path(ownerFile))
	if err != nil {
		return err
	}
	if had, _ := formatOf(old); had == format {
		return nil
	}
	text, err := s.options.Owner.encode(format)
	if err == nil {
		err = s.writeFile(s.path(newOwnerFile), text)
	}
	if err == nil {
		err = s.fs.Rename(s.path(newOwnerFile), s.path(ownerFile))
	}
	if err == nil {
		err = s.syncDir(s.dir)
	}
	return err
}

// rest lets the first release open a folder that needs none of the new rules. If that
// fails, the folder is as safe as after a crash.
func (s *Store) rest() {
	if s.Err() == nil && s.UnfinishedCount() == 0 {
		if err := s.setFormat(s.options.Owner.restingFormat()); err != nil {
			s.logger.Warn("the first release will refuse this folder", "error", err)
		}
	}
}
