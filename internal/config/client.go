package config

import (
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/identity"
)

// ClientFile is client.toml as written.
type ClientFile struct {
	Dial map[int]string // overrides of nodes' client addresses, by id
}

// Client is all that a client needs, checked and resolved.
type Client struct {
	Cluster *Cluster
	Key     *identity.PrivateKey
	Dial    map[int]string // the client address of every node, by id
}

// LoadClient reads cluster.toml, client.key and, if there is one, client.toml.
func LoadClient(dir string) (*Client, error) {
	cluster, err := ReadCluster(filepath.Join(dir, ClusterFileName))
	if err != nil {
		return nil, err
	}
	keyPath := filepath.Join(dir, ClientKeyName)
	key, err := identity.Load(keyPath)
	if err != nil {
		return nil, withRemedy(err, keyPath, "copy it there, or make one with `coolctl keygen` and have it admitted with `coolctl admit`")
	}
	file, doc, err := readClientFile(filepath.Join(dir, ClientFileName))
	if err != nil {
		return nil, err
	}
	dial, err := cluster.resolveDial(file.Dial, func(n Node) string { return n.Client })
	if err != nil {
		return nil, doc.locate(err)
	}
	return &Client{Cluster: cluster, Key: key, Dial: dial}, nil
}

func readClientFile(path string) (*ClientFile, *document, error) {
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) && !exists(path+".txt") {
		return &ClientFile{}, &document{path: path}, nil
	}
	if err != nil {
		return nil, nil, withRemedy(err, path, "remove the link to it")
	}
	return parseClientFile(path, text)
}

func parseClientFile(path, text string) (*ClientFile, *document, error) {
	top, err := parseDocument(path, text, "dial")
	if err != nil {
		return nil, nil, err
	}
	file := &ClientFile{Dial: top.dial()}
	if err := top.doc.finish(func() error { return validateDial(file.Dial) }); err != nil {
		return nil, nil, err
	}
	return file, top.doc, nil
}

// Save checks f and replaces the file at path.
func (f *ClientFile) Save(path string) error {
	if err := validateDial(f.Dial); err != nil {
		return err
	}
	return textfile.Replace(path, f.render(), publicMode)
}
