package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/words"
)

// askLimit bounds each question that serves only to explain something.
const askLimit = time.Second

// askRecords returns nil if the nodes are slow to answer.
func askRecords(ctx context.Context, c *client.Client, in instance) *explainer {
	ctx, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	report, err := c.Inspect(ctx, in.Name, client.Leader(in.Leader))
	if err != nil {
		return nil
	}
	return &explainer{c.Cluster(), in, report}
}

// askWaitingFor returns nothing if there is an outcome, or the nodes are slow to say.
func askWaitingFor(ctx context.Context, c *client.Client, in instance) string {
	e := askRecords(ctx, c, in)
	if e == nil || e.Outcome != client.Pending {
		return ""
	}
	return join(e.askCause(ctx, c), e.waitingFor())
}

// askWhyNotAt is for an instance of which one node has no outcome.
func askWhyNotAt(ctx context.Context, c *client.Client, in instance, node int) string {
	switch e := askRecords(ctx, c, in); {
	case e == nil:
		return ""
	case e.Outcome != client.Pending:
		return fmt.Sprintf("node %d had yet to learn the outcome, which others have; leave out --node, or add --wait", node)
	default:
		return e.askCause(ctx, c)
	}
}

// join puts together the parts of a sentence that are not empty.
func join(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "; ")
}

// askCause looks for a reason for a pending instance that its records cannot show.
func (e explainer) askCause(ctx context.Context, c *client.Client) string {
	switch {
	case e.Outcome != client.Pending:
		return ""
	case len(e.withInput("given")) == 0:
		return askWhatWasMeant(ctx, c, e.in)
	}
	return askWhoIsNotReady(ctx, c)
}

// askWhatWasMeant is for an instance that nobody has used. It looks for one that is used,
// and differs only in its leader.
func askWhatWasMeant(ctx context.Context, c *client.Client, in instance) string {
	ctx, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	var plain string
	if in.Leader != 0 {
		// A list cannot start at this one, since it starts after an instance.
		e := askRecords(ctx, c, instance{Name: in.Name})
		if e != nil && (e.Outcome != client.Pending || len(e.withInput("given")) > e.cluster.Faults) {
			plain = "this name was proposed to the members, so leave out --leader"
		}
	}
	var leaders []int
	for entry, err := range c.List(ctx, client.After(in.Name, 0)) {
		if err != nil || entry.Name != in.Name {
			break
		}
		// A pending one may be a faulty member's invention.
		if entry.Leader != in.Leader && (entry.Outcome != client.Pending || len(entry.Holders) > c.Cluster().Faults) {
			leaders = append(leaders, entry.Leader)
		}
	}
	var broadcast string
	if leaders != nil {
		broadcast = fmt.Sprintf("this name was broadcast by %s, so give --leader %d", words.Nodes(leaders), leaders[0])
	}
	return join(plain, broadcast, spelling(in.Name))
}

// spelling points out a name that looks like another one.
func spelling(name string) string {
	if err := names.CheckNew(name); err != nil {
		return err.Error()
	}
	return ""
}

// askWhoIsNotReady finds members that answer clients and cannot work, such as for lack of
// links. Up to t of them hold nothing up.
func askWhoIsNotReady(ctx context.Context, c *client.Client) string {
	ctx, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	nodes, _ := c.Status(ctx) // each has its own error
	var unready []int
	for _, n := range nodes[:c.Cluster().Members] {
		if n.Err == nil && !n.Ready {
			unready = append(unready, n.Node)
		}
	}
	if len(unready) <= c.Cluster().Faults {
		return ""
	}
	return agree(unready, "is", "are") + " not ready, and 'coolctl status' shows why"
}
