package client

import (
	"bytes"
	"crypto/sha256"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

const (
	// maxResultBytes bounds the results of one member that wait for others' support.
	// Beyond it only their hashes wait, and the last member to agree supplies the bytes.
	maxResultBytes = 8 << 20
	// stuckRefusals is how often a member may refuse an Appender's next entry before its
	// stream is begun again. The later entries may be what fills its queue, and they
	// cannot leave before this one.
	stuckRefusals = 4
)

// vote is a member's word on where an entry is, and on its result.
type vote struct {
	index     uint64
	carriedBy uint32
	lost      bool
	result    []byte
	hash      *[sha256.Size]byte // in place of result
}

// sameResult compares v with a vote that has its bytes.
func (v *vote) sameResult(fresh *vote) bool {
	switch {
	case v.lost || fresh.lost:
		return v.lost == fresh.lost
	case v.hash != nil:
		return *v.hash == sha256.Sum256(fresh.result)
	}
	return bytes.Equal(v.result, fresh.result)
}

func (a *appends) takeReceipt(s *appendStream, r *coolv1.AppendReceipt) {
	e := a.open[r.GetTag()]
	if e == nil {
		if r.GetTooOld() {
			s.release(r.GetTag())
		}
		if e = a.carriers.doubted; e != nil && e.tag == r.GetTag() {
			e.copies[s.node.id-1].carriedBy = r.GetMember()
			a.checkCarrier(e)
		}
		return
	}
	switch c := &e.copies[s.node.id-1]; {
	case c.state != onStream:
	case r.GetRefusal() != nil:
		a.takeRefusal(s, e, r.GetRefusal())
	case r.GetTooOld():
		c.tooOld = true
		a.judge(e)
	case r.GetIndex() == 0:
		e.exposed = e.exposed || c.whole
		c.state, c.refusal = rejected, errNonsense
		a.judge(e)
	default:
		s.retryRounds = 0
		a.takeVote(s, e, vote{index: r.GetIndex(), carriedBy: r.GetMember(), lost: r.GetResultLost(), result: r.GetResult()})
	}
}

func (a *appends) takeRefusal(s *appendStream, e *openEntry, refusal *coolv1.Refusal) {
	c := &e.copies[s.node.id-1]
	code := codes.Code(refusal.GetCode())
	if code == codes.OK {
		code = codes.Unknown
	}
	c.state, c.refusal = rejected, failure(status.Error(code, refusal.GetMessage()))
	if severityOf(c.refusal) != final {
		c.state = deferred
		s.retry(e)
		if e.ordered && (e.after == nil || e.after.finished) {
			if c.refusals++; c.refusals%stuckRefusals == 0 {
				s.restart()
			}
		}
	}
	if s.node.id == e.carrier {
		a.leaveCarrier(e)
	}
	a.judge(e)
}

func (a *appends) takeVote(s *appendStream, e *openEntry, v vote) {
	sameIndex, sameResult, unanswered := 1, 1, -1
	for i := range e.copies {
		if c := &e.copies[i]; c.state != answered {
			unanswered++
		} else if c.index == v.index {
			if sameIndex++; c.sameResult(&v) {
				sameResult++
			}
		}
	}
	c := &e.copies[s.node.id-1]
	c.state, c.tooOld = answered, false
	c.vote = vote{index: v.index, carriedBy: v.carriedBy, lost: v.lost}
	need := a.client.witnesses()
	if sameIndex >= need && e.index == 0 {
		e.index = v.index
		a.checkCarrier(e)
	}
	switch {
	case sameResult >= need && !v.lost:
		a.succeed(e, Appended{Index: v.index, Result: v.result})
		return
	case sameResult >= need, e.index != 0 && unanswered == 0:
		a.succeed(e, Appended{Index: e.index, ResultLost: true})
		return
	case s.resultBytes+len(v.result) > maxResultBytes:
		c.hash = new(sha256.Sum256(v.result))
	default:
		c.result = v.result
		s.resultBytes += len(v.result)
	}
	if e.index != 0 && e.indexAt.IsZero() {
		e.indexAt = time.Now()
	}
}
