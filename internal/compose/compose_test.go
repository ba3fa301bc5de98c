package compose

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/internal/config"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v, want one with %q", err, text)
	}
}

// contents returns every file under dir.
func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		files[name] = string(data)
		return err
	}))
	return files
}

func TestDeployIsUpToDate(t *testing.T) {
	files, err := Deploy()
	check(t, err)
	have := contents(t, "../../deploy")
	for name, want := range files {
		if diff := cmp.Diff(string(want), have[name]); diff != "" {
			t.Errorf("deploy/%s is out of date; run `make deploy` (-want +have):\n%s", name, diff)
		}
	}
}

func TestDockerfilesAgree(t *testing.T) {
	root, err := os.ReadFile("../../Dockerfile")
	check(t, err)
	packed, err := assets.ReadFile("assets/Dockerfile")
	check(t, err)
	_, settings, _ := strings.Cut(string(packed), "\nUSER")
	if settings == "" || !strings.HasSuffix(string(root), settings) {
		t.Error("the two images differ in their user, environment or command")
	}
	_, builder, _ := strings.Cut(string(root), "ARG GO_IMAGE=")
	builder, _, _ = strings.Cut(builder, "\n")
	if !strings.Contains(contents(t, "../../deploy")[FileName], ":-"+builder+"}") {
		t.Errorf("the compose file does not default to %s", builder)
	}
}

// make test-compose shows the effects of these rules.
func TestProjectsNeedNeitherARegistryAtEachStartNorAnOpenUmask(t *testing.T) {
	hostPath := regexp.MustCompile(`["\s]\.{0,2}/[\w./-]*:/`)
	for _, from := range []source{fromCheckout, fromPrograms, fromUser} {
		p, err := newProject(four)
		check(t, err)
		p.Source = from
		files, err := p.files()
		check(t, err)
		if strings.Contains(string(files[FileName]), "pull_policy: build") {
			t.Errorf("%s: every start builds the image", from)
		}
		if mount := hostPath.Find(files[FileName]); mount != nil {
			t.Errorf("%s: %s is mounted with the host's owner and modes", from, mount)
		}
		for name, text := range files {
			for line := range strings.Lines(string(text)) {
				if strings.HasPrefix(line, "COPY ") && !strings.Contains(line, "--chown=") {
					t.Errorf("%s: %s leaves files to root: %s", from, name, line)
				}
			}
		}
	}
}

func TestModulesAreDownloadedBeforeTheSourceIsCopied(t *testing.T) {
	text, err := os.ReadFile("../../Dockerfile")
	check(t, err)
	if before, _, found := strings.Cut(string(text), "RUN go mod download"); !found || strings.Contains(before, "COPY . ") {
		t.Error("an edit to the source downloads the modules again")
	}
}

func TestInitWritesAProjectOfItsOwn(t *testing.T) {
	dir, other := filepath.Join(t.TempDir(), "new", "cool"), t.TempDir()
	options := config.InitOptions{Nodes: 7, BasePort: 9000, RoundTimeout: 2 * time.Second}
	for _, into := range []string{dir, other} {
		folder, err := Init(into, options)
		check(t, err)
		if folder.NeedsImage != sharedImage { // no coold lies beside a test
			t.Errorf("NeedsImage is %q", folder.NeedsImage)
		}
	}
	files := contents(t, dir)
	for name, parts := range map[string][]string{
		FileName:                    {"--faults=2", "--base-port=9000", "--round-timeout=2s", `"127.0.0.1:${COOL_CLIENT_PORT_7:-9071}:9071"`},
		"prometheus/prometheus.yml": {`["node7:9072"], labels: {node: "7"}`},
	} {
		for _, part := range parts {
			if !strings.Contains(files[name], part) {
				t.Errorf("%s lacks %s", name, part)
			}
		}
	}
	if files[".env"] == contents(t, other)[".env"] {
		t.Error("two projects would share their volumes")
	}
	_, err := Init(dir, config.InitOptions{Nodes: 4})
	wantError(t, err, "is not empty")
	if diff := cmp.Diff(files, contents(t, dir)); diff != "" {
		t.Error(diff)
	}
}

func TestInitRefusesWrongOptions(t *testing.T) {
	for _, options := range []config.InitOptions{
		{Nodes: 0}, {Nodes: -1}, {Nodes: maxNodes + 1}, {Nodes: 4, Faults: new(2)}, {Nodes: 4, Hosts: []string{"a"}},
	} {
		dir := t.TempDir()
		_, err := Init(dir, options)
		if _, usage := errors.AsType[*config.UsageError](err); !usage || len(contents(t, dir)) > 0 {
			t.Errorf("%+v: got %v, want a usage error and no files", options, err)
		}
	}
}

