package sequencer

// Stored is what a sequencer's record of its progress says of the log in its store.
type Stored struct {
	Checkpoint uint64 // from which it starts, or 0
	Gap        bool   // it has skipped rounds before that one, and has yet to fetch them
}

// ReadStored reads what [Writes] gave as Progress, which is nil in a store that never had any.
func ReadStored(data []byte) (Stored, error) {
	if data == nil {
		return Stored{}, nil
	}
	p, err := decodeProgress(data)
	return Stored{Checkpoint: p.checkpoint, Gap: len(p.history) > 0}, err
}
