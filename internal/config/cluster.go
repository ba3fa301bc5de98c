// Package config reads, checks and writes the files that describe a cluster:
//
//	DIR/cluster.toml   the same everywhere
//	DIR/client.key     a client's key, with client.crt and an optional client.toml
//	DIR/nodeI/         cluster.toml, node.toml, node.key and data/ of one node
//
// What is loaded is valid and has every default filled in. A caller that builds
// or edits a [Cluster] must call [Cluster.Validate] before using it. The error
// for a missing file matches [io/fs.ErrNotExist].
package config

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/words"
)

// The names of files and folders.
const (
	ClusterFileName = "cluster.toml"
	NodeFileName    = "node.toml"
	ClientFileName  = "client.toml"
	NodeKeyName     = "node.key"
	ClientKeyName   = "client.key"
	ClientCertName  = "client.crt"
	DataDirName     = "data"
	DataLockName    = "LOCK" // in the data folder, and locked while a node has that open
)

// The defaults of a cluster's settings.
const (
	DefaultRoundTimeout = 500 * time.Millisecond
	DefaultInputWait    = 60 * time.Second
	DefaultMinBandwidth = 8 << 20
)

// The core enforces these bounds too, but cannot name the line at fault.
const (
	maxNodes        = 4096
	maxRoundTimeout = time.Hour
	maxInputWait    = 365 * 24 * time.Hour
)

// Cluster is cluster.toml.
type Cluster struct {
	ID           string // random; tells one cluster from another
	Faults       int    // t
	Members      int    // m, or 0 if it follows from the number of nodes; see [Cluster.Committee]
	Profile      coolcore.Profile
	RoundTimeout time.Duration
	InputWait    time.Duration
	MinBandwidth int64 // bytes a second that a node can be assumed to send
	Log          Log
	Retention    Retention
	Limits       Limits
	Nodes        []Node // once loaded, in order of id; Nodes[i].ID is i+1 for members, and learners may leave gaps
}

// Node is one node's entry in cluster.toml.
type Node struct {
	ID                 int
	Peer, Client, HTTP string
	Key                identity.PublicKey
}

func (n Node) addresses() Addresses { return Addresses{n.Peer, n.Client, n.HTTP} }

// Protocol returns the parameters that every instance in c runs with.
func (c *Cluster) Protocol() (*coolcore.Protocol, error) {
	return coolcore.New(coolcore.Config{
		Nodes:        c.LastID(),
		Members:      c.Committee(),
		Faults:       c.Faults,
		Profile:      c.Profile,
		RoundTimeout: c.RoundTimeout,
		InputWait:    c.InputWait,
		MinBandwidth: c.MinBandwidth,
		MaxValue:     c.Limits.MaxValue,
	})
}

// Node returns the node with the given id.
func (c *Cluster) Node(id int) (Node, bool) {
	return c.find(func(n Node) bool { return n.ID == id })
}

// NodeByKey returns the node with the given key.
func (c *Cluster) NodeByKey(key identity.PublicKey) (Node, bool) {
	return c.find(func(n Node) bool { return n.Key == key })
}

func (c *Cluster) find(match func(Node) bool) (Node, bool) {
	if i := slices.IndexFunc(c.Nodes, match); i >= 0 {
		return c.Nodes[i], true
	}
	return Node{}, false
}

func (c *Cluster) noSuchNode(key string, id int) error {
	return keyErrorf(key, "there is no node %d; %s has %s", id, ClusterFileName, words.Nodes(c.IDs()))
}

// ReadCluster reads the cluster.toml at path.
func ReadCluster(path string) (*Cluster, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, withRemedy(err, path, "create a cluster with `coolctl init`, copy its "+ClusterFileName+" there, or name the right folder with --dir")
	}
	return parseCluster(path, text)
}

// Save checks c and replaces the file at path. Comments that a person added to
// the file are not kept.
func (c *Cluster) Save(path string) error {
	if err := c.Validate(); err != nil {
		return err
	}
	return textfile.Replace(path, c.render(), publicMode)
}

var clusterKeys = slices.Concat([]string{"faults", "members", "profile", "round_timeout", "input_wait", "min_bandwidth"}, logKeys, retentionKeys)

func parseCluster(path, text string) (*Cluster, error) {
	top, err := parseDocument(path, text, append([]string{"id", "limits", "node"}, clusterKeys...)...)
	if err != nil {
		return nil, err
	}
	return top.cluster()
}

