package cli

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/words"
)

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show the nodes, their links, their logs and what they have loaded",
		Long: `Ask every node about itself and its links, and show who is down, who is behind, who
has damaged values, who runs twice and who has misbehaved. For the log, show each node's
index, lag and checkpoint, who is excluded and whose state has diverged. Show which
configuration each node has loaded, how that differs from this client's, and why a reload
was refused. Exits 0 if a quorum of members is ready, and otherwise 1.

A node has caught up once it has fetched, since it started, all the outcomes of every
other member. Wait for that after restoring a node or replacing its data.`,
		Example: "  coolctl status\n  coolctl status --json | jq '.nodes[].links'",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return a.online(quickTimeout, func(ctx context.Context, c *client.Client) error {
				nodes, err := c.Status(ctx)
				if ctx.Err() == context.Canceled {
					return ctx.Err()
				}
				h := health{c.Cluster(), nodes}
				if a.json {
					a.out.json(h.json())
				} else {
					h.print(a.out)
				}
				if unready := h.unreadyMembers(); err == nil && len(unready) > h.cluster.Faults {
					return fmt.Errorf("no quorum: %d of the %d members are needed, and %s not ready; start those that are down, and mend what the others report",
						h.cluster.Members-h.cluster.Faults, h.cluster.Members, agree(unready, "is", "are"))
				}
				return err
			})
		},
	}
}

// health is the nodes' word on a cluster.
type health struct {
	cluster client.Cluster
	nodes   []client.NodeStatus
}

func (h health) unreadyMembers() (ids []int) {
	for _, n := range h.nodes[:h.cluster.Members] {
		if !n.Ready {
			ids = append(ids, n.Node)
		}
	}
	return ids
}

func (h health) role(node int) string {
	if node > h.cluster.Members {
		return "learner"
	}
	return "member"
}

func (h health) print(out *stream) {
	c, unready := h.cluster, len(h.unreadyMembers())
	state := out.paint(green, "ready")
	if unready > c.Faults {
		state = out.paint(red, "no quorum")
	} else if unready > 0 {
		state = out.paint(yellow, "ready, but degraded")
	}
	out.printf("cluster %s: %s; %d of %d members are ready, and %d are needed\n", c.ID, state, c.Members-unready, c.Members, c.Members-c.Faults)
	out.printf("n = %d, t = %d, k = %d, %s profile\n\n", c.Nodes, c.Faults, c.Pieces, c.Profile)

	rows := [][]string{{"NODE", "ROLE", "ADDRESS", "STATE", "LINKS", "OUTCOMES", "UNFINISHED", "STARTED", "VERSION", "CAUGHT UP"}}
	for _, n := range h.nodes {
		row := []string{strconv.Itoa(n.Node), h.role(n.Node), words.Printable(n.Address)}
		if n.Err != nil {
			rows = append(rows, append(row, "no answer", ""))
			continue
		}
		up := 0
		for _, link := range n.Links {
			if link.Up {
				up++
			}
		}
		rows = append(rows, append(row, map[bool]string{true: "ready", false: "not ready"}[n.Ready], fmt.Sprintf("%d/%d", up, len(n.Links)),
			humanize.Comma(n.Outcomes), humanize.Comma(n.Unfinished), humanize.Time(n.StartedAt), n.Version, showCaughtUp(n.CaughtUp)))
	}
	out.table(rows)
	h.printLog(out)
	h.printRetention(out)
	h.printConfigurations(out)
	out.notes(slices.Concat(h.notes(), h.logNotes(), h.retentionNotes(), h.configurationNotes()))
}

func showCaughtUp(caughtUp *bool) string {
	switch {
	case caughtUp == nil:
		return "unknown"
	case *caughtUp:
		return "yes"
	}
	return "not yet"
}

// catchUpNotes names the members that each node has yet to catch up with.
func (h health) catchUpNotes() []string {
	var lacking grouping
	for _, n := range h.nodes {
		var members []int
		for _, link := range n.Links {
			if link.CaughtUp != nil && !*link.CaughtUp {
				members = append(members, link.Peer)
			}
		}
		if members != nil {
			lacking.add(words.Nodes(members), n.Node)
		}
	}
	return lacking.lines(func(members string, ids []int) string {
		return fmt.Sprintf("%s yet to catch up with %s since starting. That matters only after a restore or a loss of data.",
			capital(agree(ids, "has", "have")), members)
	})
}

func (h health) notes() []string {
	var states, links grouping
	lags, faults, copies := map[int][]observation{}, map[int][]observation{}, map[int][]observation{}
	for _, n := range h.nodes {
		if n.Err != nil {
			states.add("could not be asked: "+n.Err.Error(), n.Node)
		} else if !n.Ready {
			states.add("reported: "+n.Problem, n.Node)
		}
		if n.Waiting > 0 {
			states.add("had proposals waiting for room", n.Node)
		}
		for _, link := range n.Links {
			if !link.Up {
				links.add(fmt.Sprintf("no link to node %d: %s", link.Peer, link.Problem), n.Node)
			}
			if link.Behind > 0 {
				lags[link.Peer] = append(lags[link.Peer], observation{n.Node, link})
			}
			if link.Duplicated {
				copies[link.Peer] = append(copies[link.Peer], observation{n.Node, link})
			}
			if link.Faults > 0 {
				faults[link.Peer] = append(faults[link.Peer], observation{n.Node, link})
			}
		}
	}
	notes := slices.Concat(states.lines(sentence), links.lines(func(text string, ids []int) string {
		return capital(agree(ids, "has", "have")) + " " + text + "."
	}), h.catchUpNotes())
	for _, n := range h.nodes {
		if seen := copies[n.Node]; seen != nil {
			notes = append(notes, fmt.Sprintf("Node %d runs twice: two processes hold its key, %s. Stop the copy, or change the key if the copy is not yours.",
				n.Node, h.according(seen)))
		}
		if n.DamagedValues > 0 {
			notes = append(notes, damageNote(n))
		}
		if seen := lags[n.Node]; seen != nil {
			least := slices.MinFunc(seen, func(a, b observation) int { return int(a.Behind - b.Behind) })
			notes = append(notes, fmt.Sprintf("Node %d is behind by %s of the outcomes, %s.", n.Node, humanize.Comma(least.Behind), h.according(seen)))
		}
		if seen := faults[n.Node]; seen != nil {
			notes = append(notes, fmt.Sprintf("Node %d has misbehaved, %s. Node %d last saw: %s.", n.Node, h.according(seen), seen[0].by, seen[0].LastFault))
		}
	}
	return notes
}

