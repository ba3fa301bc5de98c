package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/test/clustertest"
)

// TestServe checks each exchange against the OpenAPI file, and then that the file has no
// answer that the server did not give.
func TestServe(t *testing.T) {
	t.Parallel()
	api := loadContract(t)
	options := timeless(4)
	options.Limits.MaxValue = 3 << 20
	c := clustertest.New(t, options)
	admitReader(t, c)
	f := startFront(t, api, c.Up().Dir)
	ran := 0
	steps := []struct {
		name string
		run  func(*testing.T, *clustertest.Cluster, *front)
	}{
		{"the manual's examples", serveExamples}, // first, since they show the log's indexes
		{"values", serveValues},
		{"names", serveNames},
		{"the log", serveLog},
		{"refusals", serveRefusals},
		{"large values", serveLargeValues},
		{"operators", serveOperators},
		{"reload and stop", serveReload},
		{"expiry", serveExpiry},
		{"outages", serveOutages}, // last, since it stops the cluster
	}
	for _, step := range steps {
		t.Run(step.name, func(t *testing.T) {
			ran++
			own := *f
			own.t = t
			step.run(t, c, &own)
		})
	}
	if missing := api.unseen(); missing != nil && ran == len(steps) {
		t.Errorf("the OpenAPI file has answers that never came: %q", missing)
	}
}

func wantText(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got  %.500q\nwant %.500q", got, want)
	}
}

func wantPart(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s lacks %s", got, part)
		}
	}
}

// ownFolder returns a copy of the client's files.
func ownFolder(t *testing.T, c *clustertest.Cluster) string {
	dir := t.TempDir()
	copyInto(t, dir, c.Dir, config.ClusterFileName, config.ClientKeyName)
	return dir
}

// admitReader writes a folder "reader" beside the nodes', whose key may only read.
func admitReader(t *testing.T, c *clustertest.Cluster) {
	dir := filepath.Join(c.Dir, "reader")
	key, err := identity.Generate()
	check(t, errors.Join(err, os.Mkdir(dir, 0o700)))
	check(t, key.Save(filepath.Join(dir, config.ClientKeyName)))
	copyInto(t, dir, c.Dir, config.ClusterFileName)
	for _, node := range c.Nodes() {
		local, err := config.LoadNode(c.NodeDir(node))
		check(t, err)
		file := config.NodeFile{ID: node, Clients: local.Clients, Readers: []identity.PublicKey{key.Public()}}
		check(t, file.Save(filepath.Join(c.NodeDir(node), config.NodeFileName)))
	}
}

func serveExamples(t *testing.T, c *clustertest.Cluster, f *front) {
	page, err := os.ReadFile("../../docs/http.md")
	check(t, err)
	dir := t.TempDir()
	check(t, os.Symlink(c.Dir, filepath.Join(dir, ".cool")))
	varying := regexp.MustCompile(`"round":\d+,"member":\d+`)
	for _, example := range []struct {
		language, needs string
		command         []string
	}{{"sh", "curl", []string{"sh", "-ec"}}, {"python", "python3", []string{"python3", "-W", "error", "-c"}}} {
		if _, err := exec.LookPath(example.needs); err != nil {
			t.Skip(err)
		}
		blocks := regexp.MustCompile("(?s)```" + example.language + "\n(.*?)```.*?```text\n(.*?)```").FindSubmatch(page)
		cmd := exec.CommandContext(clustertest.Context(t), example.command[0], append(example.command[1:], string(blocks[1]))...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "COOL_URL="+f.url, "no_proxy=*")
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", example.language, err, out)
		}
		wantText(t, varying.ReplaceAllString(string(out), ""), varying.ReplaceAllString(string(blocks[2]), ""))
	}
}