var (
	four      = config.InitOptions{Nodes: 4}
	published = []string{"127.0.0.1:1", "127.0.0.1:2", "127.0.0.1:3", "127.0.0.1:4"}
)

// host has a folder for each volume of a cluster of four.
type host string

func newHost(t *testing.T) host {
	h := host(t.TempDir())
	for _, name := range []string{"exchange", "client", "node1", "node2", "node3", "node4"} {
		check(t, os.Mkdir(h.path(name), 0o700))
	}
	return h
}

func (h host) path(name string) string { return filepath.Join(string(h), name) }

func (h host) container(name string) volumes { return volumes{h.path(name), h.path("exchange")} }

func (h host) up(ctx context.Context) error {
	all, ctx := errgroup.WithContext(ctx)
	all.Go(func() error { return h.container(clientName).setUpClient(ctx, four, published) })
	for id := 1; id <= 4; id++ {
		all.Go(func() error { return h.container(nodeName(id)).setUpNode(ctx, id) })
	}
	return all.Wait()
}

func (h host) checkCluster(t *testing.T) {
	t.Helper()
	client, err := config.LoadClient(h.path("client/host"))
	check(t, err)
	for id := 1; id <= 4; id++ {
		node, err := config.LoadNode(h.path(nodeName(id)))
		check(t, err)
		if node.ID != id || node.Cluster.ID != client.Cluster.ID || !node.AdmitsWriter(client.Key.Public()) || client.Dial[id] != published[id-1] {
			t.Errorf("node %d does not fit the client", id)
		}
	}
	secrets := map[string]bool{}
	for name, text := range contents(t, string(h)) {
		if strings.Contains(text, "PRIVATE KEY") {
			secrets[name] = true
		}
	}
	if diff := cmp.Diff(map[string]bool{
		"client/client.key": true, "client/host/client.key": true,
		"node1/node.key": true, "node2/node.key": true, "node3/node.key": true, "node4/node.key": true,
	}, secrets); diff != "" {
		t.Errorf("private keys (-want +have):\n%s", diff)
	}
}

func TestSecondStartChangesNothing(t *testing.T) {
	h := newHost(t)
	check(t, h.up(t.Context()))
	h.checkCluster(t)
	before := contents(t, string(h))
	check(t, os.WriteFile(h.path("exchange/cluster.toml"), []byte("forged"), 0o600))
	check(t, h.up(t.Context()))
	if diff := cmp.Diff(before, contents(t, string(h))); diff != "" {
		t.Error(diff)
	}
}

func TestFirstStartGoesOnFromAnyPoint(t *testing.T) {
	// The files of node 1 and the client, in an order in which they can appear.
	order := []string{
		"client/client.key", "exchange/client.pub", "node1/node.key", "exchange/node1.pub", "client/cluster.toml",
		"client/host", "exchange/cluster.toml", "node1/cluster.toml", "node1/node.toml",
	}
	for cut, missing := range order {
		t.Run(missing, func(t *testing.T) {
			h := newHost(t)
			check(t, h.up(t.Context()))
			for _, name := range append([]string{"node2/node.toml", "node3/node.toml", "node4/node.toml"}, order[cut:]...) {
				check(t, os.RemoveAll(h.path(name)))
			}
			if name := filepath.Base(missing); strings.HasSuffix(name, ".key") || missing == "client/cluster.toml" {
				drafts := filepath.Join(h.path(filepath.Dir(missing)), ".draft")
				check(t, errors.Join(os.Mkdir(drafts, 0o700), os.WriteFile(filepath.Join(drafts, name), nil, 0o600)))
			}
			before := contents(t, string(h))
			check(t, h.up(t.Context()))
			h.checkCluster(t)
			after := contents(t, string(h))
			for _, name := range order[:cut] {
				if before[name] != after[name] {
					t.Errorf("%s was replaced", name)
				}
			}
		})
	}
}

func TestSetUpRefusals(t *testing.T) {
	h := newHost(t)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	client := h.container(clientName)
	wantError(t, client.setUpClient(ended, four, published), "node1.pub has not arrived")
	wantError(t, client.setUpClient(t.Context(), config.InitOptions{Nodes: 7}, published), "4 published addresses for 7 nodes")

	check(t, h.up(t.Context()))
	wantError(t, client.setUpClient(t.Context(), config.InitOptions{Nodes: 4, InputWait: time.Hour}, published), "--input-wait=1m0s")

	check(t, errors.Join(os.RemoveAll(h.path("node2")), os.Mkdir(h.path("node2"), 0o700)))
	wantError(t, h.up(t.Context()), "the volume of node2 has lost its key")
}
