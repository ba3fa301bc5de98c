package client

import (
	"context"
	"errors"
	"iter"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

const (
	pageSize = 1000
	// A listing stops waiting for a member that has held up a quorum for this long,
	// plus a tenth of its own time, or has named so many instances that few others have.
	listCredit = 300 * time.Millisecond
	maxUnusual = 20 * pageSize
)

// Entry is a name and its outcome, as [Client.List] and [Watcher.Next] return them. An entry of
// the log is a [LogEntry].
type Entry struct {
	Name    string
	Leader  int // 0 unless it is a broadcast
	Outcome Outcome
	Size    int // of the decided value, also when it has expired
	// Holders are the members that list a pending instance. If they are t or fewer,
	// all of them may be lying.
	Holders []int
}

func (c claim) entry() Entry {
	return Entry{Name: c.id.Name, Leader: c.id.Leader, Outcome: c.outcome, Size: c.size}
}

// List returns the stored instances, ordered by the bytes of their names and then by
// leader. It reads pages as the loop goes, so it is no snapshot. An error is the last
// element.
//
// It takes the options [After] and [PendingOnly].
func (c *Client) List(ctx context.Context, options ...Option) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		s, err := settingsOf("List", options, "After", "PendingOnly")
		if err == nil && s.after != (names.ID{}) {
			_, err = c.identify(s.after.Name, s.after.Leader)
		}
		if err == nil {
			ctx, cancel := c.begin(ctx)
			defer cancel()
			l := &listing{
				client: c, pendingOnly: s.pendingOnly, cursor: s.after, need: c.quorum(),
				pages: newPoll[page](c), sources: make([]source, len(c.members)),
			}
			err = l.run(ctx, func(e Entry) bool { return yield(e, nil) })
		}
		if err != nil {
			yield(Entry{}, err)
		}
	}
}

// lastID follows every instance, since no name has this byte.
var lastID = names.ID{Name: "\xff"}

var errOutOfOrder = errors.New("its list is out of order")

type page struct {
	claims  []claim
	through names.ID // the member has nothing else up to here
}

// source is one member's part in a listing.
type source struct {
	page
	delay   time.Duration
	unusual int
}

// listing merges the members' pages. It passes a name once a quorum has, which the
// honest members can do alone, and briefly waits for the rest.
type listing struct {
	client      *Client
	pendingOnly bool
	cursor      names.ID
	need        int
	pages       *poll[page]
	sources     []source // by member − 1
}

func (l *listing) run(ctx context.Context, emit func(Entry) bool) error {
	var outage conditionTimer
	for l.cursor != lastID {
		l.refill(ctx)
		safe, wanted := l.frontiers()
		if wanted.Compare(l.cursor) > 0 {
			if !l.advance(wanted, emit) {
				return nil
			}
			continue
		}
		var credit <-chan time.Time
		holdUp := safe.Compare(l.cursor) > 0
		if holdUp {
			credit = time.After(listCredit / 10)
		}
		outage.set(l.alive() < l.need, patience)
		began := time.Now()
		select {
		case a := <-l.pages.answers:
			l.charge(holdUp, time.Since(began))
			if l.pages.record(a); a.err == nil {
				l.sources[a.node.id-1].page = a.value
			}
		case <-credit:
			l.charge(holdUp, time.Since(began))
		case <-outage.fired:
			// More than t are down. The others can still vouch for outcomes.
			if l.need, outage.fired = l.alive(), nil; l.need < l.client.witnesses() {
				return l.client.noQuorum(l.client.witnesses(), l.pages.missing())
			}
		case <-ctx.Done():
			return interrupted(ctx, l.client.noQuorum(l.need, l.pages.missing()))
		}
	}
	return nil
}

func (l *listing) isDown(id int) bool {
	problem := l.pages.problems[id]
	return problem != nil && severityOf(problem) != busy
}

func (l *listing) alive() (count int) {
	for i := range l.sources {
		if !l.isDown(i + 1) {
			count++
		}
	}
	return count
}

// refill asks for the next page of each member whose last is used up.
func (l *listing) refill(ctx context.Context) {
	cursor := l.cursor
	for i, n := range l.client.members {
		if own := l.sources[i].through; own.Compare(cursor) <= 0 && !l.pages.waiting[n.id] && l.pages.problems[n.id] == nil {
			l.pages.ask(ctx, n, func(ctx context.Context, n *node) (page, error) { return l.nextPage(ctx, n, own, cursor) })
		}
	}
	l.pages.arrivals = nil // which would grow with every page
}

