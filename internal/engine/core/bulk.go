package core

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/peermsg"
)

// Body is a large payload that has not been read yet.
type Body interface {
	Read() ([]byte, error)
	// Compare stores nothing while the payload equals want. At the first difference
	// it calls keep, and returns the whole payload if that says so.
	Compare(want coolcore.Payload, keep func() bool) (equal bool, data []byte, err error)
}

// Transfer is a large payload on its way in. It goes from [Core.BeginPayload], through
// [Transfer.Read], to [Core.EndPayload].
type Transfer struct {
	peermsg.Header

	need  coolcore.Need
	equal bool
	data  []byte
	err   error
}

// PayloadAt returns when a payload, whose header came at the time since, may begin.
// Any event can bring it forward. The header has passed [coolcore.Protocol.CheckPayload].
func (c *Core) PayloadAt(h peermsg.Header, since time.Duration) time.Duration {
	at := c.ReadAt(h.From, peermsg.Bulk)
	switch {
	case h.Kind == coolcore.KindValue:
		// It is cheaper to keep a leader waiting than to drop its value and ask again.
		if takeAt := c.broadcasts.TakeAt(h.From); takeAt > max(at, since) && c.need(h).Wanted {
			at = takeAt
		}
	case h.Size > c.Tuning.HoldBackSize && c.memory.HasGranted(h.ID):
		// Keeping every member's symbol until the input is there would take m/k times the value.
		at = max(at, since+min(c.Protocol.RoundTime(h.Size), c.Tuning.HoldBack))
	}
	return at
}

// BeginPayload decides how a payload is to be read.
func (c *Core) BeginPayload(now time.Duration, h peermsg.Header) *Transfer {
	c.now = now
	downloading, _ := c.downloads.Wants(h.From, h.ID, h.Kind)
	if c.isMember(h.From) {
		c.downloads.PayloadBegan(h.From, downloading)
	}
	if downloading {
		return &Transfer{Header: h, need: coolcore.Need{Wanted: true}}
	}
	return &Transfer{Header: h, need: c.need(h)}
}

func (c *Core) need(h peermsg.Header) coolcore.Need {
	if in := c.active.byID[h.ID]; in != nil {
		return in.protocol.Need(h.From, h.Kind)
	}
	decided, err := c.decided(h.ID)
	return coolcore.Need{Wanted: err == nil && !decided}
}

// MakeRoom reports whether a payload may be kept.
func (c *Core) MakeRoom(h peermsg.Header) bool {
	if h.Kind == coolcore.KindValue {
		return c.withinQuota(h.From, h.Size)
	}
	_, exempt := c.downloads.Wants(h.From, h.ID, h.Kind)
	return exempt && c.mayKeepSymbol(h.From, h.Size) || c.makeRoom(h.From, h.ID, h.Size)
}

// Read reads as much of the payload as is needed. Where it can, it compares the
// payload with the input as it arrives, and never holds it. It does not touch the
// core, so events may go on meanwhile. makeRoom must call [Core.MakeRoom].
func (t *Transfer) Read(body Body, makeRoom func() bool) {
	switch {
	case t.need.Expected.Len() > 0:
		t.equal, t.data, t.err = body.Compare(t.need.Expected, makeRoom)
	case t.need.Wanted && makeRoom():
		t.data, t.err = body.Read()
	}
}

// Discard has [Core.EndPayload] treat the payload as one that was not wanted.
func (t *Transfer) Discard() { t.need, t.data = coolcore.Need{}, nil }

// EndPayload takes what has been read.
func (c *Core) EndPayload(now time.Duration, t *Transfer) {
	if c.now = now; c.isMember(t.From) {
		c.downloads.PayloadEnded(now, t.From)
	}
	a, in := arrival{t.From, peermsg.Bulk}, c.active.byID[t.ID]
	switch {
	case t.err != nil:
		c.charge(a, t.ID, t.Kind, t.Size, c.Tuning.Prices.Lookup)
	case !t.need.Wanted:
		c.dismiss(a, t.ID, t.Kind, t.Size)
		if in == nil || in.finished {
			c.queueAnswer(t.From, t.ID, coolcore.Message{Kind: t.Kind})
		}
	case t.data != nil:
		c.deliver(a, in, t.ID, coolcore.Message{Kind: t.Kind, Payload: coolcore.NewPayload(t.data)})
	case t.need.Expected.Len() > 0 && in != nil:
		c.noteRunning(in, t.From, t.Kind)
		c.feedVerdict(t.From, in, t.Kind, t.equal)
	default:
		if t.need.Expected.Len() == 0 {
			c.Observer.Dropped(t.From, t.ID, 1)
		}
		c.dismiss(a, t.ID, t.Kind, t.Size)
		c.deliver(a, in, t.ID, peermsg.Present)
	}
}
