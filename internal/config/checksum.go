package config

import (
	"crypto/sha256"
	"fmt"
	"net"
	"strings"
)

// checksumHead is how the first release began cluster.toml. That release prints
// the SHA-256 of the file's bytes, so hashing this text gives its number for any
// file that it wrote. It must never change: add a new setting after the nodes,
// and only when it does not have its default.
const checksumHead = `# A COOL cluster. Every node and client needs the same copy. It holds no secret.
version = 1

# Tells this cluster from any other. Never change it.
id = %q

# How many nodes may fail or lie (t). There must be at least 3t+1 nodes.
faults = %d

# "lean" sends fewer bits; "paper" uses the parameters of the COOL paper.
profile = %q

# How long a round waits for a slow node, besides the time to send its symbols.
round_timeout = %q

# How long a member waits for its own input before it goes on without one.
input_wait = %q

# Bytes a second that a node can be assumed to send. The lower it is, the longer
# a round waits for large symbols.
min_bandwidth = %q

[limits]

# The largest value, at most 1GiB.
max_value = %q

# Instances in flight at one node.
instances = %d

# Values in flight at one node. By default twice max_value, and at least 128MiB.
%s

# Buffered for one peer. By default twice max_value, and at least 128MiB.
%s

# Unsolicited messages kept for one sender. By default max_value, and at least 64MiB.
%s

# Open client calls at one node.
client_streams = %d

# Unfinished broadcasts of one leader.
broadcasts = %d

# Broadcasts a second of one leader.
broadcast_rate = %d

# The nodes, numbered from 1, at the addresses where others reach them.
`

// Checksum returns a SHA-256, in hex, of every setting of a loaded cluster. It
// does not depend on comments, order, line ends or the spelling of values.
func (c *Cluster) Checksum() string {
	l, defaults := c.Limits, Limits{MaxValue: c.Limits.MaxValue}.WithDefaults()
	head := fmt.Sprintf(checksumHead, c.ID, c.Faults, c.Profile.String(),
		formatDuration(c.RoundTimeout), formatDuration(c.InputWait), FormatSize(c.MinBandwidth),
		FormatSize(l.MaxValue), l.Instances,
		budgetLine("instance_bytes", l.InstanceBytes, defaults.InstanceBytes),
		budgetLine("peer_queue_bytes", l.PeerQueueBytes, defaults.PeerQueueBytes),
		budgetLine("unsolicited_bytes", l.UnsolicitedBytes, defaults.UnsolicitedBytes),
		l.ClientStreams, l.Broadcasts, l.BroadcastRate)
	nodes := make([]string, len(c.Nodes))
	for i, n := range c.Nodes {
		nodes[i] = fmt.Sprintf("[[node]]\nid = %d\npeer = %q\nclient = %q\nhttp = %q\nkey = %q\n",
			n.ID, oneSpelling(n.Peer), oneSpelling(n.Client), oneSpelling(n.HTTP), n.Key)
	}
	return fmt.Sprintf("%x", sha256.Sum256([]byte(head+strings.Join(nodes, "\n")+c.Log.forChecksum()+c.Retention.forChecksum()+c.membersLine())))
}

// oneSpelling keeps localhost apart from 127.0.0.1, as it may also mean ::1.
func oneSpelling(address string) string {
	canonical, _ := dialable(address) // validated with the cluster
	if strings.HasPrefix(strings.ToLower(address), "localhost:") {
		_, port, _ := net.SplitHostPort(canonical)
		return "localhost:" + port
	}
	return canonical
}
