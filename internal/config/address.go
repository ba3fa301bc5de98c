package config

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cool-bft/cool/internal/identity"
)

// Addresses are a node's three services, each as HOST:PORT.
type Addresses struct {
	Peer, Client, HTTP string
}

var addressKeys = []string{"peer", "client", "http"}

// all is in the order of addressKeys.
func (a Addresses) all() []string { return []string{a.Peer, a.Client, a.HTTP} }

func (t table) addresses() Addresses {
	return Addresses{t.address("peer"), t.address("client"), t.address("http")}
}

// hostName admits underscores, which the names of containers have.
var hostName = regexp.MustCompile(`^\w[\w-]*(\.\w[\w-]*)*\.?$`)

// canonicalHost spells host so that equal hosts compare equal.
func canonicalHost(host string) (string, error) {
	if ip, err := netip.ParseAddr(host); err == nil && (ip.Zone() == "" || hostName.MatchString(ip.Zone())) {
		return ip.Unmap().String(), nil
	}
	if len(host) > 253 || !hostName.MatchString(host) || strings.Trim(host, "0123456789.") == "" {
		return "", fmt.Errorf("%q is neither a host name nor an IP address", host)
	}
	if strings.EqualFold(host, "localhost") {
		return "127.0.0.1", nil
	}
	return strings.ToLower(host), nil
}

// splitAddress returns the canonical host, which may be empty, and the port.
func splitAddress(address string) (string, uint64, error) {
	host, digits, err := net.SplitHostPort(address)
	if err != nil || strings.Contains(address, "/") {
		return "", 0, fmt.Errorf("%q is not HOST:PORT; write it like 10.0.0.1:7410, node1:7410 or [::1]:7410", address)
	}
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return "", 0, fmt.Errorf("the port of %q must be a number up to 65535", address)
	}
	if host != "" {
		host, err = canonicalHost(host)
	}
	return host, port, err
}

func isWildcard(host string) bool { return host == "" || host == "0.0.0.0" || host == "::" }

// dialable checks an address that others connect to, and returns it canonical.
func dialable(address string) (string, error) {
	host, port, err := splitAddress(address)
	if err != nil {
		return "", err
	}
	if isWildcard(host) || port == 0 {
		return "", fmt.Errorf("nobody can connect to %q; give a real host and port (where a node listens is set under [listen] in %s)", address, NodeFileName)
	}
	return net.JoinHostPort(host, strconv.FormatUint(port, 10)), nil
}

// listenAddress is where a node listens if others reach it at address. A name
// may stand for a NAT, or for an address that changes while the node runs.
func listenAddress(address string) string {
	host, port, _ := net.SplitHostPort(address) // validated with the cluster
	if _, err := netip.ParseAddr(host); err == nil || strings.EqualFold(host, "localhost") {
		return address
	}
	return ":" + port
}

// dial reads the [dial] table, from node ids to addresses.
func (t table) dial() map[int]string {
	overrides := t.table("dial")
	dial := map[int]string{}
	for _, key := range overrides.keys() {
		id, err := strconv.Atoi(key)
		if err != nil || strconv.Itoa(id) != key {
			overrides.failf(key, `not a node's id; under [dial] write lines like 2 = "host:port", and put other keys above the first [header]`)
		}
		dial[id] = overrides.address(key)
	}
	return dial
}

func validateDial(dial map[int]string) error {
	for _, id := range slices.Sorted(maps.Keys(dial)) {
		if _, err := dialable(dial[id]); err != nil {
			return &keyError{fmt.Sprint("dial.", id), err}
		}
	}
	return nil
}

// resolveDial returns each node's address for one service, after overrides.
func (c *Cluster) resolveDial(overrides map[int]string, service func(Node) string) (map[int]string, error) {
	for _, id := range slices.Sorted(maps.Keys(overrides)) {
		if _, ok := c.Node(id); !ok {
			return nil, c.noSuchNode(fmt.Sprint("dial.", id), id)
		}
	}
	dial := make(map[int]string, len(c.Nodes))
	for _, node := range c.Nodes {
		dial[node.ID] = service(node)
	}
	maps.Copy(dial, overrides)
	return dial, nil
}

// IsAddress reports whether a setting is one that [Cluster.WithAddresses] takes.
func IsAddress(name string) bool { return name == "host" || slices.Contains(addressKeys, name) }

func (n *Node) setAddress(s Setting) error {
	if s.Value == "" {
		return keyErrorf(s.Name, "it has no default; give another with `coolctl set`")
	}
	host := strings.Trim(s.Value, "[]")
	if _, err := canonicalHost(host); err != nil && s.Name == "host" {
		return keyErrorf(s.Name, "%w; to change ports too, set peer, client and http", err)
	}
	for i, address := range []*string{&n.Peer, &n.Client, &n.HTTP} {
		switch s.Name {
		case addressKeys[i]:
			*address = s.Value
		case "host":
			_, port, _ := net.SplitHostPort(*address) // a wrong address is refused with the cluster
			*address = net.JoinHostPort(host, port)
		}
	}
	return nil
}

// NewLearner returns the entry of a new node. Where settings give no address, it has the
// ports that init would have given it, and the host that the other nodes have in common.
func (c *Cluster) NewLearner(id int, key identity.PublicKey, settings []Setting) (Node, error) {
	host, port, _ := splitAddress(c.Nodes[0].Peer) // validated with the cluster
	for _, other := range c.Nodes {
		if otherHost, _, _ := splitAddress(other.Peer); otherHost != host {
			host = ""
		}
	}
	at := func(offset int) string {
		return net.JoinHostPort(host, strconv.Itoa(int(port)+portStride*(id-1)+offset))
	}
	node := Node{ID: id, Peer: at(0), Client: at(1), HTTP: at(2), Key: key}
	for _, s := range settings {
		if err := node.setAddress(s); err != nil {
			return node, err
		}
	}
	if slices.ContainsFunc(node.addresses().all(), func(a string) bool { return strings.HasPrefix(a, ":") }) {
		return node, fmt.Errorf("node %d needs a host; give --host, or all of --peer, --client and --http", id)
	}
	return node, nil
}
