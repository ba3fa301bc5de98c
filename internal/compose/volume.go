package compose

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/identity"
)

const (
	clientName = "client"
	hostFolder = "host"        // in the client's volume: its files for use on the host
	flagsName  = "first-flags" // in the client's volume: the flags that made the cluster
	startOver  = "`docker compose down -v` deletes the cluster, with its outcomes, so that it can start anew"
)

// volumes are the two that a container has: its own, and the exchange, which all
// share and which holds only public keys and cluster.toml.
//
// Each file appears whole or not at all, and each step keeps what it finds, so a
// setup that was cut short goes on at the next start. Once a container is set up,
// it believes nothing more from the exchange.
type volumes struct{ own, exchange string }

// setUpClient makes the client's files, and cluster.toml once every node has
// published its key. The host reaches node i at published[i-1].
func (v volumes) setUpClient(ctx context.Context, options config.InitOptions, published []string) error {
	wanted, err := newProject(options)
	if err != nil {
		return err
	}
	if len(published) < options.Nodes {
		return usagef("%d published addresses for %d nodes; `coolctl init --compose` writes the file for another size", len(published), options.Nodes)
	}
	path := filepath.Join(v.own, config.ClusterFileName)
	if !exists(path) {
		if err := v.makeCluster(ctx, options, path); err != nil {
			return err
		}
	}
	client, err := config.LoadClient(v.own)
	if err != nil {
		return err
	}
	if err := v.compareFlags(client.Cluster, wanted.Flags); err != nil {
		return err
	}
	if err := v.export(client, published); err != nil {
		return err
	}
	// Both may have changed, and a learner that is added takes them from there.
	return errors.Join(v.publishKey(config.ClientKeyName, clientName), copyFile(v.own, v.exchange, config.ClusterFileName, 0o644))
}

// compareFlags refuses flags that have been edited, since they would have no effect. It compares
// them with the first ones, because the cluster's settings may have been changed since.
func (v volumes) compareFlags(cluster *config.Cluster, flags []string) error {
	path := filepath.Join(v.own, flagsName)
	first, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		first = []byte(strings.Join(settings(cluster), " "))
		err = textfile.Replace(path, first, 0o644)
	}
	if err == nil && !slices.Equal(strings.Fields(string(first)), flags) {
		return fmt.Errorf("the volumes hold a cluster that was made with other settings; go back to %s and change them with `coolctl set`, or else %s", first, startOver)
	}
	return err
}

func (v volumes) makeCluster(ctx context.Context, options config.InitOptions, path string) error {
	if err := v.publishKey(config.ClientKeyName, clientName); err != nil {
		return err
	}
	keys := make([]identity.PublicKey, options.Nodes)
	for i := range keys {
		var err error
		if keys[i], err = v.awaitKey(ctx, nodeName(i+1)); err != nil {
			return err
		}
	}
	return createWhole(path, func(draft string) error {
		_, err := config.InitFromKeys(filepath.Dir(draft), inContainers(options), keys)
		return err
	})
}

// export writes what coolctl needs on the host, where the services' names mean nothing.
func (v volumes) export(client *config.Client, published []string) error {
	dir := filepath.Join(v.own, hostFolder)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	file := config.ClientFile{Dial: map[int]string{}}
	for i, address := range published {
		if _, listed := client.Cluster.Node(i + 1); listed {
			file.Dial[i+1] = address
		}
	}
	return errors.Join(
		copyFile(v.own, dir, config.ClientKeyName, 0o600),
		copyFile(v.own, dir, config.ClusterFileName, 0o644),
		textfile.Replace(filepath.Join(dir, config.ClientCertName), client.Key.CertificatePEM(), 0o644),
		file.Save(filepath.Join(dir, config.ClientFileName)),
	)
}

