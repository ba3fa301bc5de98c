package sequencer

import (
	"cmp"
	"fmt"
)

// Stored is what a sequencer's own records say of the log in its store.
type Stored struct {
	Checkpoint uint64 // from which it starts, or 0
	Gap        bool   // it has skipped rounds before that one, and has yet to fetch them
	Passed     uint64 // the last index that it has skipped or let expire, and so may have no placement for

	floor floor
}

// OwnRecords are what [Writes] last gave as Progress and as Floor, or nil.
type OwnRecords interface {
	Progress() ([]byte, error)
	Floor() ([]byte, error)
}

// ReadStored describes a log that no sequencer runs on, such as that of a backup.
func ReadStored(from OwnRecords) (stored Stored, err error) {
	progressData, progressErr := from.Progress()
	floorData, floorErr := from.Floor()
	if err := cmp.Or(progressErr, floorErr); err != nil {
		return Stored{}, err
	}
	var p progress
	if progressData != nil {
		p, err = decodeProgress(progressData)
	}
	if floorData != nil && err == nil {
		stored.floor, err = decodeFloor(floorData)
	}
	if err != nil {
		return Stored{}, fmt.Errorf("the log's own records cannot be used: %w; run the newer release that stored them", err)
	}
	stored.Checkpoint, stored.Gap, stored.Passed = p.checkpoint, len(p.history) > 0, max(p.lastIndex, stored.floor.first()-1)
	return stored, nil
}

// UnmeasuredFloor returns the floor for a store from which another has removed outcomes. The
// sequencer then measures all of them again.
func (s Stored) UnmeasuredFloor() []byte {
	s.floor.measured, s.floor.bytes = 0, 0
	return s.floor.encode()
}
