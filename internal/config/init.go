package config

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io/fs"
	"math"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/identity"
)

// DefaultBasePort is P, where node i has ports P+10i, P+10i+1 and P+10i+2.
const DefaultBasePort = 7400

const portStride = 10

// InitOptions describe a new cluster. A zero field other than Nodes means the
// default, so a command must itself refuse a flag that was given as 0.
type InitOptions struct {
	Nodes        int
	Faults       *int // nil for the most that Nodes tolerate; new(0) for none
	Profile      coolcore.Profile
	BasePort     int
	Hosts        []string    // one for all nodes or one for each; 127.0.0.1 by default
	Addresses    []Addresses // one for each node, in place of BasePort and Hosts
	RoundTimeout time.Duration
	InputWait    time.Duration
	MinBandwidth int64
	Log          Log
	Retention    Retention
	Limits       Limits
}

// Init creates a cluster in dir: cluster.toml, a client key with its
// certificate, and a folder for each node. A client key that is already there
// is kept and admitted.
//
// Wrong options give a [*UsageError]. If dir has a cluster, the error matches
// [fs.ErrExist]. After any error, dir is as it was.
func Init(dir string, options InitOptions) (*Cluster, error) {
	if err := options.checkNodes(); err != nil {
		return nil, err
	}
	keys, public := make([]*identity.PrivateKey, options.Nodes), make([]identity.PublicKey, options.Nodes)
	for i := range keys {
		key, err := identity.Generate()
		if err != nil {
			return nil, err
		}
		keys[i], public[i] = key, key.Public()
	}
	cluster, err := NewCluster(options, public)
	if err != nil {
		return nil, err
	}
	if err := refuseCluster(dir); err != nil {
		return nil, err
	}
	clientKey, fresh, err := loadOrGenerate(filepath.Join(dir, ClientKeyName))
	if err != nil {
		return nil, err
	}
	text := cluster.render()
	var b batch
	b.folder(dir, publicDirMode)
	for i, key := range keys {
		b.nodeFolder(dir, text, key, &NodeFile{ID: i + 1, Clients: []identity.PublicKey{clientKey.Public()}})
	}
	b.clientKey(dir, clientKey, fresh)
	b.file(filepath.Join(dir, ClusterFileName), text) // last, as it says that the cluster is whole
	if err := b.finish(); err != nil {
		return nil, err
	}
	return cluster, nil
}

func refuseCluster(dir string) error {
	if !exists(filepath.Join(dir, ClusterFileName)) {
		return nil
	}
	return &remedyError{fs.ErrExist, fmt.Sprintf("%s already holds a cluster, and nothing is overwritten; choose another --dir, or delete that folder with its keys and outcomes", dir)}
}

// NewCluster returns a cluster with a fresh id, in which node i has keys[i-1].
// options.Nodes may be zero. It writes nothing, and any error is a [*UsageError].
func NewCluster(options InitOptions, keys []identity.PublicKey) (*Cluster, error) {
	options.Nodes = cmp.Or(options.Nodes, len(keys))
	if err := options.checkNodes(); err != nil {
		return nil, err
	}
	if len(keys) != options.Nodes {
		return nil, usagef("%d public keys for %d nodes; give one for each", len(keys), options.Nodes)
	}
	addresses, err := options.layout()
	if err != nil {
		return nil, err
	}
	c := &Cluster{
		ID:           strings.ToLower(rand.Text()),
		Faults:       *cmp.Or(options.Faults, new(mostFaults(options.Nodes))),
		Profile:      cmp.Or(options.Profile, coolcore.Lean),
		RoundTimeout: cmp.Or(options.RoundTimeout, DefaultRoundTimeout),
		InputWait:    cmp.Or(options.InputWait, DefaultInputWait),
		MinBandwidth: cmp.Or(options.MinBandwidth, DefaultMinBandwidth),
		Log:          options.Log.WithDefaults(),
		Retention:    options.Retention,
		Limits:       options.Limits.WithDefaults(),
	}
	for i, a := range addresses {
		c.Nodes = append(c.Nodes, Node{ID: i + 1, Peer: a.Peer, Client: a.Client, HTTP: a.HTTP, Key: keys[i]})
	}
	if err := c.Validate(); err != nil {
		return nil, &UsageError{err}
	}
	return c, nil
}

func (o InitOptions) checkNodes() error {
	if o.Nodes < 1 || o.Nodes > maxNodes {
		return usagef("a cluster cannot have %d nodes; use 1 to %d, and at least 4 to tolerate a fault", o.Nodes, maxNodes)
	}
	return nil
}

// layout returns the addresses of each node.
func (o InitOptions) layout() ([]Addresses, error) {
	if len(o.Addresses) > 0 {
		if len(o.Addresses) != o.Nodes || len(o.Hosts) > 0 || o.BasePort != 0 {
			return nil, usagef("addresses for %d of %d nodes; give them for each node, without hosts or a base port", len(o.Addresses), o.Nodes)
		}
		return o.Addresses, nil
	}
	hosts := o.Hosts
	if len(hosts) == 0 {
		hosts = []string{"127.0.0.1"}
	}
	if len(hosts) != 1 && len(hosts) != o.Nodes {
		return nil, usagef("%d hosts for %d nodes; give one for each node, or one for all", len(hosts), o.Nodes)
	}
	base := cmp.Or(o.BasePort, DefaultBasePort)
	if highest := math.MaxUint16 - portStride*o.Nodes - 2; base < 1 || base > highest {
		return nil, usagef("base port %d is out of range; for %d nodes use 1 to %d", base, o.Nodes, highest)
	}
	addresses := make([]Addresses, o.Nodes)
	for i := range addresses {
		host := strings.Trim(textfile.Clean(hosts[i%len(hosts)]), "[]")
		if _, err := canonicalHost(host); err != nil {
			return nil, usagef("hosts: %w; give no port, as ports follow from the base port", err)
		}
		at := func(offset int) string {
			return net.JoinHostPort(host, strconv.Itoa(base+portStride*(i+1)+offset))
		}
		addresses[i] = Addresses{Peer: at(0), Client: at(1), HTTP: at(2)}
	}
	return addresses, nil
}
