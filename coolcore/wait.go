package coolcore

import "time"

// WaitingSince returns when the wait for inputs began, if it has.
func (in *Instance) WaitingSince() (time.Duration, bool) {
	return in.clock.started[inputTimer], in.clock.running[inputTimer]
}

// KeepWaiting goes on with the wait for inputs of an instance that was set aside
// and resumed. A caller that does so more often than the wait lasts would
// otherwise never see it end.
func (in *Instance) KeepWaiting(since time.Duration) {
	in.clock.started[inputTimer], in.clock.running[inputTimer] = since, true
}

// CanSetAside reports whether, as of the last Advance, every deadline that the
// instance waits for counts from [Instance.WaitingSince]. It then loses no time if
// the caller takes it out of memory, and by [Duties.WakeAt] resumes it with
// [Instance.KeepWaiting]. Any other timer would start again.
func (in *Instance) CanSetAside() bool { return !in.clock.brief }
