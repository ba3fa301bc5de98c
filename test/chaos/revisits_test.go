//go:build unix

package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

// What a run with a retention must see of named values.
const (
	expiredByClient = "values expired by package client"
	expiredByNode   = "by one honest node"
	lateForExpired  = "proposals for expired names"
)

// revisit goes back to an instance that has ended, to read it or to try to decide it again.
func (a *attempt) revisit() {
	var ok bool
	if a.id, ok = a.history.pickEnded(a.random); !ok {
		return
	}
	node, value := a.shuffledHonest()[0], fmt.Append(nil, "too late ", a.random.Uint64())
	note := func(node int, v verdict, sign string) {
		if a.history.told(a.id, node, v); v.expired {
			a.signs.add(sign)
		}
	}
	switch kind := a.random.IntN(3); {
	case kind == 0:
		if v, err := a.remotes[node].read(a.ctx, &coolv1.GetRequest{Instance: instanceOf(a.id)}); err == nil {
			note(node, v, expiredByNode)
		}
	case kind == 1, a.id.Leader != 0:
		if result, err := a.client.Get(a.ctx, a.id.Name, client.Leader(a.id.Leader)); err == nil {
			note(0, believed(result, result.Value), expiredByClient)
		}
	default:
		a.history.proposeTooLate(a.id, value)
		a.tellLiars(value)
		for _, node := range a.honest {
			a.clients.Go(func() {
				_ = a.remotes[node].propose(a.ctx, a.id, value, func(v verdict) { note(node, v, lateForExpired) })
			})
		}
	}
}

// decide has the cluster decide a value of the operator's, under as many names as that takes.
func (r *run) decide(size int) (id names.ID, decided bool) {
	decided = r.await(unfinished, func() error {
		r.marks++
		id = names.ID{Name: fmt.Sprint("operator/", r.marks)}
		value := randomValue(rand.New(rand.NewPCG(r.seed, uint64(r.marks))), size)
		ctx, cancel := context.WithTimeout(r.t.Context(), clientPatience)
		defer cancel()
		r.history.propose(id, value)
		result, err := r.client.Propose(ctx, id.Name, value)
		if (&attempt{run: r, id: id}).record(value, result, err); err == nil && !result.Same {
			err = fmt.Errorf("%v ended in %v", id, result.Outcome)
		}
		return err
	})
	return id, decided
}

func (r *run) fillValues(size int) {
	for ; size > 0; size -= smallSize / 4 {
		r.decide(min(size, smallSize/4))
	}
}

// outlastValues waits until a value has been decided and deleted without a node, which must
// later learn that by itself.
func (r *run) outlastValues(node int) (rejoins func()) {
	id, _ := r.decide(100 << 10)
	for _, other := range r.honest {
		if other != node {
			r.awaitRecord(other, r.remotes[other], id, true)
		}
	}
	return func() {
		if r.awaitRecord(node, r.remotes[node], id, true) {
			r.signs.add("returns after a deletion")
		}
	}
}

// learnsValues requires that a learner gets a new outcome, and gives old ones as the members do.
func (r *run) learnsValues(learner int, at remote) {
	id, _ := r.decide(100 << 10)
	r.awaitRecord(learner, at, id, false)
	random := rand.New(rand.NewPCG(r.seed, uint64(r.marks)))
	for range 20 {
		if id, ok := r.history.pickEnded(random); ok && len(r.violations) == 0 {
			v, err := at.get(r.t.Context(), id)
			if r.history.told(id, learner, v); err != nil {
				r.flag(unfinished, "%v: the learner gives no outcome: %v", id, err)
			}
		}
	}
}

// awaitRecord waits until a node has an outcome, or its expiry. Unlike a Get, it does not
// prompt the node to fetch it.
func (r *run) awaitRecord(node int, at remote, id names.ID, expired bool) bool {
	return r.await(unfinished, func() error {
		record, err := at.Inspect(clustertest.Context(r.t), &coolv1.InspectRequest{Instance: instanceOf(id)})
		switch v := verdictOf(record, nil); {
		case v.expired:
			r.history.told(id, node, v)
		case expired, v.outcome != coolcore.Value:
			return fmt.Errorf("%v: node %d has %v, and the error %v", id, node, record, err) //nolint:errorlint // it may be nil
		}
		return nil
	})
}

// valuesLeft returns why a node's decided values have not all gone. Its files are those of inputs that
// have no outcome.
func (r *run) valuesLeft(node int) error {
	status := r.status(node)
	if files := r.dataFiles(node, "values/*/*"); status.GetRetention().GetKeptBytes() > 0 || uint64(len(files)) > status.GetUnfinished() {
		return fmt.Errorf("node %d has %v, and %d files for %d unfinished instances", node, status.GetRetention(), len(files), status.GetUnfinished())
	}
	return nil
}
