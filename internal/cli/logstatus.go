package cli

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/words"
)

// logSummary is what t+1 members say of the log.
type logSummary struct {
	LastIndex       uint64 `json:"last_index"`
	CheckpointIndex uint64 `json:"checkpoint_index"`
	Excluded        []int  `json:"excluded"`
	Application     string `json:"application,omitempty"`
}

// membersWith returns the members whose word on the log passes a test.
func (h health) membersWith(test func(*client.LogStatus) bool) (ids []int) {
	for _, n := range h.nodes[:h.cluster.Members] {
		if n.Log != nil && test(n.Log) {
			ids = append(ids, n.Node)
		}
	}
	return ids
}

// logSummary returns nil if too few members have said anything of the log.
func (h health) logSummary() *logSummary {
	var indexes, checkpoints []uint64
	t, summary := h.cluster.Faults, &logSummary{Excluded: []int{}}
	for _, n := range h.nodes[:h.cluster.Members] {
		if len(h.excluders(n.Node)) > t {
			summary.Excluded = append(summary.Excluded, n.Node)
		}
		if n.Log == nil {
			continue
		}
		indexes, checkpoints = append(indexes, n.Log.LastIndex), append(checkpoints, n.Log.CheckpointIndex)
		if len(h.membersWith(func(l *client.LogStatus) bool { return l.Application == n.Log.Application })) > t {
			summary.Application = n.Log.Application
		}
	}
	if len(indexes) <= t {
		return nil
	}
	slices.Sort(indexes)
	slices.Sort(checkpoints)
	summary.LastIndex, summary.CheckpointIndex = indexes[len(indexes)-1-t], checkpoints[len(checkpoints)-1-t]
	return summary
}

func (h health) excluders(member int) []int {
	return h.membersWith(func(l *client.LogStatus) bool { return slices.Contains(l.Excluded, member) })
}

func showCount(count uint64) string { return humanize.BigComma(new(big.Int).SetUint64(count)) }

func (h health) printLog(out *stream) {
	rows := [][]string{{"NODE", "LOG INDEX", "LAG", "PENDING", "CHECKPOINT", "EXCLUDED"}}
	for _, n := range h.nodes {
		if l := n.Log; l != nil {
			rows = append(rows, []string{
				strconv.Itoa(n.Node), showCount(l.LastIndex), showCount(l.Lag), showCount(l.Pending),
				showCount(l.CheckpointIndex), cmp.Or(words.Ranges(l.Excluded), "none"),
			})
		}
	}
	if len(rows) == 1 {
		return
	}
	out.printf("\n")
	if s := h.logSummary(); s != nil {
		text := "no checkpoint yet"
		if s.CheckpointIndex > 0 {
			text = "checkpoint at " + showCount(s.CheckpointIndex)
		}
		if s.Application != "" {
			text += ", application " + s.Application
		}
		out.printf("log: last index %s, %s\n", showCount(s.LastIndex), text)
	}
	out.table(rows)
}

func (h health) logNotes() (notes []string) {
	for _, n := range h.nodes {
		if by := h.excluders(n.Node); by != nil {
			notes = append(notes, fmt.Sprintf("Node %d is excluded from the log's rounds, %s. It is readmitted once it takes part again.", n.Node, h.byWordOf(by)))
		}
		if n.Log == nil {
			continue
		}
		switch l := n.Log; {
		case l.Repairing:
			notes = append(notes, fmt.Sprintf("Node %d has diverged: its state differs from the agreed checkpoint, and is being replaced.", n.Node))
		case l.Divergences > 0:
			times := map[bool]string{true: "once", false: showCount(l.Divergences) + " times"}[l.Divergences == 1]
			notes = append(notes, fmt.Sprintf("Node %d has diverged %s since it started, and was repaired from a checkpoint. Check its hardware and its build.", n.Node, times))
		}
		if n.Log.Missing > 0 {
			notes = append(notes, fmt.Sprintf("Node %d started from a checkpoint, and has yet to fetch %s of the earlier entries.", n.Node, showCount(n.Log.Missing)))
		}
	}
	if by := h.membersWith(func(l *client.LogStatus) bool { return l.Nondeterministic }); by != nil {
		notes = append(notes, fmt.Sprintf("The application is not deterministic: the members' states differed at the last checkpoint, %s. "+
			"Make it depend on nothing but the entries.", h.byWordOf(by)))
	}
	return append(notes, h.upgradeNotes()...)
}

// upgradeNotes names the members without the log, by their own word or else by that of t+1.
func (h health) upgradeNotes() []string {
	var lacking []int
	for _, n := range h.nodes[:h.cluster.Members] {
		by := h.membersWith(func(l *client.LogStatus) bool { return slices.Contains(l.WithoutLog, n.Node) })
		if n.Log == nil && (n.Err == nil || len(by) > h.cluster.Faults) {
			lacking = append(lacking, n.Node)
		}
	}
	if lacking == nil {
		return nil
	}
	effect := "The log counts such a member as down until it is upgraded."
	if len(lacking) > h.cluster.Faults {
		effect = fmt.Sprintf("Appends wait until %d of the %d members have been upgraded.", h.cluster.Members-h.cluster.Faults, h.cluster.Members)
	}
	return []string{capital(agree(lacking, "runs", "run")) + " a release without the log. " + effect}
}

type logStatusJSON struct {
	LastIndex        uint64 `json:"last_index"`
	Round            uint64 `json:"round"`
	Lag              uint64 `json:"lag"`
	Pending          uint64 `json:"pending"`
	Excluded         []int  `json:"excluded"`
	WithoutLog       []int  `json:"without_log"`
	Application      string `json:"application,omitempty"`
	CheckpointIndex  uint64 `json:"checkpoint_index"`
	Missing          uint64 `json:"missing"`
	Divergences      uint64 `json:"divergences"`
	Repairing        bool   `json:"repairing"`
	Nondeterministic bool   `json:"nondeterministic"`
}

func logStatusOf(l *client.LogStatus) *logStatusJSON {
	if l == nil {
		return nil
	}
	out := logStatusJSON(*l)
	out.Excluded, out.WithoutLog = append([]int{}, l.Excluded...), append([]int{}, l.WithoutLog...)
	return &out
}
