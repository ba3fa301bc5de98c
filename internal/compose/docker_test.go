//go:build compose

package compose

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/test/clustertest"
)

const checkout = "../.."

// stack is a compose project with a name, images and ports that are this test's own.
type stack struct {
	t          *testing.T
	name       string
	nodes      int
	compose    []string
	env        []string
	prometheus string
	front      string
}

func (s *stack) try(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 15*time.Minute) // also used after the test's end
	defer cancel()
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	var stderr bytes.Buffer
	cmd.Dir, cmd.Env, cmd.Stderr = checkout, append(os.Environ(), s.env...), &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%q: %w\n%s%s", args, err, out, &stderr)
	}
	return strings.TrimSpace(string(out)), err
}

func (s *stack) run(args ...string) string {
	s.t.Helper()
	out, err := s.try(args...)
	check(s.t, err)
	return out
}

func (s *stack) do(args ...string) string {
	s.t.Helper()
	return s.run(slices.Concat(s.compose, args)...)
}

// composeCommand returns COMPOSE, or else whichever Compose is installed.
func composeCommand() []string {
	if command := strings.Fields(os.Getenv("COMPOSE")); len(command) > 0 {
		return command
	}
	if exec.Command("docker", "compose", "version").Run() == nil {
		return []string{"docker", "compose"}
	}
	return []string{"docker-compose"}
}

func newStack(t *testing.T, standIns, name, file string, nodes int) *stack {
	base := clustertest.Ports(t)
	s := &stack{
		t: t, name: name, nodes: nodes, prometheus: "http://" + clustertest.Address(base+1), front: "http://" + clustertest.Address(base+2),
		compose: append(composeCommand(), "-p", name, "-f", file),
		env: []string{
			"COMPOSE_PROJECT_NAME=" + name,
			"COOL_IMAGE=" + name, "COOL_GO_IMAGE=" + standIns + "-go", "COOL_PROMETHEUS_IMAGE=" + standIns + "-prometheus",
			"COOL_GRAFANA_IMAGE=" + standIns + "-grafana", fmt.Sprint("COOL_PROMETHEUS_PORT=", base+1),
			fmt.Sprint("COOL_SERVE_PORT=", base+2),
		},
	}
	for id := 1; id <= nodes; id++ {
		s.env = append(s.env, fmt.Sprintf("COOL_CLIENT_PORT_%d=%d", id, base+10*id), fmt.Sprintf("COOL_HTTP_PORT_%d=%d", id, base+10*id+1))
	}
	t.Cleanup(func() {
		if t.Failed() {
			logs, _ := s.try(append(s.compose, "logs", "--tail", "20")...) // whatever there is
			t.Log(logs)
		}
		s.do("--profile", "grafana", "down", "--volumes", "--remove-orphans")
		s.run("docker", "rmi", "--force", name, name+"-prometheus:local", name+"-grafana:local")
	})
	return s
}

func (s *stack) step(name string) { s.t.Log(time.Now().Format(time.TimeOnly), name) }

func (s *stack) container(service string) string { return s.do("ps", "-a", "-q", service) }

func (s *stack) inspect(container, format string) string {
	return s.run("docker", "inspect", "--format", format, container)
}

func (s *stack) up() {
	s.t.Helper()
	s.do("up", "-d")
	for _, container := range strings.Fields(s.do("ps", "-a", "-q")) {
		if s.inspect(container, `{{index .Config.Labels "com.docker.compose.service"}}`) == "setup" {
			continue
		}
		clustertest.Eventually(s.t, func() error {
			if state := s.inspect(container, "{{.Name}} is {{.State.Health.Status}}"); !strings.HasSuffix(state, " healthy") {
				return fmt.Errorf("%s", state)
			}
			return nil
		})
	}
}

func (s *stack) coolctl(args ...string) string {
	s.t.Helper()
	return s.do(append([]string{"run", "--rm", "-T", "coolctl", "--timeout", "90s"}, args...)...)
}

func (s *stack) wantValue(name, value string, node int) {
	s.t.Helper()
	if got := s.coolctl("get", name, "--node", fmt.Sprint(node), "--wait"); got != value {
		s.t.Fatalf("node %d has %q for %s, want %q", node, got, name, value)
	}
}

// awaitPage waits until a page of Prometheus holds a text.
func (s *stack) awaitPage(path, text string) {
	s.t.Helper()
	clustertest.Eventually(s.t, func() error {
		resp, err := http.Get(s.prometheus + path)
		if err != nil {
			return err
		}
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		if err == nil && !bytes.Contains(body, []byte(text)) {
			err = fmt.Errorf("%s lacks %s: %.500s", path, text, body)
		}
		return err
	})
}

func (s *stack) awaitQuery(expr string) {
	s.t.Helper()
	s.awaitPage("/api/v1/query?query="+url.QueryEscape(expr), `"value":`)
}

