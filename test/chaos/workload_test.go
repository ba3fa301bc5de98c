//go:build unix

package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/test/hostile"
)

// clientPatience ends a client's wait. Under faults any call may fail, so errors
// are ignored, and only what clients were told is recorded.
const clientPatience = 8 * time.Second

// attempt is the clients of one instance.
type attempt struct {
	*run
	*connections // as they were when it began
	ctx          context.Context
	random       *rand.Rand
	id           names.ID
	size         int
	clients      sync.WaitGroup
}

// scripts are the ways in which an instance is used, each as often as it is listed.
var scripts = []func(*attempt){
	(*attempt).unanimous, (*attempt).unanimous, (*attempt).race, (*attempt).race,
	(*attempt).camps, (*attempt).camps, (*attempt).camps, (*attempt).tampered, (*attempt).few,
	(*attempt).secondThoughts, (*attempt).broadcast, (*attempt).broadcast,
}

func (r *run) runInstance(number int) {
	ctx, cancel := context.WithTimeout(r.t.Context(), clientPatience)
	defer cancel()
	a := &attempt{
		run: r, connections: r.connections.Load(), ctx: ctx,
		random: rand.New(rand.NewPCG(r.seed, uint64(number))), id: names.ID{Name: fmt.Sprint("chaos/", number)},
	}
	// A few values are large enough for the bulk stream and for files of their own.
	odds := 40
	if r.badDisks {
		odds = 10
	}
	if a.size = a.random.IntN(1 << a.random.IntN(13)); a.random.IntN(odds) == 0 {
		a.size = a.random.IntN(400 << 10)
	}
	scripts[a.random.IntN(len(scripts))](a)
	a.clients.Wait()
	if result, err := a.client.Get(ctx, a.id.Name, client.Leader(a.id.Leader), client.Wait()); err == nil {
		r.history.told(a.id, 0, believed(result, result.Value))
	}
	if !r.retention.KeepsAll() {
		a.revisit()
		a.clients.Wait()
	}
}

func believed(result client.Result, value []byte) verdict {
	switch result.Outcome {
	case client.Expired:
		return expiredValue(result.Size)
	case client.Value:
		return decided(value)
	case client.NoAgreement:
		return noAgreement
	default:
		return verdict{}
	}
}

// value returns a new proposal. Half of them differ from the first in one byte,
// so that most of their symbols are equal.
func (a *attempt) value() []byte {
	value := randomValue(rand.New(rand.NewPCG(a.seed, uint64(a.size))), a.size)
	if a.size == 0 || a.random.IntN(2) == 0 {
		value = randomValue(a.random, a.size+a.random.IntN(2))
	} else {
		value[a.random.IntN(a.size)] = byte(a.random.Uint32())
	}
	a.history.propose(a.id, value)
	return value
}

func (a *attempt) shuffledHonest() []int {
	nodes := slices.Clone(a.honest)
	a.random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	return nodes
}

func (a *attempt) record(value []byte, result client.Result, err error) {
	if err == nil {
		v := believed(result, value)
		v.other = result.Outcome == client.Value && !result.Same
		a.history.told(a.id, 0, v)
	}
}

// toAll proposes through package client.
func (a *attempt) toAll(value []byte) {
	a.clients.Go(func() {
		result, err := a.client.Propose(a.ctx, a.id.Name, value)
		a.record(value, result, err)
	})
}

// toEach gives a value to honest nodes one by one, and records each one's word.
func (a *attempt) toEach(value []byte, nodes ...int) {
	for _, node := range nodes {
		a.clients.Go(func() {
			_ = a.remotes[node].propose(a.ctx, a.id, value, func(v verdict) {
				a.history.stored(a.id, node)
				a.history.told(a.id, node, v)
			})
		})
	}
}

// tellLiars lets the hostile members know the values in play.
func (a *attempt) tellLiars(values ...[]byte) {
	if len(a.liars) == 0 {
		return
	}
	for _, value := range values {
		a.clients.Go(func() {
			ctx, cancel := context.WithTimeout(a.ctx, time.Second)
			defer cancel()
			_, _ = a.client.Propose(ctx, a.id.Name, value, client.Nodes(a.liars...), client.NoWait())
		})
	}
}

func (a *attempt) unanimous() { a.toAll(a.value()) }

func (a *attempt) race() {
	a.toAll(a.value())
	a.toAll(a.value())
}

func (a *attempt) camps() { a.divide(1 + a.random.IntN(len(a.honest)-1)) }

func (a *attempt) tampered() { a.divide(1) }

func (a *attempt) divide(size int) {
	nodes, first, second := a.shuffledHonest(), a.value(), a.value()
	a.tellLiars(second, first)
	a.toEach(first, nodes[:size]...)
	a.toEach(second, nodes[size:]...)
}

// few leaves some honest members without an input.
func (a *attempt) few() {
	value := a.value()
	a.tellLiars(value)
	a.toEach(value, a.shuffledHonest()[:1+a.random.IntN(len(a.honest)-1)]...)
}

// secondThoughts offers another value later, perhaps after a restart.
func (a *attempt) secondThoughts() {
	first := a.value()
	a.tellLiars(first)
	a.toEach(first, a.shuffledHonest()[a.random.IntN(2):]...)
	time.Sleep(time.Duration(a.random.Int64N(int64(clientPatience / 2))))
	a.toEach(a.value(), a.honest...)
}

func (a *attempt) broadcast() {
	a.id.Leader = 1 + a.random.IntN(len(a.Config.Nodes))
	value := a.value()
	if slices.Contains(a.liars, a.id.Leader) {
		a.history.propose(a.id, hostile.Forge(value))
		a.clients.Go(func() { _, _ = a.client.Expect(a.ctx, a.id.Name, client.Leader(a.id.Leader)) })
	} else {
		a.toEach(a.value(), a.id.Leader)
	}
	a.clients.Go(func() {
		result, err := a.client.Broadcast(a.ctx, a.id.Leader, a.id.Name, value)
		a.record(value, result, err)
	})
}
