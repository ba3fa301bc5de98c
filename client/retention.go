package client

import (
	"time"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// RetentionStatus is what one node reports of the values and entries that it keeps and deletes.
type RetentionStatus struct {
	Age  time.Duration // its retain_age, or 0
	Size int64         // its retain_size, or 0

	// These count against Size. They are measured only while the node has a retention.
	ValueBytes, LogBytes int64

	Expired    int64  // values that it has deleted, or has learned to be deleted
	Overdue    int64  // values that it would have deleted, and keeps because too few members agree
	FirstIndex uint64 // the first entry of the log that it has not deleted
}

func retentionOf(status *coolv1.StatusResponse) *RetentionStatus {
	r, log := status.GetRetention(), status.GetLog()
	if r == nil {
		return nil
	}
	return &RetentionStatus{
		Age: time.Duration(max(r.GetAgeNanos(), 0)), Size: countOf(r.GetSize()),
		ValueBytes: countOf(r.GetKeptBytes()), LogBytes: countOf(log.GetKeptBytes()),
		Expired: countOf(r.GetExpired()), Overdue: countOf(r.GetOverdue()), FirstIndex: max(log.GetFirstIndex(), 1),
	}
}
