// Package expiry decides which decided values a node deletes, and when it believes that
// a value which it lacks has been deleted.
//
// A value is due at a node once that node's own retention no longer covers it. A member
// durably promises to say so to anyone who asks, and goes on serving the value. It deletes
// the value only when 2t+1 members have said that it is due. So for a node that was away,
// one of two things holds: no honest member has deleted the value, and it can be decoded,
// or t+1 honest members say that it is due.
//
// [Schedule] has this node's own values, and [Claims] what the other members have said.
package expiry

import "time"

// Tuning is the pace of expiry.
type Tuning struct {
	Page   int // outcomes that are looked at in one step, and values that are deleted in one
	Window int // due values whose deletion is being agreed at once, besides other accounts' overdue ones
	// Two passes are Pause apart while there is a backlog, and otherwise Interval. Each can cost a sync.
	Pause, Interval time.Duration
	// Members that have not said that a value is due are asked after a back-off between these.
	Retry, MaxRetry time.Duration
}

// DefaultTuning returns the daemon's pace.
func DefaultTuning() Tuning {
	return Tuning{
		Page: 256, Window: 2048, Pause: 5 * time.Millisecond, Interval: 100 * time.Millisecond,
		Retry: 500 * time.Millisecond, MaxRetry: time.Minute,
	}
}
