package edit

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

func newCluster(t *testing.T, nodes int) string {
	t.Helper()
	dir := t.TempDir()
	must(config.Init(dir, config.InitOptions{Nodes: nodes, Faults: new(1)}))
	return dir
}

func newKey() *identity.PrivateKey { return must(identity.Generate()) }

type change func(*Folder) error

func planOf(dir string, c change) (*Plan, error) {
	f, err := Open(dir)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if err := c(f); err != nil {
		return nil, err
	}
	return f.Plan()
}

func run(dir string, c change) error {
	plan, err := planOf(dir, c)
	if err != nil {
		return err
	}
	return plan.Commit()
}

// refuse requires an error with the given text, and that no file changes.
func refuse(t *testing.T, dir string, c change, problem string) {
	t.Helper()
	before := snapshot(t, dir)
	if err := run(dir, c); err == nil || !strings.Contains(err.Error(), problem) {
		t.Errorf("got error %v, want one with %q", err, problem)
	}
	equal(t, snapshot(t, dir), before)
}

func set(id int, pairs ...string) change {
	var settings []config.Setting
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		settings = append(settings, config.Setting{Name: name, Value: value})
	}
	return func(f *Folder) error { return f.Set(settings, id) }
}

func addLearner(id int, key identity.PublicKey) change {
	return func(f *Folder) error { return f.AddLearner(id, key, nil) }
}

func removeLearner(id int) change { return func(f *Folder) error { return f.RemoveLearner(id) } }

func rekey(id int, key *identity.PrivateKey) change {
	return func(f *Folder) error { return f.Rekey(id, key) }
}

func admit(key identity.PublicKey, role Role, ids ...int) change {
	return func(f *Folder) error { return f.Admit(key, role, "", ids) }
}

func load(dir string, id int) *config.LocalNode {
	return must(config.LoadNode(config.NodeDir(dir, id)))
}

// wantWhole requires that the client and the given nodes load, with one checksum.
func wantWhole(t *testing.T, dir string, ids ...int) *config.Cluster {
	t.Helper()
	cluster := must(config.LoadClient(dir)).Cluster
	equal(t, cluster.IDs(), ids)
	equal(t, cluster.Committee(), 4)
	for _, id := range ids {
		equal(t, load(dir, id).Cluster.Checksum(), cluster.Checksum())
	}
	return cluster
}

// snapshot maps each path under dir to its mode and content.
func snapshot(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if files[path] = must(entry.Info()).Mode().String(); entry.Type().IsRegular() {
			files[path] += string(must(os.ReadFile(filepath.Join(dir, path))))
		}
		return err
	}))
	return files
}