// checkServe gets the token as the manual says, and decides a value that needs a temporary file.
func (s *stack) checkServe(name string) {
	s.step("propose over HTTP")
	token := s.run("sh", "-c", `docker cp "$0":/cool/serve.token - | tar -xO`, s.container("serve"))
	call := func(method, token, body string, status int) string {
		request, err := http.NewRequestWithContext(clustertest.Context(s.t), method, s.front+"/v1/values/"+name+"?wait=80", strings.NewReader(body))
		check(s.t, err)
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := http.DefaultClient.Do(request)
		check(s.t, err)
		defer response.Body.Close()
		answer, err := io.ReadAll(response.Body)
		if check(s.t, err); response.StatusCode != status {
			s.t.Fatalf("%s: %s, want %d: %.500s", method, response.Status, status, answer)
		}
		return string(answer)
	}
	value := strings.Repeat(name, 1<<20)
	call(http.MethodGet, "WRONG", "", http.StatusUnauthorized)
	call(http.MethodPut, token, value, http.StatusOK)
	if call(http.MethodGet, token, "", http.StatusOK) != value {
		s.t.Error("the value has changed")
	}
}

func TestDocker(t *testing.T) {
	name := "cool-test-" + strings.ToLower(rand.Text()[:8])
	tools := &stack{t: t}
	t.Cleanup(func() { tools.removeStandIns(name) })
	tools.step("make the stand-in images")
	tools.run("tools/scripts/standin-images.sh", name)

	programs, clone := t.TempDir(), filepath.Join(t.TempDir(), "clone")
	tools.run("sh", "-c", `mkdir "$0" && git ls-files -co --exclude-standard | tar -c -T - | tar -x -C "$0"`, clone)
	tools.asUnderUmask077(clone)
	if !t.Run("deploy", func(t *testing.T) {
		s := newStack(t, name, name, filepath.Join(clone, "deploy", FileName), 4)
		testDeploy(s, programs)
		s.checkModulesAreKept(clone, name+"-go")
	}) {
		return
	}
	t.Run("init --compose", func(t *testing.T) {
		dir := filepath.Join(t.TempDir(), "seven")
		(&stack{t: t}).run(filepath.Join(programs, "coolctl"), "init", "--compose", "--nodes", "7", "--dir", dir)
		s := newStack(t, name, name+"-7", filepath.Join(dir, FileName), 7)
		s.asUnderUmask077(dir)

		s.step("cut the first start short, with only some keys made")
		s.do("up", "-d", "node1", "node2")
		s.do("kill")
		s.up()
		s.coolctl("propose", "--name", "a", "seven")
		s.wantValue("a", "seven", 7)
		s.checkServe("http")
		s.awaitQuery("count(cool_cluster_faults == 2) == 7")
		s.checkGrafanaFiles()
	})
}

// asUnderUmask077 gives a folder the modes that it has when it is cloned or copied under that umask.
func (s *stack) asUnderUmask077(dir string) { s.run("chmod", "-R", "go=", dir) }

func (s *stack) checkGrafanaFiles() {
	s.step("read Grafana's files as its user")
	const dir = "/etc/grafana/provisioning/"
	s.do("run", "--rm", "-T", "grafana", dir+"datasources/cool.yml", dir+"dashboards/cool.yml", dir+"dashboards/cool.json")
}

func (s *stack) checkModulesAreKept(clone, builder string) {
	s.step("edit the source, and build again")
	build := func() (image, download string) {
		image = s.run("docker", "build", "-q", "--target", "build", "--build-arg", "GO_IMAGE="+builder, clone)
		for layer := range strings.Lines(s.run("docker", "history", "--no-trunc", "--format", "{{.ID}} {{.CreatedAt}} {{.CreatedBy}}", image)) {
			if strings.Contains(layer, "go mod download") {
				download = layer
			}
		}
		return image, download
	}
	before, download := build()
	check(s.t, os.WriteFile(filepath.Join(clone, "cmd", "coold", "edit.go"), []byte("package main\n"), 0o600))
	if after, again := build(); after == before || download == "" || again != download {
		s.t.Errorf("%s got its modules from %q, and %s from %q", before, download, after, again)
	}
}

// removeStandIns removes the stand-ins, and the builder stages that were made from them.
func (s *stack) removeStandIns(name string) {
	images := strings.Fields(s.run("docker", "images", "-q", "--filter", "dangling=true", "--filter", "label=cool.standin="+name))
	s.run(append([]string{"docker", "rmi", "--force"}, append(images, name+"-go", name+"-prometheus", name+"-grafana")...)...)
}