func (t table) cluster() (*Cluster, error) {
	c := &Cluster{
		ID:           t.text("id"),
		Faults:       t.integer("faults", 0),
		Members:      t.members(),
		Profile:      read(t, "profile", coolcore.Lean, parseProfile),
		RoundTimeout: t.duration("round_timeout", DefaultRoundTimeout),
		InputWait:    t.duration("input_wait", DefaultInputWait),
		MinBandwidth: read(t, "min_bandwidth", DefaultMinBandwidth, ParseSize),
		Log:          t.log(),
		Retention:    t.retention(),
		Limits:       t.table("limits").limits(),
	}
	entries, keys := t.list("node", "[[node]] above each node, with double brackets")
	for _, key := range keys {
		c.Nodes = append(c.Nodes, entries.table(key).node())
	}
	t.require("id", "faults")
	if err := t.doc.finish(c.Validate); err != nil {
		return nil, err
	}
	slices.SortFunc(c.Nodes, byID)
	return c, nil
}

func byID(a, b Node) int { return cmp.Compare(a.ID, b.ID) }

func (t table) node() Node {
	keys := append([]string{"id", "key"}, addressKeys...)
	t.allow(keys...)
	t.require(keys...)
	a := t.addresses()
	return Node{ID: t.integer("id", 0), Peer: a.Peer, Client: a.Client, HTTP: a.HTTP, Key: t.publicKey("key")}
}

func parseProfile(text string) (coolcore.Profile, error) {
	var profile coolcore.Profile
	if profile.UnmarshalText([]byte(strings.ToLower(text))) != nil {
		return profile, fmt.Errorf("there is no profile %q; %s", text, suggest(text, []string{coolcore.Lean.String(), coolcore.Wide.String(), coolcore.Paper.String()}))
	}
	return profile, nil
}

var clusterID = regexp.MustCompile(`^[\w.-]{1,64}$`)

// Validate returns the first reason why c cannot run.
func (c *Cluster) Validate() error {
	n := len(c.Nodes)
	switch {
	case !clusterID.MatchString(c.ID):
		return keyErrorf("id", "%q must be 1 to 64 ASCII letters, digits, dots, dashes or underscores", c.ID)
	case n == 0:
		return keyErrorf("node", "there are no nodes; add a [[node]] entry for each")
	case n > maxNodes:
		return keyErrorf("node", "there are %d nodes; use at most %d", n, maxNodes)
	case c.Faults < 0:
		return keyErrorf("faults", "%d is negative; use 0 to %d", c.Faults, mostFaults(n))
	case c.Faults > mostFaults(n):
		return keyErrorf("faults", "t is %d and n is %d, but n must be at least 3t+1; add nodes, or use at most %d", c.Faults, n, mostFaults(n))
	case c.MinBandwidth < 1:
		return keyErrorf("min_bandwidth", "%s is too small; give the bytes a second that a node can send, such as %s", FormatSize(c.MinBandwidth), FormatSize(DefaultMinBandwidth))
	}
	if err := cmp.Or(
		validateWait("round_timeout", c.RoundTimeout, maxRoundTimeout),
		validateWait("input_wait", c.InputWait, maxInputWait),
		c.Log.validate(),
		c.Retention.validate(),
		c.Limits.validate(),
		c.validateNodes(),
	); err != nil {
		return err
	}
	if _, err := c.Protocol(); err != nil {
		// The size of the committee is all that is left for it to refuse.
		return &keyError{"faults", err}
	}
	return nil
}

func mostFaults(nodes int) int { return (nodes - 1) / 3 }

func validateWait(key string, d, most time.Duration) error {
	if d < time.Millisecond || d > most {
		return keyErrorf(key, "%s is out of range; use 1ms to %dh", d, most/time.Hour)
	}
	return nil
}

func (c *Cluster) validateNodes() error {
	ids, keys, addresses := map[int]bool{}, map[identity.PublicKey]int{}, map[string]string{}
	for i, node := range c.Nodes {
		entry := element("node", i+1)
		switch {
		case node.ID < 1 || node.ID > maxNodes:
			return keyErrorf(entry+".id", "%d is out of range; number the nodes from 1 to %d", node.ID, len(c.Nodes))
		case ids[node.ID]:
			return keyErrorf(entry+".id", "two nodes have id %d; number them from 1 to %d", node.ID, len(c.Nodes))
		case node.Key.IsZero():
			return keyErrorf(entry+".key", "missing; make one with `coolctl keygen`")
		case keys[node.Key] != 0:
			return keyErrorf(entry+".key", "node %d has the same key; each node needs its own", keys[node.Key])
		}
		ids[node.ID], keys[node.Key] = true, node.ID
		for j, address := range node.addresses().all() {
			key := join(entry, addressKeys[j])
			canonical, err := dialable(address)
			if err != nil {
				return &keyError{key, err}
			}
			if owner, taken := addresses[canonical]; taken {
				return keyErrorf(key, "%s is already %s; use another host or port", address, owner)
			}
			addresses[canonical] = fmt.Sprintf("the %s address of node %d", addressKeys[j], node.ID)
		}
	}
	return c.validateCommittee(ids)
}
