package sim

import "github.com/cool-bft/cool/coolcore"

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

// step accounts for one Advance.
func (c *chain) step(s coolcore.State, sent []coolcore.Envelope) {
	expired := timeouts(s) - c.timeouts
	c.depth, c.timeouts = max(c.depth, c.spoke+expired), timeouts(s)
	for _, e := range sent {
		// A king's step is one round, even if word of the next has come in early.
		if m := e.Message; m.Kind == coolcore.KindKing && e.Bits > 0 {
			if c.kingRound != m.Round {
				c.kingRound, c.kingBegan = m.Round, c.depth
			}
			c.depth = c.kingBegan + m.Step - 1
		}
	}
	if len(sent) > 0 || expired > 0 {
		c.spoke = c.depth
	}
}