func damagedAt(n client.NodeStatus) []instance {
	instances := []instance{}
	for _, d := range n.Damaged {
		instances = append(instances, instance{d.Name, d.Leader})
	}
	return instances
}

func damageNote(n client.NodeStatus) string {
	what := "1 damaged value"
	if n.DamagedValues > 1 {
		what = humanize.Comma(n.DamagedValues) + " damaged values"
	}
	var named []string
	for _, in := range damagedAt(n) {
		named = append(named, in.String())
	}
	if more := n.DamagedValues - int64(len(named)); named != nil && more > 0 {
		named = append(named, "and "+humanize.Comma(more)+" more")
	}
	if named != nil {
		what += ": " + strings.Join(named, ", ")
	}
	return fmt.Sprintf("Node %d has %s. It fetches what is damaged from the other members; check its disk.", n.Node, what)
}

// observation is what one node says of a peer.
type observation struct {
	by int
	client.Link
}

func (h health) according(seen []observation) string {
	var ids []int
	for _, o := range seen {
		ids = append(ids, o.by)
	}
	return h.byWordOf(ids)
}

func (h health) byWordOf(ids []int) string {
	if len(ids) <= h.cluster.Faults {
		return "by the unconfirmed word of " + words.Nodes(ids)
	}
	return "by the word of " + words.Nodes(ids)
}

type statusJSON struct {
	Cluster  string     `json:"cluster"`
	Ready    bool       `json:"ready"`
	N        int        `json:"n"`
	T        int        `json:"t"`
	K        int        `json:"k"`
	Members  int        `json:"members"`
	Profile  string     `json:"profile"`
	Checksum string     `json:"checksum"`
	Nodes    []nodeJSON `json:"nodes"`

	Log *logSummary `json:"log"`
}

type nodeJSON struct {
	Node       int        `json:"node"`
	Role       string     `json:"role"`
	Address    string     `json:"address"`
	Reachable  bool       `json:"reachable"`
	Ready      bool       `json:"ready"`
	Problem    string     `json:"problem,omitempty"`
	Version    string     `json:"version,omitempty"`
	StartedAt  time.Time  `json:"started_at,omitzero"`
	Outcomes   int64      `json:"outcomes"`
	Active     int64      `json:"active"`
	Unfinished int64      `json:"unfinished"`
	Waiting    int64      `json:"waiting"`
	CaughtUp   *bool      `json:"caught_up"`
	Links      []linkJSON `json:"links"`

	FastPath      bool       `json:"fast_path"`
	DamagedValues int64      `json:"damaged_values"`
	Damaged       []instance `json:"damaged"`

	Configuration *configurationJSON `json:"configuration"`
	Retention     *retentionJSON     `json:"retention"`
	Log           *logStatusJSON     `json:"log"`
}

type linkJSON struct {
	Peer        int       `json:"peer"`
	Up          bool      `json:"up"`
	Problem     string    `json:"problem,omitempty"`
	Since       time.Time `json:"since,omitzero"`
	QueuedBytes int64     `json:"queued_bytes"`
	Behind      int64     `json:"behind"`
	Faults      int64     `json:"faults"`
	LastFault   string    `json:"last_fault,omitempty"`
	CaughtUp    *bool     `json:"caught_up"`
	Duplicated  bool      `json:"duplicated"`
}

func (h health) json() statusJSON {
	c := h.cluster
	out := statusJSON{
		Cluster: c.ID, Ready: len(h.unreadyMembers()) <= c.Faults,
		N: c.Nodes, T: c.Faults, K: c.Pieces, Members: c.Members, Profile: c.Profile, Log: h.logSummary(), Checksum: c.Checksum,
	}
	for _, n := range h.nodes {
		node := nodeJSON{
			Node: n.Node, Role: h.role(n.Node), Address: n.Address, Reachable: n.Err == nil, Ready: n.Ready,
			Problem: n.Problem, Version: n.Version, StartedAt: n.StartedAt, Outcomes: n.Outcomes,
			Active: n.Active, Unfinished: n.Unfinished, Waiting: n.Waiting, CaughtUp: n.CaughtUp, Links: []linkJSON{},
			DamagedValues: n.DamagedValues, Damaged: damagedAt(n), FastPath: n.FastPath, Log: logStatusOf(n.Log),
			Retention:     retentionOf(n.Retention),
			Configuration: configurationOf(n.Configuration),
		}
		if n.Err != nil {
			node.Problem = n.Err.Error()
		}
		for _, l := range n.Links {
			node.Links = append(node.Links, linkJSON{l.Peer, l.Up, l.Problem, l.Since, l.QueuedBytes, l.Behind, l.Faults, l.LastFault, l.CaughtUp, l.Duplicated})
		}
		out.Nodes = append(out.Nodes, node)
	}
	return out
}