func serveValues(t *testing.T, c *clustertest.Cluster, f *front) {
	const page = "<!DOCTYPE html><script>alert(1)</script>"
	wantPart(t, f.want(404, "GET /v1/values/page", ""), `"outcome":"pending"`)
	f.want(404, "GET /v1/values/page?wait=0.2", "")
	var waiting errgroup.Group
	waiting.Go(func() error { _, err := f.try(200, "GET /v1/values/page?wait=90", ""); return err })
	wantText(t, f.want(200, "PUT /v1/values/page", page), c.Ctl(decided, "propose", "--json", "--name", "page", page))
	wantText(t, f.want(409, "PUT /v1/values/page", "other"), c.Ctl(otherValue, "propose", "--json", "--name", "page", "other"))
	wantText(t, f.want(200, "GET /v1/values/page", "", "Accept", "text/html", "Origin", "null"), page)
	wantText(t, f.want(200, "GET /v1/values/page?wait=0.000001", ""), page)
	check(t, waiting.Wait())

	f.want(200, "PUT /v1/values/empty", "")
	wantText(t, f.want(200, "GET /v1/values/empty", ""), "")

	wantPart(t, f.want(200, "PUT /v1/values/page?leader=2", "led"), `"leader":2`)
	wantText(t, f.want(200, "GET /v1/values/page?leader=2", ""), "led")
	f.want(404, "GET /v1/values/page?leader=3", "")
	f.want(400, "GET /v1/values/page?leader=5", "")

	for member := 1; member <= 4; member++ {
		c.Ctl(decided, "propose", "--name", "split", "--no-wait", "--node", strconv.Itoa(member), strconv.Itoa(member))
	}
	wantText(t, f.want(409, "PUT /v1/values/split", "1"), c.Ctl(noAgreement, "propose", "--json", "--name", "split", "1"))
	wantPart(t, f.want(409, "GET /v1/values/split", ""), `"outcome":"no_agreement"`)
}

func serveNames(t *testing.T, c *clustertest.Cluster, f *front) {
	for _, name := range []string{"a/b", "a//b/", "/", "a/../b", ".", "..", "100%", "a%2Fb", "a+b c", "a?b#c", "a\\b", "café/名前", strings.Repeat("n", 255)} {
		f.want(200, "PUT "+valuePath(name), name)
		wantText(t, f.want(200, "GET "+valuePath(name), ""), name)
		if !strings.ContainsAny(name, "% ?") {
			wantText(t, f.want(200, "GET /v1/values/"+name, ""), name)
		}
	}
	wantText(t, c.Ctl(decided, "get", "a%2Fb"), "a%2Fb")
	for _, name := range []string{"", "a\nb", "\x01r", "\xff", "cafe\u0301", strings.Repeat("n", 256)} {
		f.want(400, "PUT "+valuePath(name), "v")
		f.want(400, "GET "+valuePath(name), "")
	}
}

func (f *front) follow(query string) *bufio.Reader {
	f.t.Helper()
	response, err := f.open("GET /v1/log?follow=true&"+query, nil) //nolint:bodyclose // with the test's context
	if check(f.t, err); response.StatusCode != http.StatusOK {
		f.t.Fatal(response.Status)
	}
	return bufio.NewReader(response.Body)
}

func nextLine(t *testing.T, lines *bufio.Reader) string {
	t.Helper()
	line, err := lines.ReadString('\n')
	check(t, err)
	return line
}

func serveLog(t *testing.T, c *clustertest.Cluster, f *front) {
	last := strings.Count(f.want(200, "GET /v1/log", ""), "\n")
	follower := f.follow(fmt.Sprint("limit=2&from=", last+2))
	first := f.want(200, "POST /v1/log", "one", "Idempotency-Key", "clé 1")
	wantText(t, f.want(200, "POST /v1/log", "one", "Idempotency-Key", "clé 1"), first)
	wantText(t, first, c.Ctl(decided, "append", "--json", "--id", "clé 1", "one"))
	f.want(200, "POST /v1/log", "")
	wantText(t, nextLine(t, follower), c.Ctl(decided, "log", "--json", "--from", strconv.Itoa(last+2)))
	f.want(200, "POST /v1/log", string(newValue(t, 1, 1<<20).data))
	if rest, err := io.ReadAll(follower); err != nil || strings.Count(string(rest), "\n") != 1 {
		t.Errorf("the follower ended with %.100q and %v", rest, err)
	}

	wantText(t, f.want(200, "GET /v1/log", ""), c.Ctl(decided, "log", "--json"))
	wantText(t, f.want(200, "GET /v1/log?from=2&limit=1", ""), c.Ctl(decided, "log", "--json", "--from", "2", "--limit", "1"))
	wantText(t, f.want(200, fmt.Sprint("GET /v1/log?from=", last+4), ""), "")
	f.want(416, fmt.Sprint("GET /v1/log?from=", last+5), "")
	f.want(400, "GET /v1/log?from=x", "")
	f.want(400, "POST /v1/log", "v", "Idempotency-Key", "a~after~b")
}

var everyRequest = []string{"PUT /v1/values/refused", "GET /v1/values/refused", "POST /v1/log", "GET /v1/log"}

