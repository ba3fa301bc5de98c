package client

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/words"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Difference is a setting in which the client's cluster.toml is not that of the members.
// Its text is safe to print.
type Difference struct {
	Setting     string // id, n, t, m, profile, max_value, input_wait, or "the key of node I"
	Here, There string
	Members     []int // that give There; they are more than t
}

func (d Difference) String() string {
	return fmt.Sprintf("%s is %s here and %s at %s", d.Setting, d.Here, d.There, words.Nodes(d.Members))
}

// Differences compares the client's cluster.toml with the members'. Other calls trust
// that file, so one with too low a t makes them believe too few members.
//
// It returns what t+1 members say alike, which is nothing if too few answer before ctx
// ends, or within 5 s. Nodes of the first release give only the id and n.
func (c *Client) Differences(ctx context.Context) []Difference {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	p := gather(ctx, c, c.members, func(ctx context.Context, n *node) ([]Difference, error) {
		status, err := askStatus(ctx, n)
		return c.differencesFrom(status), err
	}, func(p *poll[[]Difference]) time.Duration {
		_, agreeing := mostCommon(p.got, func(own []Difference) (struct{}, bool) { return struct{}{}, own == nil })
		switch {
		case agreeing >= c.witnesses(), p.expected() == 0:
			return 0
		case c.confirmed(p.got) != nil:
			return p.afterGrace(c.witnesses())
		}
		return answerLimit
	})
	return c.confirmed(p.got)
}

// confirmed merges the members' words, and keeps what t+1 of them say.
func (c *Client) confirmed(said map[int][]Difference) (merged []Difference) {
	places := map[[2]string]int{}
	for _, id := range slices.Sorted(maps.Keys(said)) {
		for _, d := range said[id] {
			key := [2]string{d.Setting, d.There}
			if _, seen := places[key]; !seen {
				places[key], merged = len(merged), append(merged, d)
			}
			merged[places[key]].Members = append(merged[places[key]].Members, id)
		}
	}
	if merged = slices.DeleteFunc(merged, func(d Difference) bool { return len(d.Members) < c.witnesses() }); len(merged) == 0 {
		return nil
	}
	return merged
}

// differencesFrom returns one member's word.
func (c *Client) differencesFrom(status *coolv1.StatusResponse) (found []Difference) {
	compare := func(setting string, here, there any) {
		if d := (Difference{Setting: setting, Here: fmt.Sprint(here), There: words.Untrusted(fmt.Sprint(there))}); d.Here != d.There {
			found = append(found, d)
		}
	}
	compare("id", c.cluster.ID, status.GetClusterId())
	s := status.GetSettings()
	if s == nil {
		// A member has a link to every other node.
		if peers := len(status.GetPeers()); peers > 0 {
			compare("n", c.cluster.Nodes, peers+1)
		}
		return found
	}
	compare("n", c.cluster.Nodes, s.GetNodes())
	compare("t", c.cluster.Faults, s.GetFaults())
	compare("m", c.cluster.Members, len(s.GetMemberKeys()))
	compare("profile", c.cluster.Profile, s.GetProfile())
	compare("max_value", config.FormatSize(c.cluster.MaxValue), config.FormatSize(int64(min(s.GetMaxValue(), math.MaxInt64))))
	compare("input_wait", c.cluster.InputWait, time.Duration(s.GetInputWaitNanos()))
	for i, key := range s.GetMemberKeys() {
		if n := c.node(i + 1); n != nil && len(key) == len(identity.PublicKey{}) {
			compare(fmt.Sprint("the key of node ", i+1), n.key, identity.PublicKey(key))
		}
	}
	return found
}
