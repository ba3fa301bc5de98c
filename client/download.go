package client

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// hedging is how long a download waits before it asks for more than it should need.
type hedging struct {
	late  time.Duration // at least, for the last symbols: less would be taken by jitter
	stall time.Duration // when no byte comes at all, which takes more than t faults
	// expiring is how long members that may still have something get to show it, once t+1
	// others have deleted it.
	expiring time.Duration
}

var defaultHedging = hedging{late: 20 * time.Millisecond, stall: 2 * time.Second, expiring: 2 * time.Second}

// download fetches a large value whose size t+1 members have vouched for.
//
// It starts with k+t symbols, the fewest that prove a value. At least k of those come
// from honest members, so their time shows when the others are late, and the
// remaining members are then asked too. If fewer than k+t members serve symbols, it
// compares whole copies. Members may delete the value meanwhile.
type download struct {
	client   *Client
	instance *coolv1.Instance
	size     int
	need     int // k+t
	spare    []*node
	symbols  *poll[[]byte]
	received []atomic.Int64 // by member − 1: the most of its symbol that has come
	deleted  map[int]bool   // the members that have said that the value has expired
	moved    int            // for standsStill

	copies     *poll[struct{}]
	comparison *comparison // nil until copies are asked for
}

func (c *Client) download(ctx context.Context, id names.ID, v verdict, heard map[int]reply, s settings) (Result, error) {
	if err := admitDownload(ctx, v.size); err != nil {
		return Result{}, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	d := &download{
		client: c, instance: instanceOf(id), size: v.size, need: c.cluster.Pieces + c.cluster.Faults,
		symbols: newPoll[[]byte](c), copies: newPoll[struct{}](c),
		received: make([]atomic.Int64, len(c.members)), deleted: map[int]bool{},
	}
	d.plan(heard)
	var late, overdue, tooFew, expiring, idle conditionTimer
	var stall <-chan time.Time
	var complete chan struct{}
	ticks, seen := s.progressTicks(v.size), 0
	for {
		if len(c.members)-len(d.deleted) < c.witnesses() {
			return d.giveUp()
		}
		expiring.set(len(d.deleted) >= c.witnesses(), d.timeLeft())
		d.askSymbols(ctx, d.need-len(d.symbols.got)-d.symbols.expected())
		if len(d.symbols.got) >= d.need {
			d.askSymbols(ctx, len(d.spare)) // some are wrong
		}
		if d.symbols.expected() == 0 {
			complete = d.askCopies(ctx)
		}
		took := time.Since(d.symbols.began)
		late.set(len(d.symbols.got) >= c.cluster.Pieces, max(took/2, c.hedging.late))
		overdue.set(len(d.symbols.got) >= c.witnesses(), max(4*took, c.hedging.stall)) // a trickle never stalls
		tooFew.set(d.symbols.expected()+d.copies.expected() == 0, patience)
		if stall == nil {
			stall = time.After(c.hedging.stall)
		}

		select {
		case a := <-d.symbols.answers:
			d.symbols.record(a)
			d.noteDeletion(a.node, a.err)
			if value, ok := d.decode(a.err == nil); ok {
				return Result{Outcome: Value, Size: len(value), Value: value}, nil
			}
		case a := <-d.copies.answers:
			d.copies.record(a)
			d.noteDeletion(a.node, a.err)
		case <-complete:
			return Result{Outcome: Value, Size: d.size, Value: d.comparison.value}, nil
		case <-expiring.fired:
			return d.giveUp()
		case <-idle.fired:
			return d.giveUp()
		case <-late.fired:
			d.askSymbols(ctx, len(d.spare))
		case <-overdue.fired:
			complete, overdue = d.askCopies(ctx), conditionTimer{}
		case <-stall:
			if now := d.symbolBytes(); now != seen || d.arriving() {
				seen = now
			} else if len(d.spare) > 0 {
				d.askSymbols(ctx, len(d.spare))
			} else {
				complete = d.askCopies(ctx)
			}
			idle.set(d.standsStill() && len(d.deleted) >= c.witnesses(), c.hedging.expiring)
			stall = nil
		case <-ticks:
			s.progress(d.done(), d.size)
		case <-tooFew.fired:
			return d.giveUp()
		case <-ctx.Done():
			return Result{}, interrupted(ctx, shortfall("the value was decided, but its download did not finish", d.missing()))
		}
	}
}

// plan orders the members that may have the value, given their first replies.
func (d *download) plan(heard map[int]reply) {
	for id, r := range heard {
		if r.outcome == Expired {
			d.deleted[id] = true
		}
	}
	d.spare = slices.DeleteFunc(d.client.quickestFirst(slices.Collect(maps.Keys(heard))), func(n *node) bool { return d.deleted[n.id] })
}

func (d *download) noteDeletion(n *node, err error) {
	if errors.Is(err, errDeleted) {
		d.deleted[n.id] = true
	}
}

// timeLeft is how long the download goes on once t+1 members have deleted the value. It lets
// t+1 others send their symbols and copies, and a liar that trickles cannot draw it out.
func (d *download) timeLeft() time.Duration {
	transfer := 2 * float64(d.size) * float64(d.client.witnesses()) / float64(d.client.bandwidth)
	return d.client.hedging.stall + d.client.hedging.expiring + time.Duration(min(transfer, 3600)*float64(time.Second))
}

// standsStill reports whether nothing has come since it was last called.
func (d *download) standsStill() bool {
	before := d.moved
	d.moved = d.symbolBytes() + d.done()
	return d.moved == before && !d.arriving()
}

// giveUp ends a download of which no more is expected.
func (d *download) giveUp() (Result, error) {
	c, problems := d.client, d.symbols.missing()
	switch {
	case len(d.deleted) >= c.witnesses():
		return Result{Outcome: Expired, Size: d.size}, nil
	case len(d.deleted) > 0:
		maps.DeleteFunc(problems, func(id int, _ error) bool { return d.deleted[id] })
		return Result{}, c.partlyExpired(slices.Sorted(maps.Keys(d.deleted)), problems)
	}
	return Result{}, c.noWitnesses(len(d.symbols.got), problems)
}

// quickestFirst returns the members, first those known to be quick, then those that
// are connected. It spreads the load among equals.
func (c *Client) quickestFirst(quick []int) []*node {
	var ranks [3][]*node
	for _, i := range rand.Perm(len(c.members)) {
		n, rank := c.members[i], 2
		if slices.Contains(quick, n.id) {
			rank = 0
		} else if n.connected() {
			rank = 1
		}
		ranks[rank] = append(ranks[rank], n)
	}
	return slices.Concat(ranks[:]...)
}

// askSymbols asks up to count more members for their symbols.
func (d *download) askSymbols(ctx context.Context, count int) {
	request := &coolv1.GetRequest{Instance: d.instance, Wait: true, Part: coolv1.Part_PART_SYMBOL}
	length := func(int) int { return d.client.code.SymbolSize(d.size) }
	for ; count > 0 && len(d.spare) > 0; count-- {
		d.symbols.ask(ctx, d.spare[0], func(ctx context.Context, n *node) ([]byte, error) {
			most := &d.received[n.id-1]
			v, symbol, err := n.read(ctx, request, length, func(received int) { most.Store(max(most.Load(), int64(received))) })
			switch {
			case err != nil:
			case v.outcome == Expired:
				err = errDeleted
			case v != verdict{Value, d.size}:
				err = errNonsense
			}
			return symbol, err
		})
		d.spare = d.spare[1:]
	}
}

func (d *download) decode(fresh bool) ([]byte, bool) {
	if !fresh || len(d.symbols.got) < d.need {
		return nil, false
	}
	symbols := make([][]byte, len(d.client.members))
	for id, symbol := range d.symbols.got {
		symbols[id-1] = symbol
	}
	value, _, err := d.client.code.Decode(symbols, d.need)
	return value, err == nil
}

// askCopies asks the members that have served a symbol for the whole value, if they
// are enough. The channel is closed when they have agreed on all of it.
func (d *download) askCopies(ctx context.Context) chan struct{} {
	if len(d.symbols.got) < d.client.witnesses() {
		return nil
	}
	if d.comparison == nil {
		d.comparison = newComparison(d.size, d.client.witnesses())
	}
	for id := range d.symbols.got {
		if _, done := d.copies.got[id]; !done && !d.copies.waiting[id] && d.copies.problems[id] == nil {
			d.copies.ask(ctx, d.client.members[id-1], d.comparison.reader(d.instance))
		}
	}
	return d.comparison.complete
}

// arriving reports whether bytes are coming from a member whose symbol is awaited. On a
// slow link, one chunk takes longer than a stall.
func (d *download) arriving() bool {
	for id := range d.symbols.waiting {
		if time.Since(d.client.members[id-1].activity.HeardAt()) < d.client.hedging.stall {
			return true
		}
	}
	return false
}

func (d *download) symbolBytes() (sum int) {
	for i := range d.received {
		sum += int(d.received[i].Load())
	}
	return sum
}

// done scales what has come to the size of the value.
func (d *download) done() int {
	if d.comparison != nil {
		return d.comparison.done()
	}
	return min(d.size, d.symbolBytes()/d.need*d.client.cluster.Pieces)
}

func (d *download) missing() map[int]error {
	if d.comparison != nil {
		return d.copies.missing()
	}
	return d.symbols.missing()
}
