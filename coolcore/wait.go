package coolcore

import "time"

// WaitingSince returns when the wait for inputs began, if it has.
func (in *Instance) WaitingSince() (time.Duration, bool) {
	return in.clock.started[inputTimer], in.clock.running[inputTimer]
}

// KeepWaiting tells a resumed instance when its wait for inputs began, as
// [Instance.WaitingSince] reported before. Without it the wait would start again at each
// resumption, and might never end.
func (in *Instance) KeepWaiting(since time.Duration) {
	in.clock.started[inputTimer], in.clock.running[inputTimer] = since, true
}

// CanSetAside reports whether the caller can take the instance out of memory without delaying
// it. The caller must then resume it by [Duties.WakeAt], and call [Instance.KeepWaiting].
//
// That is possible if, as of the last Advance, every deadline that the instance waits for
// counts from [Instance.WaitingSince]. Any other timer would start again when the instance is
// resumed.
func (in *Instance) CanSetAside() bool { return !in.clock.brief }
