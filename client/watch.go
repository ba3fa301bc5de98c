package client

import (
	"cmp"
	"container/list"
	"context"
	"time"

	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Tokens that start a watch without resuming one.
const (
	FromNow   = ""      // outcomes that are reached after Watch has returned
	FromStart = "start" // all outcomes
)

const (
	// maxUnconfirmed is how far one member's log is read ahead of the others'.
	maxUnconfirmed = 16 * pageSize
	// maxReported is how many outcomes are remembered, so as to report each once.
	maxReported = 64 * pageSize
)

// Watcher follows a cluster's outcomes. It is for one goroutine at a time.
//
// Every member logs outcomes in an order of its own, so the order of a watch is
// arbitrary too. A watch never skips an outcome, but can repeat some after it is
// resumed, or when members are far behind. It reports what was decided, so a value that
// has since expired is still a [Value].
type Watcher struct {
	client *Client
	ctx    context.Context
	cancel context.CancelFunc

	feeds    []*feed // by member − 1
	batches  chan batch
	refusals map[int]error
	tallies  map[claim]map[int]*list.Element // by member: the outcome in its feed
	reported history
	ready    []claim // confirmed by an audit, and still to be reported
	auditor  auditor
}

// cursor is a place in a member's log.
type cursor struct{ epoch, position uint64 }

// feed is one member's log, as far as it has been read.
type feed struct {
	id          int
	start       start
	next        cursor
	unread      []claim
	unconfirmed list.List     // of loggedOutcome, oldest first
	hungry      chan struct{} // asks for another batch
	fed         bool          // a batch has come, and no other has been asked for
}

// start says where a feed began.
type start uint8

const (
	unknown start = iota // the member has never answered
	inTime               // no later than the watch
	late                 // at the end of the log, some time after the watch
)

// loggedOutcome is an outcome in a member's log that has not been reported.
type loggedOutcome struct {
	claim
	at   cursor // just before it
	seen time.Time
}

// batch is a piece of a member's log, or the reason why there is none.
type batch struct {
	member int
	from   cursor
	claims []claim
	err    error
}

// Watch starts to follow outcomes at a token: [FromNow], [FromStart], or one from
// [Watcher.Token]. The watcher reconnects by itself, and lasts until ctx ends or it
// is closed.
func (c *Client) Watch(ctx context.Context, token string) (*Watcher, error) {
	w := &Watcher{
		client: c, batches: make(chan batch), refusals: map[int]error{},
		tallies: map[claim]map[int]*list.Element{}, reported: history{shown: map[names.ID]int{}},
	}
	for _, n := range c.members {
		f := &feed{id: n.id, hungry: make(chan struct{}, 1)}
		if token == FromStart {
			f.start = inTime
		}
		w.feeds = append(w.feeds, f)
	}
	if token != FromNow && token != FromStart {
		if err := w.restore(token); err != nil {
			return nil, err
		}
	}
	w.ctx, w.cancel = c.begin(ctx)
	if err := w.place(token == FromNow); err != nil {
		w.cancel()
		return nil, err
	}
	for i, n := range c.members {
		f := w.feeds[i]
		var after *cursor
		if f.start != unknown {
			after = new(f.next)
		}
		c.spawn(func() { w.follow(n, after, f.hungry) })
	}
	w.auditor = auditor{pause: auditPause, due: time.After(auditPause), results: make(chan audit, 1)}
	return w, nil
}

// place checks that enough members answer and, for a watch from now, starts their
// feeds at the ends of their logs. It wants a quorum, which has t+1 honest members to
// report all that follows, and settles for t+1 if no more are up.
func (w *Watcher) place(now bool) error {
	c := w.client
	p := gather(w.ctx, c, c.members, askHead, func(p *poll[cursor]) time.Duration {
		switch enough := len(p.got) >= c.quorum(); {
		case enough && (!now || p.expected() == 0):
			return 0
		case enough:
			return p.afterGrace(c.quorum())
		case p.expected() == 0:
			return patience
		}
		return answerLimit
	})
	if len(p.got) < c.witnesses() || w.ctx.Err() != nil {
		return failed(w.ctx, c.noQuorum(c.witnesses(), p.missing()))
	}
	for id, head := range p.got {
		if f := w.feeds[id-1]; now {
			f.start, f.next = inTime, head
		}
	}
	return nil
}

// askHead returns the end of a member's log.
func askHead(ctx context.Context, n *node) (cursor, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := n.api.Watch(ctx, new(coolv1.WatchRequest))
	if err != nil {
		return cursor{}, err
	}
	first, err := stream.Recv()
	return cursor{first.GetCursor().GetEpoch(), first.GetCursor().GetPosition()}, err
}

// follow reads a member's log, a batch for each request, through any number of streams.
func (w *Watcher) follow(n *node, after *cursor, hungry <-chan struct{}) {
	for failures := 0; ; failures++ {
		err := w.readLog(n, after, func(b batch) bool {
			if len(b.claims) > 0 {
				failures = 0
			}
			after = &cursor{b.from.epoch, b.from.position + uint64(len(b.claims))}
			if !send(w.ctx, w.batches, b) {
				return false
			}
			select {
			case <-hungry:
				return true
			case <-w.ctx.Done():
				return false
			}
		})
		if err == nil || !send(w.ctx, w.batches, batch{member: n.id, err: failure(err)}) || !n.pause(w.ctx, failures) {
			return
		}
	}
}

// readLog passes one stream's batches to take, for as long as that returns true.
func (w *Watcher) readLog(n *node, after *cursor, take func(batch) bool) error {
	ctx, cancel := context.WithCancel(w.ctx)
	defer cancel()
	request := new(coolv1.WatchRequest)
	if after != nil {
		request.After = &coolv1.Cursor{Epoch: after.epoch, Position: after.position}
	}
	stream, err := n.api.Watch(ctx, request)
	if err != nil {
		return err
	}
	for {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		claims, err := w.client.claimsOf(response.GetEntries())
		end := response.GetCursor()
		if err != nil || end.GetPosition() < uint64(len(claims)) {
			return errNonsense
		}
		if !take(batch{member: n.id, from: cursor{end.GetEpoch(), end.GetPosition() - uint64(len(claims))}, claims: claims}) {
			return nil
		}
	}
}

// Next waits for an outcome that t+1 members have logged. It waits through outages,
// and fails only when the watch has ended or most members refuse it.
func (w *Watcher) Next() (Entry, error) {
	for going := w.ctx.Err() == nil; going; going = w.wait() {
		if c, ok := w.confirm(); ok {
			return c.entry(), nil
		}
		if len(w.feeds)-len(w.refusals) < w.client.witnesses() {
			return Entry{}, w.client.noQuorum(w.client.witnesses(), w.refusals)
		}
	}
	return Entry{}, interrupted(w.ctx, w.ctx.Err())
}

// Close ends the watch. [Watcher.Token] still works.
func (w *Watcher) Close() { w.cancel() }

// wait takes in one event, and reports whether the watch goes on.
func (w *Watcher) wait() bool {
	select {
	case b := <-w.batches:
		problem := clearer(w.refusals[b.member], b.err)
		delete(w.refusals, b.member)
		if f := w.feeds[b.member-1]; b.err == nil {
			f.start, f.next, f.unread, f.fed = cmp.Or(f.start, late), b.from, b.claims, true
		} else if severityOf(problem) == final || causeOf(problem) == notAdmitted {
			w.refusals[b.member] = problem
		}
	case <-w.auditor.due:
		w.nextAudit()
	case a := <-w.auditor.results:
		w.auditor.last, w.auditor.due = &a, time.After(auditSettle)
	case <-w.ctx.Done():
	}
	return w.ctx.Err() == nil
}

// confirm reads what has arrived, until an outcome has its t+1 members.
func (w *Watcher) confirm() (claim, bool) {
	for len(w.ready) > 0 {
		c := w.ready[0]
		if w.ready = w.ready[1:]; w.tallies[c] != nil {
			return w.report(c), true
		}
	}
	for _, f := range w.feeds {
		for len(f.unread) > 0 && !f.full() {
			c := f.unread[0]
			if w.noteOutcome(f, c) >= w.client.witnesses() {
				return w.report(c), true
			}
		}
		if len(f.unread) == 0 && f.fed {
			f.fed = false
			signal(f.hungry)
		}
	}
	return claim{}, false
}

func (f *feed) full() bool { return f.unconfirmed.Len() >= maxUnconfirmed }

// noteOutcome moves a feed past an outcome, and returns how many members now wait to see
// it reported.
func (w *Watcher) noteOutcome(f *feed, c claim) int {
	at := f.next
	f.unread = f.unread[1:]
	f.next.position++
	if c.outcome == Pending || w.reported.show(c.id) {
		return 0
	}
	if w.tallies[c] == nil {
		w.tallies[c] = map[int]*list.Element{}
	}
	tally := w.tallies[c]
	if tally[f.id] == nil {
		tally[f.id] = f.unconfirmed.PushBack(loggedOutcome{c, at, time.Now()})
	}
	return len(tally)
}

func (w *Watcher) report(c claim) claim {
	w.reported.add(c.id, len(w.tallies[c]))
	w.forget(c)
	return c
}

func (w *Watcher) forget(c claim) {
	for member, place := range w.tallies[c] {
		w.feeds[member-1].unconfirmed.Remove(place)
	}
	delete(w.tallies, c)
}

// history remembers the latest outcomes reported, and how many members have shown each.
type history struct {
	order []names.ID // oldest first
	shown map[names.ID]int
}

func (h *history) add(id names.ID, shown int) {
	if len(h.order) == maxReported {
		delete(h.shown, h.order[0])
		h.order = h.order[1:]
	}
	h.order, h.shown[id] = append(h.order, id), shown
}

// show counts one more member for id, if it was reported.
func (h *history) show(id names.ID) bool {
	_, reported := h.shown[id]
	if reported {
		h.shown[id]++
	}
	return reported
}
