package sim

import (
	"cmp"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
)

// chain counts rounds at one node, whatever their length in time. A message is
// one round later than its sender was, and a timeout ends the round that began
// when the node last spoke.
type chain struct {
	depth    int
	spoke    int // the depth then
	timeouts int // counted so far

	kingRound, kingBegan int
}

func timeouts(s coolcore.State) int { return s.Timeouts.Input + s.Timeouts.Round + s.Timeouts.King }

// step accounts for one step of the core.
func (c *chain) step(s coolcore.State, d *core.Duties) {
	expired := timeouts(s) - c.timeouts
	c.depth, c.timeouts = max(c.depth, c.spoke+expired), timeouts(s)
	spoke, last := false, coolcore.Message{} // the king's latest new word
	for _, byReceiver := range [...]core.Outgoing{d.SendFirst, d.SendLast} {
		for _, packets := range byReceiver {
			for i := range packets {
				m := &packets[i].Message
				spoke = spoke || packets[i].Bits > 0
				if m.Kind == coolcore.KindKing && packets[i].Bits > 0 && cmp.Or(m.Round-last.Round, m.Step-last.Step) > 0 {
					last = *m
				}
			}
		}
	}
	// A king's step is one round, even if word of the next has come in early.
	if last.Kind == coolcore.KindKing {
		if c.kingRound != last.Round {
			c.kingRound, c.kingBegan = last.Round, c.depth
		}
		c.depth = c.kingBegan + last.Step - 1
	}
	if spoke || expired > 0 {
		c.spoke = c.depth
	}
}
