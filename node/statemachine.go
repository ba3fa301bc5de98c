package node

import (
	"errors"
	"fmt"
	"io"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/entry"
)

// Entry is an entry of the ordered log.
type Entry struct {
	Index  uint64 // from 1, with no gaps
	Round  uint64 // the log grows in rounds, each of which can add many entries
	Member int    // the member that put it in the log. Nothing proves who wrote it, and a faulty member can add its own.
	ID     string // chosen by its writer
	Value  []byte // must not be changed; copy what you keep, as it shares memory with its whole batch
}

// StateMachine is a program's state, which every node keeps the same by applying the log to it.
//
// It must be deterministic: its results and its snapshots may depend on nothing but the
// entries so far. Time, random numbers and the order of a map's keys are the usual mistakes.
//
// It must be in its first state when it is given to [Start], also after a restart. The node
// then restores the latest checkpoint and applies the entries after it, so each entry takes
// effect in the state exactly once. An effect outside the state can happen again, or be skipped
// at a node that is far behind.
//
// The node makes one call at a time. While a call is slow, the node's clients wait, and once
// more than t members are slow, so does the log. An error or a panic stops the node: see [Node.Done].
type StateMachine interface {
	// Apply applies the next entry, and returns its result for the client, of at most 1 MiB.
	// An entry that makes no sense must get a result that says so, and not an error, or one
	// faulty client or member could stop every node.
	Apply(e Entry) (result []byte, err error)
	// Snapshot writes the whole state. Equal states must give equal bytes.
	Snapshot(w io.Writer) error
	// Restore replaces the whole state with one that Snapshot wrote, at this node or another.
	// It can be called at any time.
	Restore(r io.Reader) error
}

// Querier is a [StateMachine] that also answers reads, which clients make with
// [github.com/cool-bft/cool/client.Client.Query]. A read adds nothing to the log.
type Querier interface {
	// Query must be deterministic, and must not change the state. Its error goes to the client.
	Query(query []byte) (result []byte, err error)
}

// noState is the state machine of plain coold.
type noState struct{}

func (noState) Apply(Entry) ([]byte, error) { return nil, nil }
func (noState) Snapshot(io.Writer) error    { return nil }
func (noState) Restore(io.Reader) error     { return nil }

// newMachine checks that a program's state machine is the one that the cluster runs.
func newMachine(cluster *config.Cluster, o Options) (*engine.Machine, error) {
	machine := o.StateMachine
	switch named := cluster.Log.Application; {
	case (machine == nil) != (o.Application == ""):
		return nil, errors.New("the options need both an Application and a StateMachine, or neither")
	case named != o.Application && o.Application == "":
		return nil, fmt.Errorf("%s names the application %q, and this program has no state machine; run the node with that application",
			config.ClusterFileName, named)
	case named != o.Application:
		return nil, fmt.Errorf("this program is the application %q, and %s names %q; create the cluster with `coolctl init --application %s`",
			o.Application, config.ClusterFileName, named, o.Application)
	case machine == nil:
		machine = noState{}
	}
	calls := engine.StateMachine{
		Apply: func(e entry.Entry) ([]byte, error) { return machine.Apply(Entry(e)) }, Snapshot: machine.Snapshot, Restore: machine.Restore,
	}
	if querier, answers := machine.(Querier); answers {
		calls.Query = querier.Query
	}
	return engine.NewMachine(calls)
}
