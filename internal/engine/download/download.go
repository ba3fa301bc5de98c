// Package download paces the fetching of symbols of decided values that are large,
// or that the disk has lost.
//
// It asks only as many members as decoding needs, for only as many values at once as
// fit a number of bytes, and never asks a member twice. A member is replaced when it
// stands still or falls far behind the others, and not after any fixed time.
package download

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/deadline"
	"github.com/cool-bft/cool/internal/names"
)

// Config is the shape of the committee, and the limits.
type Config struct {
	Self, Members, Faults int
	Pieces                int // k

	Bytes   int // that one member is asked for at once
	Running int // downloads at once
	Queued  int // downloads in all

	// Silence is how long a member may send nothing, beside the time that it takes to
	// read a symbol's value at BytesPerSecond.
	Silence        time.Duration
	BytesPerSecond int
	// Distrust is how long a member that was replaced is the last to be asked. It is also
	// how long its other payloads excuse it.
	Distrust time.Duration
}

// Node is what a [Scheduler] needs of the node that it serves.
type Node interface {
	// Request says that a download has requests. [Scheduler.Requests] gives them.
	Request(id names.ID)
	// Speakers returns the members that are known to have spoken in an instance.
	Speakers(id names.ID) []int
	// Decode tries the symbols so far, and returns nil if too many of them are wrong.
	Decode(symbols []Symbol) *coolcore.Rebuilt
	// Over says that a download has its value, or that no more symbols are coming. It is
	// said again until [Scheduler.End].
	Over(id names.ID)
}

// Symbol is a share or a repair that a member has sent.
type Symbol struct {
	From    int
	Message coolcore.Message
	Exempt  bool // from its sender's quota
}

// Scheduler holds the downloads.
type Scheduler struct {
	Config
	node    Node
	byID    map[names.ID]*download
	queue   []*download
	running []*download // oldest first
	bytes   int         // of the running ones
	timers  deadline.Queue[*download]
	members []member
	turn    int // the member that was asked last
}

type download struct {
	id      names.ID
	size    int // of a symbol, as far as it is known
	cost    int
	sources []source // by member; nil while it is queued
	symbols []Symbol
	tried   int // how many of them did not give a value; if any, everyone is asked for everything
	value   *coolcore.Rebuilt

	startedAt time.Duration
	lagAt     time.Duration // when those that are still sending have fallen behind
	timer     deadline.Timer[*download]
}

// New returns a scheduler that has no link yet.
func New(config Config, node Node) *Scheduler {
	return &Scheduler{Config: config, node: node, byID: map[names.ID]*download{}, members: make([]member, config.Members+1)}
}

// Len returns the number of downloads, running or queued.
func (s *Scheduler) Len() int { return len(s.byID) }

// Has reports whether a value is being downloaded, or waits its turn.
func (s *Scheduler) Has(id names.ID) bool { return s.byID[id] != nil }

// Add queues the download of a value that is sure to be decided, and whose symbols have
// about the given size. It reports whether the value is now among the downloads.
func (s *Scheduler) Add(id names.ID, size int) bool {
	if !s.Has(id) && len(s.byID) < s.Queued {
		d := &download{id: id, size: size, lagAt: coolcore.Never}
		s.byID[id], s.queue = d, append(s.queue, d)
	}
	return s.Has(id)
}

// Hurry makes a queued download the next to start.
func (s *Scheduler) Hurry(id names.ID) {
	if i := slices.Index(s.queue, s.byID[id]); i > 0 {
		copy(s.queue[1:], s.queue[:i])
		s.queue[0] = s.byID[id]
	}
}

// End forgets a download, and returns its symbols and the value if they gave one.
func (s *Scheduler) End(id names.ID) ([]Symbol, *coolcore.Rebuilt) {
	d := s.byID[id]
	if d == nil {
		return nil, nil
	}
	delete(s.byID, id)
	s.timers.Stop(&d.timer)
	is := func(other *download) bool { return other == d }
	s.queue, s.running, s.bytes = slices.DeleteFunc(s.queue, is), slices.DeleteFunc(s.running, is), s.bytes-d.cost
	return d.symbols, d.value
}

