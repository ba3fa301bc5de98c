package loadgen

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/internal/config"
)

const (
	scrapeTimeout = 5 * time.Second
	maxMetrics    = 16 << 20
	settlePoll    = 50 * time.Millisecond
)

// Traffic is what nodes have sent to each other, in bytes, by their own word.
type Traffic struct {
	Protocol float64 // payload only, and first transmissions only
	Wire     float64 // with TLS, framing and repeats
	active   float64 // instances in memory
}

// Since returns the traffic after an earlier reading of the same nodes.
func (t Traffic) Since(earlier Traffic) Traffic {
	return Traffic{Protocol: t.Protocol - earlier.Protocol, Wire: t.Wire - earlier.Wire}
}

// Reachable returns those of the nodes whose traffic can be read.
func Reachable(ctx context.Context, nodes []config.Node) (reachable []config.Node) {
	failures := make([]error, len(nodes))
	var probes sync.WaitGroup
	for i := range nodes {
		probes.Go(func() { _, failures[i] = ReadTraffic(ctx, nodes[i:i+1]) })
	}
	probes.Wait()
	for i, node := range nodes {
		if failures[i] == nil {
			reachable = append(reachable, node)
		}
	}
	return reachable
}

// ReadTraffic sums the nodes' counters. It fails unless every node answers.
func ReadTraffic(ctx context.Context, nodes []config.Node) (Traffic, error) {
	each := make([]Traffic, len(nodes))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(32)
	for i, node := range nodes {
		group.Go(func() error {
			sums, err := Scrape(ctx, node.HTTP)
			if err != nil {
				return fmt.Errorf("node %d: %w", node.ID, err)
			}
			wire, ok := sums["cool_wire_sent_bytes_total"]
			if !ok {
				return fmt.Errorf("node %d: the metrics at %s are not those of coold", node.ID, node.HTTP)
			}
			each[i] = Traffic{sums["cool_protocol_sent_bytes_total"], wire, sums["cool_instances_active"]}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return Traffic{}, err
	}
	var total Traffic
	for _, t := range each {
		total = Traffic{total.Protocol + t.Protocol, total.Wire + t.Wire, total.active + t.active}
	}
	return total, nil
}

// SettledTraffic is [ReadTraffic] once the nodes are idle, or after patience if
// they stay busy. An operation is confirmed before the slower members end it.
func SettledTraffic(ctx context.Context, nodes []config.Node, patience time.Duration) (Traffic, error) {
	deadline := time.Now().Add(patience)
	var previous Traffic
	for {
		now, err := ReadTraffic(ctx, nodes)
		if err != nil || now == previous && now.active == 0 || time.Now().After(deadline) {
			return now, err
		}
		previous = now
		time.Sleep(settlePoll)
	}
}

// Nodes are reached directly, as they are by gRPC, whatever HTTP_PROXY says.
var scraper = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true, DisableCompression: true},
	Timeout:       scrapeTimeout,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Scrape returns the counters and gauges at an address, each summed over its labels.
func Scrape(ctx context.Context, address string) (map[string]float64, error) {
	url := "http://" + address + "/metrics"
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return nil, err
	}
	response, err := scraper.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: HTTP status %d", url, response.StatusCode)
	}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(io.LimitReader(response.Body, maxMetrics))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", url, err)
	}
	sums := map[string]float64{}
	for name, family := range families {
		for _, series := range family.GetMetric() {
			sums[name] += series.GetCounter().GetValue() + series.GetGauge().GetValue()
		}
	}
	return sums, nil
}
