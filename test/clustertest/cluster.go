// Package clustertest makes real clusters on loopback for tests, and runs their
// nodes as coold processes. Everything is stopped when the test ends.
//
// A test package that starts processes must call [Main] from its TestMain.
//
// It serves the project's own tests and benchmarks, and is not a public API.
package clustertest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/cool-bft/cool/internal/config"
)

// Patience is how long a test waits for a condition before it fails. It is no
// measure of speed: only a broken cluster reaches it.
const Patience = 90 * time.Second

// Cluster is a cluster's folder, and the processes that run from it.
type Cluster struct {
	Dir    string
	Config *config.Cluster
	Env    []string // added to the environment of processes
	Coold  string   // if set, the path of the daemon that Start runs

	NodesIn string // if set, the folder that has the nodes' folders, in place of Dir

	tb        testing.TB
	mu        sync.Mutex
	processes map[int]*Process
}

// New writes a cluster with free ports. It starts nothing.
func New(tb testing.TB, options config.InitOptions) *Cluster {
	tb.Helper()
	if options.Addresses == nil {
		options.BasePort = Ports(tb)
	}
	dir := tb.TempDir()
	cluster, err := config.Init(dir, options)
	if err != nil {
		tb.Fatal(err)
	}
	return newCluster(tb, dir, cluster)
}

// Open is [New] for a cluster that has been written to dir already.
func Open(tb testing.TB, dir string) *Cluster {
	tb.Helper()
	cluster, err := config.ReadCluster(filepath.Join(dir, config.ClusterFileName))
	if err != nil {
		tb.Fatal(err)
	}
	return newCluster(tb, dir, cluster)
}

func newCluster(tb testing.TB, dir string, cluster *config.Cluster) *Cluster {
	c := &Cluster{Dir: dir, Config: cluster, tb: tb, processes: map[int]*Process{}}
	tb.Cleanup(c.cleanUp)
	return c
}

// NodeDir returns a node's folder.
func (c *Cluster) NodeDir(node int) string { return config.NodeDir(cmp.Or(c.NodesIn, c.Dir), node) }

// Nodes returns the given nodes, or all if there are none.
func (c *Cluster) Nodes(nodes ...int) []int {
	if len(nodes) > 0 {
		return nodes
	}
	return c.Config.IDs()
}

// Range returns the numbers first to last.
func Range(first, last int) []int {
	var numbers []int
	for i := first; i <= last; i++ {
		numbers = append(numbers, i)
	}
	return numbers
}

// Eventually waits until check returns nil, and otherwise fails with its last error.
func Eventually(tb testing.TB, check func() error) {
	tb.Helper()
	deadline := time.Now().Add(Patience)
	for wait := time.Millisecond; ; wait = min(2*wait, 100*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			tb.Fatalf("still after %v: %v", Patience, err)
		}
		time.Sleep(wait)
	}
}

// Context ends with the test, or after [Patience].
func Context(tb testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(tb.Context(), Patience)
	tb.Cleanup(cancel)
	return ctx
}

// WaitLinked waits until the given nodes, or all, have every link among them.
func (c *Cluster) WaitLinked(nodes ...int) {
	c.tb.Helper()
	nodes = c.Nodes(nodes...)
	for _, node := range nodes {
		Eventually(c.tb, func() error {
			series, err := c.Scrape(node)
			for _, peer := range nodes {
				if up, linked := series[fmt.Sprintf(`cool_link_up{peer="%d"}`, peer)]; linked && up != 1 {
					return fmt.Errorf("node %d has no link to node %d", node, peer)
				}
			}
			return err
		})
	}
}

var httpClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: Patience}

// HTTP gets a path from a node. Any status but 200 is an error that holds the body.
func (c *Cluster) HTTP(node int, path string) (string, error) {
	entry, _ := c.Config.Node(node)
	url := "http://" + entry.HTTP + path
	req, err := http.NewRequestWithContext(c.tb.Context(), http.MethodGet, url, http.NoBody)
	if err != nil {
		return "", err
	}
	resp, err := httpClient.Do(req)
	if err != nil {
		return "", err
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", url, resp.Status, body)
	}
	return string(body), err
}

// Scrape returns a node's metrics by series, such as `cool_link_up{peer="2"}`.
func (c *Cluster) Scrape(node int) (map[string]float64, error) {
	text, err := c.HTTP(node, "/metrics")
	if err != nil {
		return nil, err
	}
	series := map[string]float64{}
	decoder := expfmt.SampleDecoder{
		Dec:  expfmt.NewDecoder(strings.NewReader(text), expfmt.NewFormat(expfmt.TypeTextPlain)),
		Opts: &expfmt.DecodeOptions{},
	}
	for {
		var samples model.Vector
		if err := decoder.Decode(&samples); errors.Is(err, io.EOF) {
			return series, nil
		} else if err != nil {
			return nil, err
		}
		for _, sample := range samples {
			series[sample.Metric.String()] = float64(sample.Value)
		}
	}
}

// Metric returns the sum of one series over the given nodes, or all.
func (c *Cluster) Metric(name string, nodes ...int) float64 {
	c.tb.Helper()
	var sum float64
	for _, node := range c.Nodes(nodes...) {
		series, err := c.Scrape(node)
		value, ok := series[name]
		if !ok {
			c.tb.Fatalf("node %d has no series %s (error: %v)", node, name, err)
		}
		sum += value
	}
	return sum
}
