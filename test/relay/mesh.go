package relay

import (
	"path/filepath"

	"github.com/cool-bft/cool/internal/config"
)

// Mesh is the network between the nodes of a cluster. It is safe for concurrent use.
type Mesh struct {
	relays map[route]*Relay
}

// route is the connections that one node dials to another.
type route struct{ from, to int }

// NewMesh starts a relay for every ordered pair of nodes of the cluster in dir,
// and writes them into each node.toml. Start the nodes afterwards.
func NewMesh(dir string) (*Mesh, error) {
	return newMesh(dir, func(route) bool { return true })
}

// NewMeshAround is [NewMesh] for the links of one node. The other links stay
// direct, so they cost no time in a relay. Do not name one of them to a method.
func NewMeshAround(dir string, node int) (*Mesh, error) {
	return newMesh(dir, func(r route) bool { return r.from == node || r.to == node })
}

func newMesh(dir string, relayed func(route) bool) (*Mesh, error) {
	cluster, err := config.ReadCluster(filepath.Join(dir, config.ClusterFileName))
	if err != nil {
		return nil, err
	}
	m := &Mesh{relays: map[route]*Relay{}}
	for _, node := range cluster.Nodes {
		if err := m.connect(dir, cluster, node.ID, relayed); err != nil {
			m.Close()
			return nil, err
		}
	}
	return m, nil
}

func (m *Mesh) connect(dir string, cluster *config.Cluster, from int, relayed func(route) bool) error {
	path := filepath.Join(config.NodeDir(dir, from), config.NodeFileName)
	file, err := config.ReadNodeFile(path)
	if err != nil {
		return err
	}
	file.Dial = map[int]string{}
	for _, to := range cluster.Nodes {
		if to.ID == from || !relayed(route{from, to.ID}) {
			continue
		}
		r, err := New(to.Peer)
		if err != nil {
			return err
		}
		m.relays[route{from, to.ID}], file.Dial[to.ID] = r, r.Address()
	}
	return file.Save(path)
}

// SetShape applies to all bytes from one node to another, whichever dialled.
func (m *Mesh) SetShape(from, to int, s Shape) {
	m.relays[route{from, to}].SetShape(Forward, s)
	m.relays[route{to, from}].SetShape(Back, s)
}

// SetUplink gives the same shape to all that a node sends. A limit in it is
// shared by the node's links.
func (m *Mesh) SetUplink(from int, s Shape) {
	for r := range m.relays {
		if r.from == from {
			m.SetShape(from, r.to, s)
		}
	}
}

// SetRefusing applies to the connections that one node dials to another, which
// carry its messages to that node.
func (m *Mesh) SetRefusing(from, to int, refusing bool) {
	m.relays[route{from, to}].SetRefusing(refusing)
}

// Peak is [Relay.Peak] for the messages of one node to another.
func (m *Mesh) Peak(from, to int) int { return m.relays[route{from, to}].Peak(Forward) }

// Heal takes away every shape and refusal.
func (m *Mesh) Heal() {
	for r := range m.relays {
		m.SetShape(r.from, r.to, Shape{})
		m.SetRefusing(r.from, r.to, false)
	}
}

// Close ends every relay.
func (m *Mesh) Close() {
	for _, r := range m.relays {
		r.Close()
	}
}