// NextAt returns when [Scheduler.Advance] has work.
func (s *Scheduler) NextAt() time.Duration {
	if s.canStart() {
		return 0
	}
	return s.timers.Next()
}

// Advance starts the downloads that fit, and looks after those that are due.
func (s *Scheduler) Advance(now time.Duration) {
	for s.canStart() {
		d := s.queue[0]
		s.queue[0] = nil // or the queue's memory would keep its symbols and value
		s.queue, s.running = s.queue[1:], append(s.running, d)
		d.sources, d.startedAt = make([]source, s.Members+1), now
		s.plan(now, d)
		s.recount(d)
		s.timers.Set(&d.timer, d, now)
	}
	for d := range s.timers.Due(now) {
		s.timers.Set(&d.timer, d, now+s.Silence/2)
		s.review(now, d)
	}
}

// recount follows each plan. A wrong symbol makes a download ask for two of each member, and
// one that started on the old count would find their quotas full.
func (s *Scheduler) recount(d *download) {
	s.bytes -= d.cost
	if d.cost = d.size; d.count(coolcore.WantRepair, source.expects) > 0 {
		d.cost *= 2
	}
	s.bytes += d.cost
}

func (s *Scheduler) canStart() bool {
	return len(s.queue) > 0 && (len(s.running) == 0 || len(s.running) < s.Running && s.bytes+s.queue[0].size <= s.Bytes)
}

func (s *Scheduler) review(now time.Duration, d *download) {
	if d.value == nil && len(d.symbols) > d.tried && s.suffices(d, source.has) {
		s.decode(now, d)
	}
	if d.value == nil {
		s.replaceLate(now, d)
		s.plan(now, d)
		s.recount(d)
	}
	if d.value != nil || !s.suffices(d, source.expects) || !slices.ContainsFunc(d.sources, source.awaited) {
		s.node.Over(d.id)
	} else if slices.ContainsFunc(d.sources, func(src source) bool { return src.unsent != 0 }) {
		s.node.Request(d.id)
	}
}

func (s *Scheduler) decode(now time.Duration, d *download) {
	if d.value = s.node.Decode(d.symbols); d.value == nil {
		d.tried = len(d.symbols)
		return
	}
	for _, member := range d.value.Wrong() {
		s.members[member].distrustUntil = now + s.Distrust
	}
}

// Requests reports each request of a download that is yet to be sent, and takes it as sent.
func (s *Scheduler) Requests(now time.Duration, id names.ID, ask func(member int, want coolcore.Want)) (asked bool) {
	if d := s.byID[id]; d != nil {
		for member := range d.sources {
			if src := &d.sources[member]; src.unsent != 0 {
				ask(member, src.unsent)
				src.unsent, src.askedAt, asked = 0, now, true
			}
		}
	}
	return asked
}

// Wants reports whether a running download lacks this payload. The oldest one is exempt
// from the senders' quotas, so that one can always end.
func (s *Scheduler) Wants(from int, id names.ID, kind coolcore.Kind) (wanted, exempt bool) {
	d, want := s.byID[id], wantOf(kind)
	if d == nil || d.value != nil || from >= len(d.sources) || want == 0 || d.sources[from].has(want) {
		return false, false
	}
	return true, d == s.running[0]
}

// Take keeps a symbol that [Scheduler.Wants].
func (s *Scheduler) Take(now time.Duration, id names.ID, symbol Symbol) {
	d := s.byID[id]
	d.symbols = append(d.symbols, symbol)
	d.sources[symbol.From].got |= wantOf(symbol.Message.Kind)
	s.members[symbol.From].delivered(now, symbol.Message.Payload.Len())
	if d.lagAt == coolcore.Never && d.count(coolcore.WantShare, source.has) >= s.Pieces {
		d.lagAt = now + max(now-d.startedAt, s.silence(d.size))
	}
	if s.suffices(d, source.has) {
		s.timers.Set(&d.timer, d, now)
	}
}

func wantOf(kind coolcore.Kind) coolcore.Want {
	switch kind {
	case coolcore.KindShare:
		return coolcore.WantShare
	case coolcore.KindRepair:
		return coolcore.WantRepair
	default:
		return 0
	}
}
