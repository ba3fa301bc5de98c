package coolcore

import (
	"time"

	"github.com/cool-bft/cool/bba"
)

// maxReportWait bounds how long entries wait for others to go with.
const maxReportWait = 20 * time.Millisecond

// Report is what a member of the wide profile tells all others: for each member, whether
// that one's offer equals its own symbol. It has two bits an entry, from the low end of
// each byte, which are 0 for not yet known, 1 for different and 2 for equal.
type Report string

// NewReport returns the report of a committee, whose entry for member j is entry(j).
func NewReport(members int, entry func(j int) bba.Bit) Report {
	packed := make([]byte, reportSize(members))
	for i := range members {
		packed[i/4] |= byte(entry(i+1)) & 3 << (i % 4 * 2)
	}
	return Report(packed)
}

func reportSize(members int) int { return (members + 3) / 4 }

// Entry returns the report's entry for a member.
func (r Report) Entry(member int) bba.Bit {
	if i := member - 1; i >= 0 && i/4 < len(r) {
		return bba.Bit(r[i/4] >> (i % 4 * 2) & 3)
	}
	return bba.Unknown
}

func (r Report) check(members int) error {
	if len(r) != reportSize(members) {
		return faulty("report of %d bytes", len(r))
	}
	for j := 1; j <= 4*len(r); j++ {
		if entry := r.Entry(j); entry == bba.Neither || j > members && entry != bba.Unknown {
			return faulty("report with a bad entry for member %d", j)
		}
	}
	return nil
}

// reports is Phase 1 of the wide profile at one member.
type reports struct {
	self int
	of   []reporter // by member

	known, sent int // of this member's own entries
}

type reporter struct {
	report                Report
	supporters, opponents int // of the link to this member
	counted               int // this member's own entries that it has been sent
}

// newReports takes a report that was sent before a restart for complete, so that no
// entry is counted twice.
func newReports(self int, told []PhaseSet, members int) *reports {
	r := &reports{self: self, of: make([]reporter, members+1)}
	for j := 1; j <= members; j++ {
		if told[j-1]&(1<<Phase1Match) != 0 {
			r.of[j].counted = members
		}
	}
	return r
}

// add keeps each first entry of a member, and reports whether there was one. A second is
// no fault: a faulty member can give another offer to one that has restarted.
func (r *reports) add(from int, entry func(j int) bba.Bit) bool {
	members, old := len(r.of)-1, r.of[from].report
	news := false
	merged := NewReport(members, func(j int) bba.Bit {
		if kept := old.Entry(j); kept != bba.Unknown {
			return kept
		}
		b := entry(j)
		news = news || b != bba.Unknown
		return b
	})
	if news {
		r.count(old, -1)
		r.count(merged, 1)
		r.of[from].report = merged
	}
	return news
}

// count takes a report as support of each link for which it has a 1 at both ends.
func (r *reports) count(report Report, weight int) {
	mine := report.Entry(r.self)
	for j := 1; j < len(r.of); j++ {
		switch theirs := report.Entry(j); {
		case mine == bba.Zero || theirs == bba.Zero:
			r.of[j].opponents += weight
		case mine == bba.One && theirs == bba.One:
			r.of[j].supporters += weight
		}
	}
}

// reportedLink is 1 with m−t supporters, since k honest ones among them make two honest
// inputs equal. It is Neither while it is open although m−t members have had their say,
// which faulty members can make last for ever.
func (in *Instance) reportedLink(j int) bba.Bit {
	quorum, link := in.p.members-in.p.config.Faults, &in.reports.of[j]
	switch {
	case link.supporters >= quorum:
		return bba.One
	case link.opponents > in.p.config.Faults:
		return bba.Zero
	case link.supporters+link.opponents >= quorum:
		return bba.Neither
	default:
		return bba.Unknown
	}
}

// countEntries returns how many entries this member has, and how many reachable members lack one.
func (in *Instance) countEntries() (known, awaited int) {
	for j := 1; j <= in.p.members; j++ {
		if in.ownEntry(j) != bba.Unknown {
			known++
		} else if in.reachable(j) {
			awaited++
		}
	}
	return known, awaited
}

// report tells the members this one's entries: first when m−t are in, and then in few messages.
func (in *Instance) report() {
	r, members := in.reports, in.p.members
	known, awaited := in.countEntries()
	if known > r.known {
		r.known = known
		r.add(in.seat.Self, in.ownEntry)
	}
	switch {
	case known == r.sent, known == 1 && members > 1, awaited > 0 && known < members-in.p.config.Faults:
		return
	case awaited == 0, r.sent == 0, 2*(members-known) <= members-r.sent:
	case !in.clock.expired(reportTimer, min(in.p.config.RoundTimeout/16, maxReportWait)):
		return
	}
	r.sent = known
	in.clock.stop(reportTimer)
	for j := 1; j <= members; j++ {
		if to := &r.of[j]; j != in.seat.Self && in.reachable(j) {
			in.state.Told[j-1] |= 1 << Phase1Match
			in.count(j, Phase1Match, in.reportMessage(), uint64(max(known-to.counted, 0)))
			to.counted = max(to.counted, known)
		}
	}
}

func (in *Instance) reportMessage() Message {
	return Message{Kind: KindReport, Report: in.reports.of[in.seat.Self].report}
}