// wantOfAll makes each kind of request, all at once, since some answers take a second.
func (f *front) wantOfAll(status int, headers ...string) error {
	var calls errgroup.Group
	for _, request := range everyRequest {
		calls.Go(func() error { _, err := f.try(status, request, "", headers...); return err })
	}
	return calls.Wait()
}

func serveRefusals(t *testing.T, c *clustertest.Cluster, f *front) {
	check(t, f.wantOfAll(401, "Authorization", "Bearer WRONG"))
	f.want(413, "PUT /v1/values/refused", strings.Repeat("v", c.Config.Limits.MaxValue+1))
	f.want(413, "POST /v1/log", strings.Repeat("v", 1<<20+1))

	reader := startFront(t, f.contract, filepath.Join(c.Dir, "reader"))
	reader.want(403, "PUT /v1/values/refused", "v")
	reader.want(403, "POST /v1/log", "v")
	reader.want(200, "GET /v1/log?limit=1", "")

	// The connection is shut in one direction only, so that the answer shows when the server is done.
	cut, err := net.Dial("tcp", strings.TrimPrefix(f.url, "http://"))
	check(t, err)
	defer cut.Close()
	_, err = fmt.Fprintf(cut, "PUT /v1/values/refused HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer %s\r\nContent-Length: 9\r\n\r\nhalf", f.token)
	check(t, errors.Join(err, cut.(*net.TCPConn).CloseWrite()))
	answer, err := io.ReadAll(cut)
	check(t, err)
	wantPart(t, string(answer), "400 Bad Request", `"code":"incomplete_body"`)
	wantPart(t, f.want(404, "GET /v1/values/refused", ""), `"code":"pending"`)

	taken := c.Run("coolctl", "serve", "--listen", strings.TrimPrefix(f.url, "http://"))
	wantFailure(t, taken, failed, "--listen")
	token, err := os.ReadFile(filepath.Join(c.Dir, "serve.token"))
	check(t, err)
	wantText(t, string(token), f.token+"\n")
	for _, flag := range []string{"--listen=7400", "--listen=127.0.0.1:http", "--node=5", "--max-calls=0", "--max-memory=1m", "--max-stall=5"} {
		name, _, _ := strings.Cut(flag, "=")
		wantFailure(t, c.Run("coolctl", "serve", "--listen=127.0.0.1:0", flag), wrongUsage, name)
	}
}

func serveLargeValues(t *testing.T, c *clustertest.Cluster, f *front) {
	const callers, mostMemory = 32, 120 << 20
	f = startFront(t, f.contract, ownFolder(t, c), "--max-memory", "3MiB", "--max-stall", "1h")
	v := newValue(t, 2, c.Config.Limits.MaxValue)
	response, err := f.open("PUT /v1/values/large", struct{ io.Reader }{strings.NewReader(string(v.data))}) // which hides its length
	check(t, err)
	answer, err := io.ReadAll(response.Body)
	check(t, errors.Join(err, response.Body.Close()))
	wantReport(t, string(answer), v)
	wantReport(t, f.want(409, "PUT /v1/values/large", "other"), v)

	// None of them reads until all have been answered.
	bodies := make([]io.Reader, callers)
	var calls errgroup.Group
	for i := range bodies {
		calls.Go(func() error {
			response, err := f.open("GET /v1/values/large", nil) //nolint:bodyclose // with the test's context
			if err == nil {
				bodies[i] = response.Body
			}
			return err
		})
	}
	check(t, calls.Wait())
	got, err := io.ReadAll(bodies[0])
	check(t, err)
	wantText(t, string(got), string(v.data))
	if runtime.GOOS == "linux" {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", f.cmd.Process.Pid))
		check(t, err)
		peak, err := strconv.Atoi(regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindStringSubmatch(string(status))[1])
		t.Logf("serve has had %d MiB of memory", peak>>10)
		if check(t, err); peak<<10 > mostMemory {
			t.Errorf("that is over %d MiB", mostMemory>>20)
		}
	}
}

func serveOperators(t *testing.T, c *clustertest.Cluster, shared *front) {
	var fronts []*front
	for _, member := range []string{"1", "2", "3"} {
		fronts = append(fronts, startFront(t, shared.contract, ownFolder(t, c), "--node", member))
	}
	wantPart(t, fronts[0].want(202, "PUT /v1/values/build?wait=0", "v"), `"stored":[1]`)
	clustertest.Eventually(t, func() error { // a busy machine may not reach the member in that time
		_, err := fronts[0].try(202, "PUT /v1/values/build?wait=0.3", "v")
		return err
	})
	wantPart(t, fronts[1].want(202, "PUT /v1/values/build?wait=0", "v"), `"stored":[2]`)
	fronts[2].want(202, "PUT /v1/values/build?wait=0", "v")
	c.Ctl(decided, "propose", "--name", "build", "--no-wait", "--node", "4", "v")
	fronts[0].want(200, "PUT /v1/values/build", "v")

	fronts[1].want(403, "PUT /v1/values/build?leader=1", "v")
	fronts[1].want(200, "PUT /v1/values/build?leader=2", "v")
	fronts[1].want(200, "POST /v1/log", "v", "Idempotency-Key", "through 2")
	wantPart(t, shared.want(200, "GET /v1/log", ""), `"member":2,"id":"through 2"`)
}

