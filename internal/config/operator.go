package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/cool-bft/cool/internal/identity"
)

// PublicKeys are the halves that an operator shares.
type PublicKeys struct {
	Node, Client identity.PublicKey
}

// Keygen makes node.key, client.key and client.crt in dir. Keys that are there
// are kept, so repeating it gives the same public keys.
func Keygen(dir string) (PublicKeys, error) {
	nodePath := filepath.Join(dir, NodeKeyName)
	nodeKey, freshNode, err := loadOrGenerate(nodePath)
	if err != nil {
		return PublicKeys{}, err
	}
	clientKey, freshClient, err := loadOrGenerate(filepath.Join(dir, ClientKeyName))
	if err != nil {
		return PublicKeys{}, err
	}
	var b batch
	b.folder(dir, publicDirMode)
	if freshNode {
		b.key(nodePath, nodeKey)
	}
	b.clientKey(dir, clientKey, freshClient)
	if err := b.finish(); err != nil {
		return PublicKeys{}, err
	}
	return PublicKeys{Node: nodeKey.Public(), Client: clientKey.Public()}, nil
}

// InitFromKeys writes only dir/cluster.toml, in which node i has keys[i-1]. Its
// errors are those of [Init].
func InitFromKeys(dir string, options InitOptions, keys []identity.PublicKey) (*Cluster, error) {
	cluster, err := NewCluster(options, keys)
	if err != nil {
		return nil, err
	}
	if err := refuseCluster(dir); err != nil {
		return nil, err
	}
	var b batch
	b.folder(dir, publicDirMode)
	b.file(filepath.Join(dir, ClusterFileName), cluster.render())
	if err := b.finish(); err != nil {
		return nil, err
	}
	return cluster, nil
}

// Join makes the folder of the node that dir/cluster.toml lists with the key
// in dir/node.key. Only dir/client.key may give the node inputs; the other
// operators' keys are readers. If the folder is in use, it is untouched and the
// error matches [fs.ErrExist].
func Join(dir string, readers ...identity.PublicKey) (*LocalNode, error) {
	clusterPath := filepath.Join(dir, ClusterFileName)
	cluster, err := ReadCluster(clusterPath)
	if err != nil {
		return nil, withRemedy(err, clusterPath, "copy the "+ClusterFileName+" that lists your public key there")
	}
	var keys [2]*identity.PrivateKey
	for i, name := range []string{NodeKeyName, ClientKeyName} {
		path := filepath.Join(dir, name)
		if keys[i], err = identity.Load(path); err != nil {
			return nil, withRemedy(err, path, "use the folder in which you ran `coolctl keygen`")
		}
	}
	nodeKey, clientKey := keys[0], keys[1]
	self, ok := cluster.NodeByKey(nodeKey.Public())
	if !ok {
		return nil, fmt.Errorf("%s does not list your node key, %s; send that key to whoever writes the file", clusterPath, nodeKey.Public())
	}
	file := &NodeFile{ID: self.ID, Clients: []identity.PublicKey{clientKey.Public()}}
	for _, reader := range readers {
		if !slices.Contains(file.Clients, reader) && !slices.Contains(file.Readers, reader) {
			file.Readers = append(file.Readers, reader)
		}
	}
	if err := file.validate(); err != nil {
		return nil, &UsageError{err}
	}
	if _, err := file.resolve(cluster, nodeKey); err != nil {
		return nil, fmt.Errorf("%s: node %d: %w", clusterPath, self.ID, err)
	}
	text, err := os.ReadFile(clusterPath) // byte for byte, with the operators' comments
	if err != nil {
		return nil, err
	}
	var b batch
	b.nodeFolder(dir, text, nodeKey, file)
	if err := b.finish(); err != nil {
		return nil, err
	}
	return LoadNode(NodeDir(dir, self.ID))
}

// loadOrGenerate returns the key at path, or a fresh one that is not yet saved.
func loadOrGenerate(path string) (key *identity.PrivateKey, fresh bool, err error) {
	if key, err = identity.Load(path); !errors.Is(err, fs.ErrNotExist) {
		return key, false, err
	}
	key, err = identity.Generate()
	return key, true, err
}
