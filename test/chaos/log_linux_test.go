package chaos

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/compare"
	"github.com/cool-bft/cool/test/hostile"
)

// logRows has each behaviour against the log alone, and then all at once.
func logRows() (rows []row) {
	if *releaseDir != "" {
		return nil // the release has no log
	}
	add := func(name string, b hostile.Behaviour) {
		rows = append(rows, row{name: "log," + name, run: func(t *testing.T) { logUnder(t, b) }})
	}
	for _, b := range hostile.AgainstLog.Each() {
		add(b.String(), b)
	}
	add("all-at-once", hostile.AgainstLog)
	return rows
}

func logUnder(t *testing.T, b hostile.Behaviour) {
	const liar = 4
	w := newWorld(t, config.InitOptions{Nodes: 4, RoundTimeout: 500 * time.Millisecond, MinBandwidth: 1 << 30, Log: config.Log{CheckpointSize: 8 << 10}}, liar)
	w.Up(w.honest...)
	w.misbehave(hostile.Options{Behaviour: b})
	w.awaitLinks()
	values := w.appendUntilActs(b)

	var appends, proposals []float64
	for began := time.Now(); time.Since(began) < 4*time.Second; {
		value := fmt.Appendf(nil, "%1024d", len(appends))
		appends = append(appends, 1000*seconds(func() {
			ctx, cancel := context.WithTimeout(t.Context(), clustertest.Patience)
			defer cancel()
			appended, err := w.client.Append(ctx, value)
			must(t, err)
			values[appended.Index] = value
		}))
		proposals = append(proposals, 1000*seconds(func() { w.agree(fmt.Sprint(len(appends)), value) }))
	}
	w.wantLogged(values)
	if b == hostile.FollowLog || b == hostile.JustInTime {
		none(t, "exclusions of the member", float64(strings.Count(w.Log(1), "goes on without its batches")))
	}
	record(t, figure{Name: "median append", Value: compare.Median(appends), Unit: "ms", Remark: fmt.Sprint("of ", len(appends))})
	atMost(t, "worst append", slices.Max(appends), 5000, "ms")
	atMost(t, "worst named proposal", slices.Max(proposals), 1000, "ms")
	atMost(t, "peak memory", w.memory("VmHWM"), 512, "MiB")
}
