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

// submission is a value on its way to members. It can outlive the call that made it.
type submission struct {
	client     *Client
	id         names.ID
	value      []byte // the client's own copy
	proposal   *coolv1.Proposal
	noWait     bool
	began      time.Time
	changed    chan struct{} // the call should look at the tally
	deliveries []delivery

	mu       sync.Mutex // taken after a batcher's or the background's lock, never before
	counts   tally
	movedAt  time.Time // of the last progress at any member
	released bool      // the call has returned

	// These belong to the background.
	place  *list.Element
	expiry *time.Timer
}

// delivery is a submission's way to one member.
type delivery struct {
	submission *submission
	node       *node
	stop       context.CancelFunc // ends the upload of a large value

	// Under the submission's lock.
	answered bool // the member has sent a receipt, so it needs the value no more
	last     receipt
	problem  error
	sent     int

	// Under the batcher's lock.
	queued   *list.Element
	onStream bool
	attempts int
}

type receipt struct {
	verdict
	same bool
}

// tally counts a submission's members, each at most once.
type tally struct {
	answered, refused, down int
	result                  Result // once t+1 receipts agree
}

// newSubmission starts to send a copy of value. The caller must release the submission.
func (c *Client) newSubmission(id names.ID, value []byte, targets []*node, s settings) *submission {
	sub := &submission{
		client: c, id: id, value: bytes.Clone(value), noWait: s.noWait, began: time.Now(),
		changed: make(chan struct{}, 1), deliveries: make([]delivery, len(targets)),
	}
	sub.movedAt = sub.began
	sub.proposal = &coolv1.Proposal{
		Tag: c.lastTag.Add(1), Instance: instanceOf(id), Size: uint64(len(value)),
		ConfirmStored: s.noWait || s.nodes != nil || sub.large(),
	}
	if !sub.large() {
		sub.proposal.Data = sub.value
	}
	for i, n := range targets {
		sub.deliveries[i] = delivery{submission: sub, node: n}
	}
	for i := range sub.deliveries {
		if d := &sub.deliveries[i]; sub.large() {
			c.startUpload(d)
		} else {
			d.node.batcher.add(d)
		}
	}
	return sub
}

func (sub *submission) large() bool { return len(sub.value) > smallValue }

// receiptOf checks a member's receipt. A refusal is an error.
func receiptOf(r *coolv1.Receipt) (receipt, error) {
	if refusal := r.GetRefusal(); refusal != nil {
		return receipt{}, status.Error(max(codes.Code(refusal.GetCode()), codes.Canceled), refusal.GetMessage())
	}
	v, err := verdictOf(r.GetOutcome(), r.GetSize())
	return receipt{v, r.GetSame() && (v.outcome == Pending || v.outcome == Value)}, err
}

// accept records a member's receipt.
func (d *delivery) accept(r receipt) {
	sub := d.submission
	sub.update(func() {
		if !d.answered {
			sub.movedAt = time.Now()
		}
		d.answered, d.last, d.problem = true, r, nil
		alike := 0
		for i := range sub.deliveries {
			if sub.deliveries[i].last == r {
				alike++
			}
		}
		// The members that had deleted the value take nothing from those that had it.
		if r.outcome != Pending && alike >= sub.client.witnesses() && sub.counts.result.Outcome != Value {
			sub.counts.result = Result{Outcome: r.outcome, Size: r.size, Same: r.same}
		}
	})
}

// fail records why an attempt failed.
func (d *delivery) fail(problem error) {
	d.submission.update(func() { d.problem = clearer(d.problem, problem) })
}

// advance records that the first sent bytes of the value are on their way.
func (d *delivery) advance(sent int) {
	d.submission.mu.Lock()
	defer d.submission.mu.Unlock()
	if sent > d.sent {
		d.sent, d.submission.movedAt = sent, time.Now()
	}
}

// moving reports that a large value is still being sent, to a member that says that it is
// arriving. It needs the submission's lock.
func (d *delivery) moving() bool {
	return d.submission.large() && d.sent < len(d.submission.value) && time.Since(d.node.activity.HeardAt()) < patience
}

