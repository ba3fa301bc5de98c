package client

import (
	"slices"
	"time"
)

const (
	// carrierTerm is the least time between two moves that members' words cause. A faulty
	// member could otherwise scatter a client's entries by carrying them first.
	carrierTerm = 250 * time.Millisecond
	// doubtLimit is how long late receipts may take to show who carried an entry.
	doubtLimit = time.Second
)

// carriers is a client's choice of the member that carries its entries. It keeps one for
// as long as that works, so that batches are large and an Appender's entries stay in order.
type carriers struct {
	current int
	movedAt time.Time
	// An entry that has succeeded while its receipts differed on who carried it. A carrier
	// that censors could otherwise hide that by answering early.
	doubted   *openEntry
	doubtedAt time.Time
}

// carrierFor returns the first member from the current one on that takes the entry, or 0.
// One that is excluded is the last resort, since it carries nothing until it is readmitted.
func (a *appends) carrierFor(e *openEntry) (lastResort int) {
	for i := range a.streams {
		switch s := a.streams[(a.carriers.current-1+i)%len(a.streams)]; {
		case !s.takes(e):
		case !s.excluded:
			if e.chosen == nil {
				a.carriers.current = s.node.id
			}
			return s.node.id
		case lastResort == 0:
			lastResort = s.node.id
		}
	}
	return lastResort
}

// leaveCarrier moves on from the carrier of an entry, unless that has been done.
func (a *appends) leaveCarrier(e *openEntry) {
	if c := &a.carriers; time.Since(c.movedAt) >= carrierTerm && a.carrierFor(e) == e.carrier {
		c.current, c.movedAt = e.carrier%len(a.streams)+1, time.Now()
	}
}

// checkCarrier leaves the carrier of a logged entry if t+1 members say that another carried it.
func (a *appends) checkCarrier(e *openEntry) {
	others := 0
	for i := range e.copies {
		if by := e.copies[i].carriedBy; by != 0 && by != uint32(e.carrier) {
			others++
		}
	}
	switch c := &a.carriers; {
	case others >= a.client.witnesses():
		a.leaveCarrier(e)
		c.doubted = nil
	case others > 0 && (c.doubted == nil || time.Since(c.doubtedAt) > doubtLimit):
		c.doubted, c.doubtedAt = e, time.Now()
	}
}

// noteExcluded takes a member's word on who is excluded.
func (a *appends) noteExcluded(from *appendStream, excludes []uint32) {
	if slices.Equal(from.excludes, excludes) {
		return
	}
	from.excludes = excludes
	for _, s := range a.streams {
		s.excluded = a.count(func(by *appendStream) bool { return slices.Contains(by.excludes, uint32(s.node.id)) }) >= a.client.witnesses()
	}
}