// setUpNode makes the own volume into the folder of node id.
func (v volumes) setUpNode(ctx context.Context, id int) error {
	path := filepath.Join(v.own, config.NodeFileName)
	if exists(path) {
		return nil
	}
	if err := v.publishKey(config.NodeKeyName, nodeName(id)); err != nil {
		return err
	}
	if err := v.awaitListing(ctx, id); err != nil {
		return err
	}
	client, err := v.awaitKey(ctx, clientName)
	if err != nil {
		return err
	}
	if err := copyFile(v.exchange, v.own, config.ClusterFileName, 0o644); err != nil {
		return err
	}
	file := config.NodeFile{ID: id, Clients: []identity.PublicKey{client}}
	return file.Save(path) // last, as it says that the folder is whole
}

// publishKey makes a key unless there is one, and leaves its public half in the exchange.
func (v volumes) publishKey(keyName, owner string) error {
	path, public := filepath.Join(v.own, keyName), filepath.Join(v.exchange, owner+".pub")
	if !exists(path) {
		// A node that came back with no memory could contradict what it had said.
		if exists(public) {
			return fmt.Errorf("the volume of %s has lost its key, and the others accept no new one; restore the volume, or else %s", owner, startOver)
		}
		key, err := identity.Generate()
		if err != nil {
			return err
		}
		if err := createWhole(path, key.Save); err != nil {
			return err
		}
	}
	key, err := identity.Load(path)
	if err != nil {
		return err
	}
	return textfile.Replace(public, fmt.Appendln(nil, key.Public()), 0o644)
}

func (v volumes) awaitKey(ctx context.Context, owner string) (key identity.PublicKey, err error) {
	name := owner + ".pub"
	if err := v.await(ctx, name); err != nil {
		return key, err
	}
	text, err := os.ReadFile(filepath.Join(v.exchange, name))
	if err == nil {
		err = key.UnmarshalText(bytes.TrimSpace(text))
	}
	if err != nil {
		return key, fmt.Errorf("the public key of %s: %w", owner, err)
	}
	return key, nil
}

// awaitListing waits until the exchange's cluster.toml has the node. That of a cluster which
// exists already has a new learner only once it has been added.
func (v volumes) awaitListing(ctx context.Context, id int) error {
	for {
		if err := v.await(ctx, config.ClusterFileName); err != nil {
			return err
		}
		cluster, err := config.ReadCluster(filepath.Join(v.exchange, config.ClusterFileName))
		if err != nil {
			return err
		}
		if _, listed := cluster.Node(id); listed {
			return nil
		}
		if !pause(ctx) {
			return fmt.Errorf("the cluster has no node %d; add it with `coolctl add-learner`, and run the service setup again", id)
		}
	}
}

// pause returns false if ctx has ended.
func pause(ctx context.Context) bool {
	select {
	case <-time.After(50 * time.Millisecond):
		return true
	case <-ctx.Done():
		return false
	}
}

// await waits until the exchange has a file.
func (v volumes) await(ctx context.Context, name string) error {
	for !exists(filepath.Join(v.exchange, name)) {
		if !pause(ctx) {
			return fmt.Errorf("%s has not arrived in the exchange; the first start needs every service, so run `docker compose up` for all of them", name)
		}
	}
	return nil
}

// createWhole has write make the file under the same name in another folder, and then moves it to path.
func createWhole(path string, write func(draft string) error) error {
	dir := filepath.Dir(path)
	drafts := filepath.Join(dir, ".draft")
	if err := errors.Join(os.RemoveAll(drafts), os.Mkdir(drafts, 0o700)); err != nil {
		return err
	}
	draft := filepath.Join(drafts, filepath.Base(path))
	if err := write(draft); err != nil {
		return err
	}
	return errors.Join(os.Rename(draft, path), os.Remove(drafts), textfile.SyncDir(dir))
}

func copyFile(from, to, name string, mode fs.FileMode) error {
	data, err := os.ReadFile(filepath.Join(from, name))
	if err != nil {
		return err
	}
	return textfile.Replace(filepath.Join(to, name), data, mode)
}

// exists is true in doubt, so that a failing disk is reported and never leads to a second key.
func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}