// update makes a change, and tells whoever waits for its like.
func (sub *submission) update(change func()) {
	sub.mu.Lock()
	before := sub.counts
	change()
	sub.recount()
	now := sub.counts
	finished := sub.released && !sub.owed()
	sub.mu.Unlock()

	// The usual proposal wakes its caller once, with the outcome.
	if now.result.Outcome != before.result.Outcome || sub.proposal.GetConfirmStored() && now.answered != before.answered ||
		now.refused != before.refused || now.down != before.down {
		signal(sub.changed)
	}
	if finished {
		sub.client.background.finish(sub)
	}
}

func (sub *submission) recount() {
	t := &sub.counts
	t.answered, t.refused, t.down = 0, 0, 0
	for i := range sub.deliveries {
		switch d := &sub.deliveries[i]; {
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
func (sub *submission) owed() bool {
	t := sub.counts
	return t.answered+t.refused+t.down < len(sub.deliveries)
}

func (sub *submission) tally() tally {
	sub.mu.Lock()
	defer sub.mu.Unlock()
	return sub.counts
}

// sentTo returns how much of the value is on its way to at least count members.
func (sub *submission) sentTo(count int) int {
	sub.mu.Lock()
	defer sub.mu.Unlock()
	sent := make([]int, len(sub.deliveries))
	for i := range sent {
		sent[i] = sub.deliveries[i].sent
	}
	slices.Sort(sent)
	return sent[len(sent)-count]
}

// problems says why members have sent no receipt. Those that have given no reason
// are left out unless silentToo.
func (sub *submission) problems(silentToo bool) map[int]error {
	sub.mu.Lock()
	defer sub.mu.Unlock()
	problems := map[int]error{}
	for i := range sub.deliveries {
		switch d := &sub.deliveries[i]; {
		case d.answered:
		case d.problem != nil:
			problems[d.node.id] = d.problem
		case silentToo && d.moving():
			problems[d.node.id] = errStillSending
		case silentToo:
			problems[d.node.id] = errSilent
		}
	}
	return problems
}

func (sub *submission) notDelivered() string {
	if sub.id.Leader != 0 {
		return "the leader has not taken the value"
	}
	return "no chosen member has taken the value"
}

// describe adds the members' standing to the result of a call that does not wait.
// Silent members count as missed only if it has given up on them.
func (sub *submission) describe(r Result, gaveUp bool) Result {
	if !sub.noWait {
		return r
	}
	r.Missed = sub.problems(gaveUp)
	sub.mu.Lock()
	defer sub.mu.Unlock()
	for i := range sub.deliveries {
		if d := &sub.deliveries[i]; d.answered && d.last.same {
			r.Stored = append(r.Stored, d.node.id)
		} else if d.answered {
			r.Kept = append(r.Kept, d.node.id)
		}
	}
	return r
}

// release hands what is left of the submission to the background.
func (sub *submission) release() {
	c := sub.client
	transfer := float64(len(sub.value)) * float64(len(sub.deliveries)) / float64(c.bandwidth)
	c.background.adopt(sub, lingerLimit+time.Duration(min(transfer, 3600)*float64(time.Second)))
}

// withdraw ends all that is left of the submission. It may be repeated.
func (sub *submission) withdraw() {
	for i := range sub.deliveries {
		if d := &sub.deliveries[i]; sub.large() {
			d.stop()
		} else {
			d.node.batcher.remove(d)
		}
	}
}

// stallsAt returns when the submission will count as standing still.
func (sub *submission) stallsAt() time.Time {
	sub.mu.Lock()
	defer sub.mu.Unlock()
	moved := sub.lastMoved()
	wait := grace(moved.Sub(sub.began))
	if sub.noWait {
		wait = max(wait, time.Second) // the caller's whole purpose was to deliver it
	}
	return moved.Add(wait)
}

// lastMoved needs the lock. On a slow link a value waits long in the buffers, behind
// others, so it moves for as long as its member's connection does.
func (sub *submission) lastMoved() time.Time {
	moved := sub.movedAt
	for i := range sub.deliveries {
		if d := &sub.deliveries[i]; !d.answered && d.problem == nil {
			if heard := d.node.activity.HeardAt(); heard.After(moved) {
				moved = heard
			}
		}
	}
	return moved
}

// stillFor returns how long the submission has not moved.
func (sub *submission) stillFor() time.Duration {
	sub.mu.Lock()
	defer sub.mu.Unlock()
	return time.Since(sub.lastMoved())
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