// nextPage skips ahead to the cursor if it can. That may be another member's name,
// which this one does not accept. It then goes on from the end of its own last page.
func (l *listing) nextPage(ctx context.Context, n *node, own, cursor names.ID) (page, error) {
	if own != cursor && names.Check(cursor.Name) == nil {
		if next, err := l.readPage(ctx, n, cursor); status.Code(err) != codes.InvalidArgument {
			return next, err
		}
	}
	return l.readPage(ctx, n, own)
}

func (l *listing) readPage(ctx context.Context, n *node, after names.ID) (page, error) {
	response, err := n.api.List(ctx, &coolv1.ListRequest{After: instanceOf(after), Limit: pageSize, PendingOnly: l.pendingOnly})
	if err != nil {
		return page{}, err
	}
	claims, err := l.client.claimsOf(response.GetEntries())
	if err != nil {
		return page{}, err
	}
	for _, e := range response.GetEntries() {
		id := names.ID{Name: e.GetInstance().GetName(), Leader: int(e.GetInstance().GetLeader())}
		if id.Compare(after) <= 0 {
			return page{}, errOutOfOrder
		}
		after = id
	}
	claims = slices.DeleteFunc(claims, func(c claim) bool { return c == claim{} || l.pendingOnly && c.outcome != Pending })
	if !response.GetMore() {
		return page{claims, lastID}, nil
	}
	if len(response.GetEntries()) == 0 {
		return page{}, errNonsense
	}
	return page{claims, after}, nil
}

// frontiers returns how far enough members have listed, and how far all those have
// that are worth waiting for.
func (l *listing) frontiers() (safe, wanted names.ID) {
	credit := listCredit + time.Since(l.pages.began)/10
	wanted = lastID
	ends := make([]names.ID, len(l.sources))
	for i, s := range l.sources {
		ends[i] = s.through
		if !l.isDown(i+1) && s.delay < credit && s.unusual < maxUnusual && s.through.Compare(wanted) < 0 {
			wanted = s.through
		}
	}
	slices.SortFunc(ends, names.ID.Compare)
	safe = ends[len(ends)-l.need]
	return safe, slices.MinFunc([]names.ID{safe, wanted}, names.ID.Compare)
}

// charge books a wait to the members that caused it.
func (l *listing) charge(holdUp bool, wait time.Duration) {
	for i := range l.sources {
		if s := &l.sources[i]; holdUp && s.through.Compare(l.cursor) <= 0 {
			s.delay += wait
		}
	}
}

// advance emits the entries up to a frontier, and reports whether more are wanted.
func (l *listing) advance(frontier names.ID, emit func(Entry) bool) bool {
	for {
		next := lastID
		for i := range l.sources {
			s := &l.sources[i]
			for len(s.claims) > 0 && s.claims[0].id.Compare(l.cursor) <= 0 {
				s.claims = s.claims[1:]
			}
			if len(s.claims) > 0 && s.claims[0].id.Compare(next) < 0 {
				next = s.claims[0].id
			}
		}
		if next == lastID || next.Compare(frontier) > 0 {
			l.cursor = frontier
			return true
		}
		l.cursor = next
		if entry, ok := l.judge(next); ok && !emit(entry) {
			return false
		}
	}
}

// judge merges the members' claims on an instance.
func (l *listing) judge(id names.ID) (Entry, bool) {
	entry := Entry{Name: id.Name, Leader: id.Leader}
	said, deniers := votes{}, 0
	for i, s := range l.sources {
		if len(s.claims) == 0 || s.claims[0].id != id {
			if s.through.Compare(id) >= 0 {
				deniers++
			}
			continue
		}
		said[s.claims[0].verdict]++
		entry.Holders = append(entry.Holders, i+1)
	}
	if v, _ := said.verdict(l.client.witnesses()); v.outcome != Pending {
		return claim{id, v}.entry(), true
	}
	if len(entry.Holders) < l.client.witnesses() {
		for _, holder := range entry.Holders {
			l.sources[holder-1].unusual++
		}
	}
	// Nothing is decided that a quorum has never heard of.
	return entry, said[verdict{}] > 0 || deniers < l.client.quorum()
}
