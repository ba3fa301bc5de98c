package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
)

func hasRetention(n client.NodeStatus) bool {
	return n.Retention != nil && (n.Retention.Age > 0 || n.Retention.Size > 0)
}

func hasDeleted(n client.NodeStatus) bool {
	return n.Retention != nil && (n.Retention.Expired > 0 || n.Retention.FirstIndex > 1)
}

// printRetention prints nothing for a cluster that keeps everything.
func (h health) printRetention(out *stream) {
	if !slices.ContainsFunc(h.nodes, hasRetention) && !slices.ContainsFunc(h.nodes, hasDeleted) {
		return
	}
	rows := [][]string{{"NODE", "RETAINS", "KEPT VALUES", "KEPT LOG", "EXPIRED", "OVERDUE", "FIRST INDEX"}}
	for _, n := range h.nodes {
		r := n.Retention
		if r == nil {
			continue
		}
		values, log := "all", "all"
		if hasRetention(n) {
			values, log = humanize.IBytes(uint64(r.ValueBytes)), humanize.IBytes(uint64(r.LogBytes))
		}
		rows = append(rows, []string{
			strconv.Itoa(n.Node), showRetention(r), values, log, humanize.Comma(r.Expired), humanize.Comma(r.Overdue), showCount(r.FirstIndex),
		})
	}
	out.printf("\n")
	out.table(rows)
}

func showRetention(r *client.RetentionStatus) string {
	var bounds []string
	if r.Age > 0 {
		bounds = append(bounds, config.FormatAge(r.Age))
	}
	if r.Size > 0 {
		bounds = append(bounds, config.FormatSize(r.Size))
	}
	return cmp.Or(strings.Join(bounds, ", "), "everything")
}

// retentionNotes explains a retention that cannot take effect.
func (h health) retentionNotes() []string {
	var with, without []int
	for _, n := range h.nodes[:h.cluster.Members] {
		if hasRetention(n) {
			with = append(with, n.Node)
		} else if n.Err == nil {
			without = append(without, n.Node)
		}
	}
	needed := 2*h.cluster.Faults + 1
	if with == nil || h.cluster.Members-len(without) >= needed {
		return nil
	}
	return []string{fmt.Sprintf("No value is deleted until %d members have a retention, and %s none.", needed, agree(without, "has", "have"))}
}

type retentionJSON struct {
	AgeSeconds float64 `json:"age_seconds"`
	Size       int64   `json:"size"`
	ValueBytes int64   `json:"value_bytes"`
	LogBytes   int64   `json:"log_bytes"`
	Expired    int64   `json:"expired"`
	Overdue    int64   `json:"overdue"`
	FirstIndex uint64  `json:"first_index"`
}

func retentionOf(r *client.RetentionStatus) *retentionJSON {
	if r == nil {
		return nil
	}
	return &retentionJSON{r.Age.Seconds(), r.Size, r.ValueBytes, r.LogBytes, r.Expired, r.Overdue, r.FirstIndex}
}
