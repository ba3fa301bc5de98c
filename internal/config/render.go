package config

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/cool-bft/cool/internal/identity"
)

// page builds a commented file. Validation leaves only printable ASCII in
// strings, for which Go's quoting is TOML's too.
//
// Comments are no wider than a line with a key, 60 columns, so that mail does not
// wrap them, even in a quoted reply.
type page struct{ bytes.Buffer }

func newPage(title ...string) *page {
	p := &page{}
	for _, line := range title {
		p.line("# %s", line)
	}
	p.line("version = %d", formatVersion)
	return p
}

func (p *page) line(format string, args ...any) { fmt.Fprintf(p, format+"\n", args...) }

func (p *page) comment(lines ...string) {
	p.line("")
	for _, line := range lines {
		p.line("# %s", line)
	}
}

func (p *page) set(key string, value any, comment ...string) {
	p.comment(comment...)
	p.line("%s = %#v", key, value)
}

func (p *page) budget(key string, size, fallback int, comment ...string) {
	p.comment(comment...)
	p.line("%s", budgetLine(key, size, fallback))
}

// budgetLine leaves a default commented out, so that it follows max_value when a
// person raises that.
func budgetLine(key string, size, fallback int) string {
	line := fmt.Sprintf("%s = %q", key, FormatSize(size))
	if size == fallback {
		return "# " + line
	}
	return line
}

func (p *page) dial(dial map[int]string, comment ...string) {
	p.comment(comment...)
	p.line("[dial]")
	for _, id := range slices.Sorted(maps.Keys(dial)) {
		p.line("%d = %q", id, dial[id])
	}
}

func (c *Cluster) render() []byte {
	p := newPage("A COOL cluster. Every node and client needs the same", "settings. This file holds no secret.")
	p.set("id", c.ID, "Tells this cluster from any other. Never change it.")
	p.set("faults", c.Faults, "How many nodes may fail or lie (t). There must be at", "least 3t+1 nodes.")
	if c.membersLine() != "" {
		p.set("members", c.Members, membersComment...)
	}
	p.set("profile", c.Profile.String(), `"lean" is the default; "wide" sends less of large values;`, `"paper" uses the parameters of the COOL paper.`)
	p.set("round_timeout", formatDuration(c.RoundTimeout), "How long a round waits for a slow node, besides the time", "to send its symbols.")
	p.set("input_wait", formatDuration(c.InputWait), "How long a member waits for its own input before it goes", "on without one.")
	p.set("min_bandwidth", FormatSize(c.MinBandwidth), "Bytes a second that a node can be assumed to send. The", "lower it is, the longer a round waits for large symbols.")
	c.Log.render(p)
	c.Retention.render(p)
	c.Limits.render(p)
	p.comment("The nodes, numbered from 1, at the addresses where others", "reach them.")
	for i, n := range c.Nodes {
		if i > 0 {
			p.line("")
		}
		p.line("[[node]]\nid = %d\npeer = %q\nclient = %q\nhttp = %q\nkey = %q", n.ID, n.Peer, n.Client, n.HTTP, n.Key)
	}
	return p.Bytes()
}

func (l Limits) render(p *page) {
	defaults := Limits{MaxValue: l.MaxValue}.WithDefaults()
	p.line("\n[limits]")
	p.set("max_value", FormatSize(l.MaxValue), "The largest value, at most 1GiB.")
	p.set("instances", l.Instances, "Instances in flight at one node.")
	p.budget("instance_bytes", l.InstanceBytes, defaults.InstanceBytes, "Values in flight at one node. By default twice max_value,", "and at least 128MiB.")
	p.budget("peer_queue_bytes", l.PeerQueueBytes, defaults.PeerQueueBytes, "Buffered for one peer. By default twice max_value, and at", "least 128MiB.")
	p.budget("unsolicited_bytes", l.UnsolicitedBytes, defaults.UnsolicitedBytes, "Unsolicited messages kept for one sender. By default", "max_value, and at least 64MiB.")
	p.set("client_streams", l.ClientStreams, "Open client calls at one node.")
	p.set("broadcasts", l.Broadcasts, "Unfinished broadcasts of one leader.")
	p.set("broadcast_rate", l.BroadcastRate, "Broadcasts a second of one leader.")
}

func (p *page) keys(name string, keys []identity.PublicKey, comment ...string) {
	p.comment(comment...)
	p.line("%s = [", name)
	for _, key := range keys {
		p.line("  %q,", key)
	}
	p.line("]")
}

func (f *NodeFile) render() []byte {
	p := newPage("One node's own settings. Reload the node after a change.")
	p.set("id", f.ID, "This node's entry in cluster.toml. Its key must be the one", "in node.key.")
	p.keys("clients", f.Clients, "The public keys of the clients that may give this node its", "inputs.")
	p.keys("readers", f.Readers, "Those that may only read, such as the other operators'.")
	p.comment(
		"Where to listen: peer, client and http. By default, at the",
		"addresses in cluster.toml; for a host name there, on all",
		"interfaces at that port.",
		`For example: http = "127.0.0.1:9100"`)
	p.line("[listen]")
	for i, address := range f.Listen.all() {
		if address != "" {
			p.line("%s = %q", addressKeys[i], address)
		}
	}
	p.dial(f.Dial,
		"Where to reach a peer, by its id, if not at its address in",
		"cluster.toml.",
		`For example: 2 = "relay.example.org:7420"`)
	return p.Bytes()
}

func (f *ClientFile) render() []byte {
	p := newPage("A client's own settings. This file is optional.")
	p.dial(f.Dial,
		"Where to reach a node, by its id, if not at its client",
		"address in cluster.toml.",
		`For example: 2 = "127.0.0.1:7421"`)
	return p.Bytes()
}
