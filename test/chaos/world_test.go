//go:build unix

package chaos

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/hostile"
	"github.com/cool-bft/cool/test/relay"

	// coold is built at run time. This import tells go test's cache what it is made of.
	_ "github.com/cool-bft/cool/node"
)

func TestMain(m *testing.M) { clustertest.Main(m) }

// world is a cluster of coold processes, with hostile members in this process.
type world struct {
	*clustertest.Cluster
	t             *testing.T
	honest, liars []int
	client        *client.Client
	remotes       map[int]remote // of the honest nodes
	mesh          *relay.Mesh
	hostiles      []*hostile.Member
	reader        *identity.PrivateKey // the hostile members'
}

// newWorld starts nothing.
func newWorld(t *testing.T, options config.InitOptions, liars ...int) *world {
	w := &world{Cluster: clustertest.New(t, options), t: t, liars: liars}
	w.honest = slices.DeleteFunc(w.Nodes(), func(node int) bool { return slices.Contains(liars, node) })
	w.admitReader()
	w.connect()
	t.Cleanup(w.dismissHostiles)
	return w
}

// connect makes the client and the remotes from the present files.
func (w *world) connect() {
	files, err := config.LoadClient(w.Dir)
	must(w.t, err)
	w.remotes = map[int]remote{}
	for _, node := range w.honest {
		w.remotes[node] = w.dial(node, files.Key)
	}
	w.openClient()
}

func (w *world) dial(node int, key *identity.PrivateKey) remote {
	files, err := config.LoadClient(w.Dir)
	must(w.t, err)
	listed, _ := files.Cluster.Node(node)
	conn, err := rpc.Dial(files.Dial[node], key, listed.Key)
	must(w.t, err)
	w.t.Cleanup(func() { conn.Close() })
	return remote{coolv1.NewCoolServiceClient(conn), coolv1.NewLogServiceClient(conn), conn}
}

// admitReader lets a new key read at the honest nodes, as an operator's may at the others'.
func (w *world) admitReader() {
	var err error
	w.reader, err = identity.Generate()
	must(w.t, err)
	for _, node := range w.honest {
		path := filepath.Join(w.NodeDir(node), config.NodeFileName)
		file, err := config.ReadNodeFile(path)
		must(w.t, err)
		file.Readers = append(file.Readers, w.reader.Public())
		must(w.t, file.Save(path))
	}
}

func (w *world) openClient() {
	c, err := client.Open(w.Dir)
	must(w.t, err)
	w.t.Cleanup(func() { c.Close() })
	w.client = c
}

// routeThroughMesh must come before any node starts.
func (w *world) routeThroughMesh() {
	var err error
	w.mesh, err = relay.NewMesh(w.Dir)
	must(w.t, err)
	w.t.Cleanup(w.mesh.Close)
}

// misbehave starts the hostile members, in place of any that run.
func (w *world) misbehave(options hostile.Options) {
	w.dismissHostiles()
	options.Faulty, options.Reader = w.liars, w.reader
	for _, node := range w.liars {
		member, err := hostile.Start(w.NodeDir(node), options)
		must(w.t, err)
		w.hostiles = append(w.hostiles, member)
	}
}

func (w *world) dismissHostiles() {
	for _, member := range w.hostiles {
		member.Close()
	}
	w.hostiles = nil
}

// awaitActs waits until every hostile member has begun each of the given behaviours.
func (w *world) awaitActs(b hostile.Behaviour) {
	w.t.Helper()
	clustertest.Eventually(w.t, func() error { return w.lacksActs(b) })
}

func (w *world) lacksActs(b hostile.Behaviour) error {
	for _, member := range w.hostiles {
		for _, one := range b.Each() {
			if member.Acts(one) == 0 {
				return fmt.Errorf("a hostile member has not begun %v", one)
			}
		}
	}
	return nil
}

// awaitLinks waits until every honest node has a link to every other node.
func (w *world) awaitLinks() {
	for _, node := range w.honest {
		w.awaitPeers(node, func(peer *coolv1.PeerStatus) bool { return peer.GetUp() })
	}
}

// awaitPeers waits until all of a node's links meet a condition.
func (w *world) awaitPeers(node int, meets func(*coolv1.PeerStatus) bool) {
	w.t.Helper()
	clustertest.Eventually(w.t, func() error {
		status, err := w.remotes[node].Status(clustertest.Context(w.t), &coolv1.StatusRequest{})
		for _, peer := range status.GetPeers() {
			if !meets(peer) {
				return fmt.Errorf("node %d says: %v", node, peer)
			}
		}
		return err
	})
}

func atFourAndSeven(t *testing.T, test func(t *testing.T, n int)) {
	for _, n := range []int{4, 7} {
		t.Run(fmt.Sprint("n=", n), func(t *testing.T) { test(t, n) })
	}
}

func randomValue(random *rand.Rand, size int) []byte {
	value := make([]byte, size)
	for i := range value {
		value[i] = byte(random.Uint32())
	}
	return value
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
