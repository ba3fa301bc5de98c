package download

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// source is one member's part in one download.
type source struct {
	asked, unsent, got coolcore.Want
	askedAt            time.Duration
	replaced           bool // what it still sends is taken, but not counted on
}

func (s source) has(want coolcore.Want) bool { return s.got&want != 0 }

func (s source) expects(want coolcore.Want) bool {
	return s.has(want) || s.asked&want != 0 && !s.replaced
}

func (s source) awaited() bool { return !s.replaced && s.asked&^s.got != 0 }

func (d *download) count(want coolcore.Want, counts func(source, coolcore.Want) bool) (n int) {
	for _, src := range d.sources {
		if counts(src, want) {
			n++
		}
	}
	return n
}

// member is how a member has been sending, in all downloads.
type member struct {
	up            bool
	distrustUntil time.Duration
	symbols       progress // of downloads
	payloads      progress // of any kind
	lastSize      int
}

type progress struct {
	inTransit bool
	endedAt   time.Duration
}

func (p progress) since(at time.Duration) bool { return p.inTransit || p.endedAt > at }

func (m *member) delivered(now time.Duration, size int) { m.symbols.endedAt, m.lastSize = now, size }

// LinkChanged says that a member's link may have lost requests or symbols.
func (s *Scheduler) LinkChanged(now time.Duration, member int, up bool) {
	s.members[member].up = up
	for _, d := range s.running {
		src := &d.sources[member]
		src.asked, src.unsent = src.got, 0
		s.timers.Set(&d.timer, d, now)
	}
}

// PayloadBegan says that a member has begun a large payload, which may be a download's.
func (s *Scheduler) PayloadBegan(from int, wanted bool) {
	s.members[from].payloads.inTransit, s.members[from].symbols.inTransit = true, wanted
}

// PayloadEnded says that it is over, whether or not it was whole.
func (s *Scheduler) PayloadEnded(now time.Duration, from int) {
	s.members[from].payloads, s.members[from].symbols.inTransit = progress{endedAt: now}, false
}

// suffices reports whether there are k+t shares. t+1 repairs give this member's own.
func (s *Scheduler) suffices(d *download, counts func(source, coolcore.Want) bool) bool {
	shares := d.count(coolcore.WantShare, counts)
	if d.count(coolcore.WantRepair, counts) > s.Faults {
		shares++
	}
	return shares >= s.Pieces+s.Faults
}

func (s *Scheduler) silence(size int) time.Duration {
	return s.Silence + time.Duration(s.Pieces*size)*time.Second/time.Duration(s.BytesPerSecond)
}

// replaceLate gives up on the members that stand still, or that only trickle. A faulty
// one can trickle for ever, but k shares come from honest ones.
func (s *Scheduler) replaceLate(now time.Duration, d *download) {
	for i := range d.sources {
		src, m := &d.sources[i], &s.members[i]
		if !src.awaited() || src.unsent != 0 {
			continue
		}
		recent := now - s.silence(max(d.size, m.lastSize))
		moves := m.symbols.since(recent) || m.payloads.since(recent) && now-src.askedAt < s.Distrust
		// One that is asked later has as long again as the download had taken by then.
		lags := now >= d.lagAt && now-src.askedAt >= src.askedAt-d.startedAt
		if src.askedAt <= recent && (!moves || lags) {
			src.replaced, m.distrustUntil = true, now+s.Distrust
		}
	}
}

// plan asks as few more members as will suffice. This member's own symbol takes t+1
// repairs, so it only stands in for a share that no trusted member can give.
func (s *Scheduler) plan(now time.Duration, d *download) {
	for _, trustedOnly := range [...]bool{true, false} {
		for more := true; more && (d.tried > 0 || !s.suffices(d, source.expects)); {
			more = s.askOneMore(now, d, coolcore.WantShare, trustedOnly)
		}
		oneShort := func() bool {
			return !s.suffices(d, source.expects) && d.count(coolcore.WantShare, source.expects) == s.Pieces+s.Faults-1
		}
		for more := s.Self <= s.Members; more && (d.tried > 0 || oneShort()); {
			more = s.askOneMore(now, d, coolcore.WantRepair, trustedOnly)
		}
	}
}

// askOneMore takes the members in turn, so that they share the work. One that has not
// spoken comes last, since it may have missed the value too.
func (s *Scheduler) askOneMore(now time.Duration, d *download, want coolcore.Want, trustedOnly bool) bool {
	speakers := s.node.Speakers(d.id)
	for i := range 2 * s.Members {
		s.turn = s.turn%s.Members + 1
		src, m := &d.sources[s.turn], &s.members[s.turn]
		if m.up && !src.replaced && !src.expects(want) && (!trustedOnly || now >= m.distrustUntil) &&
			(i >= s.Members || slices.Contains(speakers, s.turn)) {
			src.asked, src.unsent = src.asked|want, src.unsent|want
			return true
		}
	}
	return false
}
