package client

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Expect tells the members to expect name, and returns those that have confirmed it.
// A member that has no input [Cluster.InputWait] later goes on without one. The
// instance ends, if need be in no agreement, once t+1 honest members have an input
// or were told. Fewer are not enough, or a faulty member could use up any name.
//
// Expect does not wait for the outcome. It fails only if no member could be told, so
// check how many it returns: 2t+1 are sure to include t+1 honest ones.
//
// It takes the option [Leader].
func (c *Client) Expect(ctx context.Context, name string, options ...Option) ([]int, error) {
	id, _, err := c.instance("Expect", name, options, "Leader")
	if err != nil {
		return nil, err
	}
	if err := c.checkUsable(ctx, id); err != nil {
		return nil, err
	}
	ctx, cancel := c.begin(ctx)
	defer cancel()
	p := c.expect(ctx, id, c.members, true)
	if len(p.got) == 0 {
		return nil, failed(ctx, shortfall("no member could be told", p.missing()))
	}
	return slices.Sorted(maps.Keys(p.got)), nil
}

// expect waits for all but t of the members, and if thorough a little for the rest.
func (c *Client) expect(ctx context.Context, id names.ID, members []*node, thorough bool) *poll[*coolv1.ExpectResponse] {
	request := &coolv1.ExpectRequest{Instance: instanceOf(id)}
	enough := max(len(members)-c.cluster.Faults, 1)
	return gather(ctx, c, members, func(ctx context.Context, n *node) (*coolv1.ExpectResponse, error) {
		return n.api.Expect(ctx, request)
	}, func(p *poll[*coolv1.ExpectResponse]) time.Duration {
		switch {
		case len(p.got) >= enough && (!thorough || p.expected() == 0):
			return 0
		case len(p.got) >= enough:
			return p.afterGrace(enough)
		case p.expected() == 0:
			return patience
		case p.waitLimit(enough) != forever:
			return answerLimit
		}
		return forever
	})
}
