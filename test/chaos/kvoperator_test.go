//go:build unix

package chaos

import (
	"context"
	"fmt"
	"strings"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

// put has the operator write an entry of some size, as one more client in the history. It returns its index.
func (r *kvRun) put(size int) (index uint64) {
	c := &kvClient{Client: r.client, number: kvClients, history: r.operations}
	r.await(stalled, func() error {
		r.marks++
		ctx, cancel := context.WithTimeout(r.t.Context(), clientPatience)
		defer cancel()
		o := r.operations.addAlone(c.number, command{Op: "put", Key: "operator", Value: fmt.Sprint("mark", r.marks), padding: size})
		appended, err := c.Append(ctx, o.entry())
		c.wrote(o, appended, err)
		index = appended.Index
		return err
	})
	return index
}

func (r *kvRun) fillLog(size int) {
	for ; size > 0; size -= smallSize / 4 {
		r.put(min(size, smallSize/4))
	}
}

// outlastLog waits until an entry has been logged and deleted without a node, which must then
// go on from a checkpoint.
func (r *kvRun) outlastLog(node int) (rejoins func()) {
	index := r.put(1)
	for _, other := range r.honest {
		if other != node {
			r.await(unbounded, func() error {
				r.put(smallSize / 4) // the entry goes only behind the next checkpoint
				return r.keepsFrom(other, index)
			})
		}
	}
	return func() {
		if r.awaitApplied(node, r.remotes[node], r.put(1)) {
			r.signs.add("returns after a deletion")
		}
	}
}

// keepsFrom returns an error while a node has an entry.
func (r *kvRun) keepsFrom(node int, index uint64) error {
	if log := r.status(node).GetLog(); log.GetFirstIndex() <= index {
		return fmt.Errorf("node %d keeps entry %d: %v", node, index, log)
	}
	return nil
}

// learnsLog requires that a learner comes to the members' state.
func (r *kvRun) learnsLog(learner int, at remote) {
	if !r.awaitApplied(learner, at, r.put(1)) {
		return
	}
	// A put of the operator's that had timed out may be logged later, so any of its values will do.
	if got, err := at.query(clustertest.Context(r.t), []byte("operator")); err != nil || !strings.HasPrefix(string(got), "mark") {
		r.flag(wrongAnswer, "the learner has %.20q for the operator's key, and the error %v", got, err)
	}
}

func (r *kvRun) awaitApplied(node int, at remote, index uint64) bool {
	return r.await(stalled, func() error {
		status, err := at.Status(clustertest.Context(r.t), new(coolv1.StatusRequest))
		if err == nil && status.GetLog().GetLastIndex() < index {
			err = fmt.Errorf("node %d lacks entry %d: %v", node, index, status.GetLog())
		}
		return err
	})
}
