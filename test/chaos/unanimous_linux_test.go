package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/compare"
	"github.com/cool-bft/cool/test/hostile"
)

// A row shows nothing unless the member has acted. It begins these by itself, and
// those when it hears of a proposal.
const (
	unprompted = hostile.Floods | hostile.IndirectFloods | hostile.FalseLists
	prompted   = hostile.SayNoInput | hostile.Flatter | hostile.FalseExpiry
)

// unanimousRows has each behaviour alone. "No input" is what turns a delay into no
// agreement, so the floods come with that too.
func unanimousRows() (rows []row) {
	add := func(name string, b hostile.Behaviour) {
		rows = append(rows, row{name: "unanimous," + name, run: func(t *testing.T) { unanimousUnder(t, b) }})
	}
	for _, b := range hostile.AgainstNames.Each() {
		add(b.String(), b)
	}
	for _, b := range []hostile.Behaviour{hostile.AskParked, hostile.LargeToOne, hostile.FloodGets} {
		add(b.String()+",no-input", b|hostile.SayNoInput)
	}
	add("all-that-keep-links", hostile.AgainstNames&^hostile.Disconnecting)
	add("all-at-once", hostile.AgainstNames)
	return rows
}

func unanimousUnder(t *testing.T, b hostile.Behaviour) {
	options := fourNodes
	if b&(hostile.AskParked|hostile.LargeToOne) != 0 {
		// With the defaults, a broadcast takes a minute to be parked or to end.
		options.InputWait, options.RoundTimeout = time.Second, 100*time.Millisecond
	}
	if b&^hostile.SayNoInput == hostile.AskParked {
		// The quota must stay full, so it must be quick to fill and seldom freed.
		options.InputWait, options.Limits = 2*time.Second, config.Limits{MaxValue: largeValues.size, UnsolicitedBytes: largeValues.size}
	}
	w, random := newWorld(t, options, 4), rand.New(rand.NewPCG(1, uint64(b)))
	w.Up(w.honest...)
	w.agree("before", randomValue(random, smallValues.size))
	w.misbehave(hostile.Options{Behaviour: b})
	if b&(hostile.Malformed|hostile.RemakeLinks) == 0 {
		w.awaitLinks()
	}
	// With all at once, the behaviours share the member's streams and can hold each other up.
	required := b
	if len(b.Each()) > 2 {
		required = hostile.AskParked
	}
	w.awaitActs(required & unprompted)

	var latencies []float64
	for began := time.Now(); time.Since(began) < length(4*time.Second, 1500*time.Millisecond); {
		name, value := fmt.Sprint("small/", len(latencies)), randomValue(random, smallValues.size)
		if b&hostile.LyingLeader == b {
			// A leader can lie only about a value that it was given.
			_, err := w.client.Broadcast(clustertest.Context(t), w.liars[0], name, value, client.NoWait())
			must(t, err)
		}
		latencies = append(latencies, 1000*seconds(func() {
			w.wantDecided(name, func(ctx context.Context) (client.Result, error) { return w.client.Propose(ctx, name, value) })
		}))
	}
	for _, leader := range w.honest {
		name, value := fmt.Sprint("large/", leader), randomValue(random, largeValues.size)
		w.wantDecided(name, func(ctx context.Context) (client.Result, error) { return w.client.Propose(ctx, name, value) })
		w.wantDecided(fmt.Sprint("the broadcast of node ", leader), func(ctx context.Context) (client.Result, error) {
			return w.client.Broadcast(ctx, leader, "small", value[:smallValues.size])
		})
	}
	w.awaitActs(required & prompted)
	for _, node := range w.honest {
		w.wantBlame(node)
	}
	record(t, figure{Name: "median latency", Value: compare.Median(latencies), Unit: "ms", Remark: fmt.Sprint("of ", len(latencies))})
	record(t, figure{Name: "worst latency", Value: slices.Max(latencies), Unit: "ms", Limit: new(1000.0), EveryTime: true})
}

// wantDecided gives up long before the test's patience, as so slow a result has failed in any case.
func (w *world) wantDecided(what string, propose func(context.Context) (client.Result, error)) {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), 10*time.Second)
	defer cancel()
	if result, err := propose(ctx); err != nil {
		w.t.Fatalf("%s was unanimous, and was not decided: %v", what, err)
	} else if !result.Same {
		w.t.Fatalf("%s was unanimous, and ended in %v", what, result.Outcome)
	}
}
