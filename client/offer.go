package client

import (
	"bytes"
	"container/list"
	"context"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// offer is a value on its way to members. It can outlive the call that made it.
type offer struct {
	client     *Client
	id         names.ID
	value      []byte // the client's own copy
	proposal   *coolv1.Proposal
	noWait     bool
	began      time.Time
	changed    chan struct{} // the call should look at the tally
	deliveries []delivery

	mu       sync.Mutex // taken after a lane's or the background's lock, never before
	counts   tally
	movedAt  time.Time // of the last progress at any member
	released bool      // the call has returned

	// These belong to the background.
	place  *list.Element
	expiry *time.Timer
}

// delivery is an offer's way to one member.
type delivery struct {
	offer *offer
	node  *node
	stop  context.CancelFunc // ends the upload of a large value

	// Under the offer's lock.
	answered bool // the member has sent a receipt, so it needs the value no more
	last     receipt
	problem  error
	sent     int

	// Under the lane's lock.
	queued   *list.Element
	onStream bool
	attempts int
}

type receipt struct {
	verdict
	same bool
}

// tally counts an offer's members, each at most once.
type tally struct {
	answered, refused, down int
	result                  Result // once t+1 receipts agree
}

// newOffer starts to send a copy of value. The caller must release the offer.
func (c *Client) newOffer(id names.ID, value []byte, targets []*node, s settings) *offer {
	o := &offer{
		client: c, id: id, value: bytes.Clone(value), noWait: s.noWait, began: time.Now(),
		changed: make(chan struct{}, 1), deliveries: make([]delivery, len(targets)),
	}
	o.movedAt = o.began
	o.proposal = &coolv1.Proposal{
		Tag: c.lastTag.Add(1), Instance: instanceOf(id), Size: uint64(len(value)),
		ConfirmStored: s.noWait || s.nodes != nil || o.large(),
	}
	if !o.large() {
		o.proposal.Data = o.value
	}
	for i, n := range targets {
		o.deliveries[i] = delivery{offer: o, node: n}
	}
	for i := range o.deliveries {
		if d := &o.deliveries[i]; o.large() {
			c.startUpload(d)
		} else {
			d.node.lane.add(d)
		}
	}
	return o
}

func (o *offer) large() bool { return len(o.value) > smallValue }

// receiptOf checks a member's receipt. A refusal is an error.
func receiptOf(r *coolv1.Receipt) (receipt, error) {
	if refusal := r.GetRefusal(); refusal != nil {
		return receipt{}, status.Error(max(codes.Code(refusal.GetCode()), codes.Canceled), refusal.GetMessage())
	}
	v, err := verdictOf(r.GetOutcome(), r.GetSize())
	return receipt{v, r.GetSame() && v.outcome != NoAgreement}, err
}

// accept records a member's receipt.
func (d *delivery) accept(r receipt) {
	o := d.offer
	o.update(func() {
		if !d.answered {
			o.movedAt = time.Now()
		}
		d.answered, d.last, d.problem = true, r, nil
		alike := 0
		for i := range o.deliveries {
			if o.deliveries[i].last == r {
				alike++
			}
		}
		if r.outcome != Pending && alike >= o.client.witnesses() {
			o.counts.result = Result{Outcome: r.outcome, Size: r.size, Same: r.same}
		}
	})
}

// fail records why an attempt failed.
func (d *delivery) fail(problem error) { d.offer.update(func() { d.problem = problem }) }

// advance records that the first sent bytes of the value are on their way.
func (d *delivery) advance(sent int) {
	d.offer.mu.Lock()
	defer d.offer.mu.Unlock()
	if sent > d.sent {
		d.sent, d.offer.movedAt = sent, time.Now()
	}
}

// update makes a change, and tells whoever waits for its like.
func (o *offer) update(change func()) {
	o.mu.Lock()
	before := o.counts
	change()
	o.recount()
	now := o.counts
	finished := o.released && !o.owed()
	o.mu.Unlock()

	// The usual proposal wakes its caller once, with the outcome.
	if now.result.Outcome != before.result.Outcome || o.proposal.GetConfirmStored() && now.answered != before.answered ||
		now.refused != before.refused || now.down != before.down {
		signal(o.changed)
	}
	if finished {
		o.client.background.finish(o)
	}
}

func (o *offer) recount() {
	t := &o.counts
	t.answered, t.refused, t.down = 0, 0, 0
	for i := range o.deliveries {
		switch d := &o.deliveries[i]; {
		case d.answered:
			t.answered++
		case d.problem == nil:
		case severityOf(d.problem) == final:
			t.refused++
		case severityOf(d.problem) == down:
			t.down++
		}
	}
}

// owed reports whether some member should still be given the value. One that is down
// is not: it learns the outcome from the others, or the caller has been told.
func (o *offer) owed() bool {
	t := o.counts
	return t.answered+t.refused+t.down < len(o.deliveries)
}

func (o *offer) tally() tally {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.counts
}

// sentTo returns how much of the value is on its way to at least count members.
func (o *offer) sentTo(count int) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	sent := make([]int, len(o.deliveries))
	for i := range sent {
		sent[i] = o.deliveries[i].sent
	}
	slices.Sort(sent)
	return sent[len(sent)-count]
}

// problems says why members have sent no receipt. Those that have given no reason
// are left out unless silentToo.
func (o *offer) problems(silentToo bool) map[int]error {
	o.mu.Lock()
	defer o.mu.Unlock()
	problems := map[int]error{}
	for i := range o.deliveries {
		switch d := &o.deliveries[i]; {
		case d.answered:
		case d.problem != nil:
			problems[d.node.id] = d.problem
		case silentToo:
			problems[d.node.id] = errSilent
		}
	}
	return problems
}

func (o *offer) notDelivered() string {
	if o.id.Leader != 0 {
		return "the leader has not taken the value"
	}
	return "no chosen member has taken the value"
}

// describe adds the members' standing to the result of a call that does not wait.
// Silent members count as missed only if it has given up on them.
func (o *offer) describe(r Result, gaveUp bool) Result {
	if !o.noWait {
		return r
	}
	r.Missed = o.problems(gaveUp)
	o.mu.Lock()
	defer o.mu.Unlock()
	for i := range o.deliveries {
		if d := &o.deliveries[i]; d.answered && d.last.same {
			r.Stored = append(r.Stored, d.node.id)
		} else if d.answered {
			r.Kept = append(r.Kept, d.node.id)
		}
	}
	return r
}

// release hands what is left of the offer to the background.
func (o *offer) release() {
	c := o.client
	transfer := float64(len(o.value)) * float64(len(o.deliveries)) / float64(c.bandwidth)
	c.background.adopt(o, lingerLimit+time.Duration(min(transfer, 3600)*float64(time.Second)))
}

// withdraw ends all that is left of the offer. It may be repeated.
func (o *offer) withdraw() {
	for i := range o.deliveries {
		if d := &o.deliveries[i]; o.large() {
			d.stop()
		} else {
			d.node.lane.remove(d)
		}
	}
}

// stallsAt returns when the offer will count as standing still.
func (o *offer) stallsAt() time.Time {
	o.mu.Lock()
	defer o.mu.Unlock()
	wait := grace(o.movedAt.Sub(o.began))
	if o.noWait {
		wait = max(wait, time.Second) // the caller's whole purpose was to deliver it
	}
	return o.movedAt.Add(wait)
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
