package client

import "fmt"

// Members delete at different moments, so honest ones may differ on whether something has
// expired. The client returns what t+1 members still have, and believes that something has
// expired only when t+1 say so.

// errDeleted is a member's word that it no longer has the value that is being downloaded.
var errDeleted = &nodeError{"it has deleted the value", final}

// decision returns the verdict as it was before any expiry. Honest members agree on it.
func (v verdict) decision() verdict {
	if v.outcome == Expired {
		v.outcome = Value
	}
	return v
}

// votes counts the members that give each verdict.
type votes map[verdict]int

// verdict returns what need members vouch for, or else the zero verdict. A value goes before
// its expiry. If it takes both kinds of word to make up that number, all that is known is
// that a value was decided, and the verdict is not firm.
func (vs votes) verdict(need int) (best verdict, firm bool) {
	for v, count := range vs {
		switch {
		case v.outcome == Pending:
		case count >= need && v.outcome != Expired:
			return v, true
		case count >= need:
			best, firm = v, true
		case !firm && v.outcome == Expired && count+vs[v.decision()] >= need:
			best = v.decision()
		}
	}
	return best, firm
}

// ExpiredError is the error of a read of the log whose next entry has been deleted. It
// matches [ErrExpired].
type ExpiredError struct {
	Index uint64 // the entry that was wanted
	// First is the first index that remains. A read can go on from there, unless the members
	// have deleted more by then. Faulty members cannot move it past what an honest one has deleted.
	First uint64
	Node  int // whose own copy was read, or 0
}

func (e *ExpiredError) Error() string {
	if e.Node != 0 {
		return fmt.Sprintf("entry %d has expired at node %d; the first index that remains there is %d", e.Index, e.Node, e.First)
	}
	return fmt.Sprintf("entry %d has expired; the first index that remains is %d", e.Index, e.First)
}

// Unwrap returns [ErrExpired].
func (e *ExpiredError) Unwrap() error { return ErrExpired }
