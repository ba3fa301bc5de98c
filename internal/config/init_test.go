package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/identity"
)

func TestInitMakesFoldersThatRunElsewhere(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "cluster")
	cluster := must(Init(dir, InitOptions{Nodes: 7}))
	client := must(LoadClient(dir))
	equal(t, cluster.Faults, 2)
	equal(t, client.Cluster, cluster)
	equal(t, snapshot(t, dir)[ClientCertName], string(client.Key.CertificatePEM()))

	moved := filepath.Join(t.TempDir(), "moved")
	check(t, os.Rename(NodeDir(dir, 3), moved))
	node := must(LoadNode(moved))
	equal(t, node.Cluster, cluster)
	equal(t, node.Listen, Addresses{"127.0.0.1:7430", "127.0.0.1:7431", "127.0.0.1:7432"})
	equal(t, node.DataDir, filepath.Join(moved, "data"))
	equal(t, node.AdmitsClient(client.Key.Public()), true)
	equal(t, node.AdmitsClient(node.Key.Public()), false)

	other := must(Init(t.TempDir(), InitOptions{Nodes: 4, Faults: new(0)}))
	equal(t, other.Faults, 0)
	equal(t, other.ID == cluster.ID, false)
}

func TestWrongOptionsAreUsageErrors(t *testing.T) {
	for want, options := range map[string]InitOptions{
		"0 nodes":          {},
		"1000000000 nodes": {Nodes: 1e9},
		"3t+1":             {Nodes: 3, Faults: new(1)},
		"255":              {Nodes: 256},
		"2 hosts for 4":    {Nodes: 4, Hosts: []string{"a", "b"}},
		"give no port":     {Nodes: 4, Hosts: []string{"a:7400"}},
		"nobody can":       {Nodes: 4, Hosts: []string{"0.0.0.0"}},
		"1 to 65493":       {Nodes: 4, BasePort: 65494},
		"1 of 4 nodes":     {Nodes: 4, Addresses: make([]Addresses, 1)},
		"input_wait":       {Nodes: 4, InputWait: -time.Second},
		"1GiB":             {Nodes: 4, Limits: Limits{MaxValue: 1<<30 + 1}},
	} {
		dir := filepath.Join(t.TempDir(), "cluster")
		_, err := Init(dir, options)
		wantError(t, err, want)
		if _, usage := errors.AsType[*UsageError](err); !usage || exists(dir) {
			t.Errorf("%s: usage error %t, folder made %t", want, usage, exists(dir))
		}
	}
}

func TestFailedInitLeavesTheFolderAsItWas(t *testing.T) {
	for _, obstacle := range []string{"cluster.toml", "node3/node.key", "node4/data/outcomes", "node2", "client.crt", "client.key"} {
		dir := t.TempDir()
		write(t, filepath.Join(dir, obstacle), "precious")
		before := snapshot(t, dir)
		_, err := Init(dir, InitOptions{Nodes: 4})
		if _, usage := errors.AsType[*UsageError](err); err == nil || usage {
			t.Errorf("%s: got %v, want an error that is not of usage", obstacle, err)
		}
		equal(t, snapshot(t, dir), before)
	}
}

func TestInitKeepsAClientKeyAndFillsEmptyFolders(t *testing.T) {
	dir := t.TempDir()
	keys := must(Keygen(dir))
	check(t, os.Mkdir(NodeDir(dir, 1), 0o700))
	must(Init(dir, InitOptions{Nodes: 1}))
	equal(t, must(LoadNode(NodeDir(dir, 1))).Clients, []identity.PublicKey{keys.Client})
}

func TestOneOfConcurrentInitsWins(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "cluster")
	made := make(chan *Cluster, 4)
	var wg sync.WaitGroup
	for range cap(made) {
		wg.Go(func() {
			if cluster, err := Init(dir, InitOptions{Nodes: 2}); err == nil {
				made <- cluster
			}
		})
	}
	wg.Wait()
	if len(made) != 1 {
		t.Fatalf("%d succeeded", len(made))
	}
	winner := <-made
	equal(t, must(LoadClient(dir)).Cluster, winner)
	equal(t, must(LoadNode(NodeDir(dir, 2))).Cluster, winner)
}

func TestIndependentOperators(t *testing.T) {
	var dirs []string
	var nodeKeys, clientKeys []identity.PublicKey
	for range 4 {
		dir := t.TempDir()
		keys := must(Keygen(dir))
		equal(t, must(Keygen(dir)), keys)
		dirs, nodeKeys, clientKeys = append(dirs, dir), append(nodeKeys, keys.Node), append(clientKeys, keys.Client)
	}
	shared := t.TempDir()
	cluster := must(InitFromKeys(shared, InitOptions{Hosts: []string{"a", "b", "c", "d"}}, nodeKeys))
	text := snapshot(t, shared)[ClusterFileName]
	equal(t, snapshot(t, shared), map[string]string{".": "", ClusterFileName: text})

	for i, dir := range dirs {
		_, err := Join(dir)
		wantError(t, err, "lists your public key")
		write(t, filepath.Join(dir, ClusterFileName), text)
		equal(t, must(LoadClient(dir)).Key.Public(), clientKeys[i])
		node := must(Join(dir, sampleKey(9), clientKeys[i]))
		equal(t, node.ID, i+1)
		equal(t, node.Cluster, cluster)
		equal(t, node.Clients, []identity.PublicKey{clientKeys[i]})
		equal(t, node.AdmitsClient(sampleKey(9)), true)
		equal(t, node.AdmitsWriter(sampleKey(9)), false)
		_, err = Join(dir)
		equal(t, errors.Is(err, fs.ErrExist), true)
	}

	outsider := must(Keygen(shared))
	_, err := Join(shared)
	wantError(t, err, "does not list", outsider.Node.String())
}
