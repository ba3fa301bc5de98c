//go:build unix

package chaos

import (
	"bytes"
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/hostile"
)

// appendUntilActs appends until every hostile member has done each of the behaviours, and
// returns the values by their indexes.
func (w *world) appendUntilActs(b hostile.Behaviour) map[uint64][]byte {
	w.t.Helper()
	values := map[uint64][]byte{}
	clustertest.Eventually(w.t, func() error {
		if b&hostile.Censor != 0 && w.lacksActs(hostile.Censor) != nil {
			w.client.Close()
			w.openClient() // a new client chooses its carrier anew
		}
		for range 2 {
			value := fmt.Appendf(nil, "%1000d", len(values))
			appended, err := w.client.Append(clustertest.Context(w.t), value)
			must(w.t, err)
			if len(appended.Result) > 0 || appended.ResultLost || values[appended.Index] != nil {
				w.t.Fatalf("plain coold gave %+v", appended)
			}
			values[appended.Index] = value
		}
		return w.lacksActs(b)
	})
	return values
}

// wantLogged requires one log at all honest nodes, with each value at its index and nowhere else.
func (w *world) wantLogged(values map[uint64][]byte) {
	w.t.Helper()
	var log []client.LogEntry
	copies := map[string]int{}
	for e, err := range w.client.Log(clustertest.Context(w.t), client.LogOptions{}) {
		must(w.t, err)
		log = append(log, e)
		copies[string(e.Value)]++
	}
	for index, value := range values {
		if index > uint64(len(log)) || !bytes.Equal(log[index-1].Value, value) || copies[string(value)] != 1 {
			w.t.Fatalf("entry %d of %d is not at its index, or is logged %d times", index, len(log), copies[string(value)])
		}
	}
	for _, node := range w.honest {
		must(w.t, compareCopy(w.t.Context(), w.client, node, log))
		w.wantBlame(node)
	}
}

// compareCopy waits for a node that has yet to fetch entries, for as long as it moves.
func compareCopy(ctx context.Context, c *client.Client, node int, want []client.LogEntry) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stuck := time.AfterFunc(clustertest.Patience, cancel)
	defer stuck.Stop()
	next := 0
	for got, err := range c.Log(ctx, client.LogOptions{Node: node, Follow: true, Limit: uint64(len(want))}) {
		if err != nil {
			return fmt.Errorf("node %d gave %d of %d entries: %w", node, next, len(want), err)
		}
		e := want[next]
		if got.Index != uint64(next+1) || !sameEntry(got, e) {
			return fmt.Errorf("node %d has %+v, and t+1 members gave %+v", node, got, e)
		}
		next++
		stuck.Reset(clustertest.Patience)
	}
	if next != len(want) {
		return fmt.Errorf("node %d gave %d of %d entries", node, next, len(want))
	}
	return nil
}

func TestAMemberThatLiesInEveryWayChangesNoEntryOfTheLog(t *testing.T) {
	const lies = hostile.AgainstLog &^ hostile.JustInTime
	w := withLiars(t, config.InitOptions{Nodes: 4, RoundTimeout: 50 * time.Millisecond, MinBandwidth: 1 << 30, Log: config.Log{CheckpointSize: 8 << 10}}, lies)
	// No client names a carrier that is excluded, which this one may be for long.
	w.wantLogged(w.appendUntilActs(lies &^ hostile.Censor))
}