func serveReload(t *testing.T, c *clustertest.Cluster, f *front) {
	dir, stranger := ownFolder(t, c), clustertest.New(t, timeless(4))
	copyInto(t, dir, stranger.Dir, config.ClientKeyName)
	f = startFront(t, f.contract, dir)
	check(t, f.wantOfAll(502))
	copyInto(t, dir, c.Dir, config.ClientKeyName)
	f.reload("reloaded")

	next := strings.Count(f.want(200, "GET /v1/log", ""), "\n") + 1
	follower := f.follow(fmt.Sprint("from=", next))
	var calls errgroup.Group
	calls.Go(func() error { _, err := f.try(200, "GET /v1/values/reloaded?wait=90", ""); return err })
	const entries = 20
	calls.Go(func() (err error) {
		for i := 0; i < entries && err == nil; i++ {
			_, err = f.try(200, "POST /v1/log", "v")
		}
		return err
	})
	for i := range entries {
		if wantPart(t, nextLine(t, follower), fmt.Sprintf(`{"index":%d,`, next+i)); i%5 == 0 {
			f.reload("reloaded")
		}
	}
	check(t, os.WriteFile(filepath.Join(dir, config.ClusterFileName), []byte("broken"), 0o600))
	f.reload("the earlier files stay in use")
	copyInto(t, dir, stranger.Dir, config.ClusterFileName)
	f.reload("another cluster's")
	f.want(200, "PUT /v1/values/reloaded", "v")
	check(t, calls.Wait())

	check(t, f.cmd.Process.Signal(syscall.SIGTERM))
	wantPart(t, nextLine(t, follower), `"code":"shutting_down"`, fmt.Sprint(`"from":`, next+entries))
	if _, err := follower.ReadByte(); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("the stream ended with %v", err)
	}
	check(t, f.cmd.Wait())
	if _, err := os.Stat(filepath.Join(dir, "serve.token")); err == nil {
		t.Error("the token's file stays")
	}
}

func serveExpiry(t *testing.T, _ *clustertest.Cluster, f *front) {
	options := timeless(1)
	options.Retention.Age, options.Log.CheckpointSize = time.Second, 64<<10
	c := clustertest.New(t, options).Up()
	f = startFront(t, f.contract, c.Dir)
	f.want(200, "PUT /v1/values/old", "v")
	var gone string
	clustertest.Eventually(t, func() (err error) {
		f.want(200, "POST /v1/log", strings.Repeat("v", 32<<10))
		gone, err = f.try(410, "GET /v1/log?from=1&limit=1", "")
		return err
	})
	wantPart(t, gone, `"outcome":"expired"`, `"from":1,`, `"first_index":`)
	f.want(410, "GET /v1/log?from=1&follow=true", "")
	follower := f.follow("")
	f.want(200, "POST /v1/log", "v")
	if line := nextLine(t, follower); !strings.HasPrefix(line, `{"index":`) || strings.HasPrefix(line, `{"index":1,`) {
		t.Errorf("a read without from began with %.100s", line)
	}

	clustertest.Eventually(t, func() (err error) { gone, err = f.try(410, "GET /v1/values/old", ""); return err })
	wantPart(t, gone, `"outcome":"expired"`)
	wantText(t, f.want(410, "PUT /v1/values/old", "v"), c.Run("coolctl", "propose", "--json", "--name", "old", "v").Stdout)
}

func serveOutages(t *testing.T, c *clustertest.Cluster, f *front) {
	// Two members are enough to take an entry, and too few to log it.
	impatient := startFront(t, f.contract, ownFolder(t, c), "--timeout", "1s")
	c.Kill(3, 4)
	wantPart(t, impatient.want(504, "POST /v1/log", "v", "Idempotency-Key", "unsure"), `"id":"unsure"`, `"may_be_logged":`)
	c.Kill()
	check(t, f.wantOfAll(503))
}