// testDeploy leaves the image's programs in a folder.
func testDeploy(s *stack, programs string) {
	s.step("build the image and start")
	s.up()
	s.checkIsolation()

	s.step("propose from a container")
	s.coolctl("propose", "--name", "first", "hello")
	s.awaitQuery(`sum(cool_outcomes_total{outcome="value"}) == 4`)
	s.awaitPage("/consoles/cool.html", "<title>COOL</title>")
	s.awaitPage("/api/v1/rules", "CoolNoQuorum")
	s.checkGrafanaFiles()

	s.step("propose from the host")
	client := filepath.Join(s.t.TempDir(), "client")
	s.run("docker", "cp", s.container("setup")+":/cool/host/.", client)
	s.run("docker", "cp", s.container("setup")+":/usr/local/bin/.", programs)
	onHost := func(args ...string) string {
		return s.run(append([]string{filepath.Join(programs, "coolctl"), "--dir", client, "--timeout", "90s"}, args...)...)
	}
	onHost("propose", "--name", "host", "from the host")
	s.wantValue("host", "from the host", 3)

	s.checkServe("http")

	s.step("stop a container")
	stopped := s.container("node4")
	s.do("stop", "node4")
	if code := s.inspect(stopped, "{{.State.ExitCode}}"); code != "0" {
		s.t.Errorf("node 4 exited with %s", code)
	}
	s.coolctl("propose", "--name", "stopped", "without 4")
	s.do("start", "node4")
	s.wantValue("stopped", "without 4", 4)

	s.checkReconnection()

	s.step("down, and up with no base image in reach")
	s.do("down")
	env := s.env
	// A build fails at once on this name, and asks no registry.
	s.env = append(slices.Clone(env), "COOL_GO_IMAGE=NO/IMAGE!", "COOL_PROMETHEUS_IMAGE=NO/IMAGE!")
	s.up()
	s.env = env
	for node := 1; node <= 4; node++ {
		for name, value := range map[string]string{"first": "hello", "stopped": "without 4", "cut": "without 2"} {
			if got := onHost("get", name, "--node", fmt.Sprint(node), "--wait"); got != value {
				s.t.Errorf("node %d has %q for %s, want %q", node, got, name, value)
			}
		}
	}
	onHost("propose", "after")
	s.checkServe("again")
}

func (s *stack) checkReconnection() {
	s.step("cut a container off, and reconnect it under another address")
	const address = "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}"
	network, node := s.name+"_default", s.container("node2")
	before := s.inspect(node, address)
	s.run("docker", "network", "disconnect", network, node)
	// Docker gives out the lowest free address, so containers that stay take the old one.
	for i := 0; ; i++ {
		holder := s.run("docker", "run", "-d", "--network", network, s.name, "coold", "dev", "--nodes", "1", "--dir", "/tmp/holder")
		defer s.run("docker", "rm", "--force", holder)
		if s.inspect(holder, address) == before || i == 2 {
			break
		}
	}
	s.coolctl("propose", "--name", "cut", "without 2")
	s.run("docker", "network", "connect", "--alias", "node2", network, node)
	if after := s.inspect(node, address); after == before {
		s.t.Fatalf("node 2 is still at %s", after)
	}
	s.wantValue("cut", "without 2", 2)

	// With node 1 stopped, nothing is decided unless node 2 takes part.
	s.do("stop", "node1")
	s.coolctl("propose", "--name", "moved", "needs 2")
	s.do("start", "node1")
}

// checkIsolation checks the user, the ports and the keys of every container.
func (s *stack) checkIsolation() {
	for _, id := range strings.Fields(s.do("ps", "-a", "-q")) {
		var c struct {
			Config struct {
				User   string
				Labels map[string]string
			}
			HostConfig struct {
				PortBindings map[string][]struct{ HostIP string }
			}
			Mounts []struct{ Type, Destination string }
		}
		check(s.t, json.Unmarshal([]byte(s.inspect(id, "{{json .}}")), &c))
		service := c.Config.Labels["com.docker.compose.service"]
		if !strings.HasPrefix(c.Config.User, "655") {
			s.t.Errorf("%s runs as %q", service, c.Config.User)
		}
		for port, bindings := range c.HostConfig.PortBindings {
			if len(bindings) != 1 || bindings[0].HostIP != "127.0.0.1" {
				s.t.Errorf("%s publishes %s at %v", service, port, bindings)
			}
		}
		want := map[string]int{"setup": 2, "serve": 2, "prometheus": 0} // the client's key, and its copy for the host
		keys := 0
		for _, mount := range c.Mounts {
			keys += strings.Count(s.run("docker", "cp", id+":"+mount.Destination, "-"), "BEGIN PRIVATE KEY")
		}
		if expected, special := want[service]; special && keys != expected || !special && keys != 1 {
			s.t.Errorf("%s sees %d private keys", service, keys)
		}
	}
	s.t.Log("the image has", s.inspect(s.name, "{{.Size}}"), "bytes")
}
