package core

import (
	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/download"
	"github.com/cool-bft/cool/internal/names"
)

var downloadCause = budget.Cause{Source: budget.Downloads}

// downloadingNode is the core as package download sees it.
type downloadingNode struct{ c *Core }

func (n downloadingNode) Request(id names.ID) {
	n.c.inquiries.Add(downloadCause, budget.Inquiry{ID: id, Kind: budget.Download})
}

func (n downloadingNode) Speakers(id names.ID) []int { return n.c.early.Speakers(id) }

func (n downloadingNode) Decode(symbols []download.Symbol) *coolcore.Rebuilt {
	return n.c.Protocol.Rebuild(n.c.Self, func(yield func(int, coolcore.Message) bool) {
		for _, s := range symbols {
			if !yield(s.From, s.Message) {
				return
			}
		}
	})
}

// Over leaves a missed value to its instance, which asks for whatever it still lacks.
func (n downloadingNode) Over(id names.ID) {
	c := n.c
	if c.repairs.Running(id) {
		c.writeRepair(id)
	} else if a, err := c.lookUp(id); err == nil {
		c.admit(a, downloadCause)
	}
}

// listedLarge returns the size of a symbol if the lists say that a missed value is
// too large to be asked of all members at once.
func (c *Core) listedLarge(id names.ID) (symbolSize int, large bool) {
	symbolSize = c.Protocol.Code().SymbolSize(c.tracker.Size(id))
	return symbolSize, symbolSize > c.Tuning.DownloadSize
}

// downloadsFirst keeps an instance out of memory while its large value is downloaded,
// as its timers would have it ask everyone again. It does not if t+1 members are still
// running it, or have decided against a value.
func (c *Core) downloadsFirst(a *absent) bool {
	size, large := c.listedLarge(a.id)
	if a.stored() || !c.downloads.Has(a.id) && (!large || !c.tracker.Missed(a.id)) {
		return false
	}
	decided := func(bit bba.Bit) bool {
		return c.early.Count(a.id, func(m coolcore.Message) bool { return m.Kind == coolcore.KindDecided && m.Bit == bit }) > c.faults
	}
	unasked := func(m coolcore.Message) bool { return isRunning(m.Kind) || m.Kind == coolcore.KindShare }
	switch {
	case c.early.Count(a.id, unasked) > c.faults, decided(bba.Zero):
		return false
	case decided(bba.One):
		if c.downloads.Add(a.id, size) && c.clients.Awaits(a.id) {
			c.downloads.Hurry(a.id)
		}
		return true // if the queue is full, the next request's answers try again
	default:
		return c.downloads.Has(a.id) || !c.tracker.Repeated(a.id)
	}
}

// collect gives a download a symbol that it lacks, and reports whether it was taken.
func (c *Core) collect(from int, id names.ID, m coolcore.Message) bool {
	wanted, exempt := c.downloads.Wants(from, id, m.Kind)
	if !wanted || !c.mayKeepSymbol(from, m.Payload.Len()) || !exempt && !c.early.MakeRoom(from, id, m.Payload.Len()) {
		return false
	}
	c.countHeld(id, heldPayload{from: from, exempt: exempt}, m.Payload.Len())
	c.downloads.Take(c.now, id, download.Symbol{From: from, Message: m, Exempt: exempt})
	return true
}

func (c *Core) endDownload(id names.ID) ([]download.Symbol, *coolcore.Rebuilt) {
	symbols, value := c.downloads.End(id)
	for _, s := range symbols {
		c.countHeld(id, heldPayload{from: s.From, exempt: s.Exempt}, -s.Message.Payload.Len())
	}
	return symbols, value
}

// feedDownloaded gives an instance the value or the symbols that were fetched for it.
func (c *Core) feedDownloaded(in *instance) {
	symbols, value := c.endDownload(in.id)
	if value != nil {
		in.protocol.Adopt(value)
		c.memory.Move(&in.share, in.share.Pool, len(value.Value()))
		return
	}
	for _, s := range symbols {
		size := s.Message.Payload.Len()
		if (c.makeRoom(s.From, in.id, size) || c.decoders.request(in)) && c.receive(s.From, in, s.Message) {
			c.hold(in, s.From, s.Message.Kind, size)
		}
	}
}
