package node

import (
	"fmt"
	"time"
)

const minTrial, maxTrial = 2 * time.Second, time.Minute

// A trial is how long a reopened store must work before the node is ready again. Many
// faults let a store open and fail soon afterwards, and readiness would flap with it.
type trial struct {
	cause  error
	length time.Duration
	ends   time.Time
}

// next returns the trial that follows t, which may be nil, for a store that worked for
// a while, failed, and is open again now. A quick relapse makes it longer.
func (t *trial) next(cause error, worked time.Duration, now time.Time) *trial {
	length := minTrial
	if t != nil && worked < maxTrial {
		length = min(max(2*t.length, 2*worked), maxTrial)
	}
	return &trial{cause, length, now.Add(length)}
}

func (t *trial) problem(now time.Time) error {
	if t == nil || !now.Before(t.ends) {
		return nil
	}
	return fmt.Errorf("the store is open again, and the node is ready once it has worked for %v; it failed with: %w",
		t.length.Round(time.Second), t.cause)
}
