// Package node runs one node of a COOL cluster inside a Go program. The daemon coold is a thin
// wrapper around it.
//
// [Start] runs a node from the folder that coolctl init wrote for it. To build a replicated
// service, give the node a [StateMachine]. Every node then applies the same entries of the
// ordered log, in the same order, to its own copy. The page docs/embedding.md builds such a
// service step by step.
//
// A [Node] has no methods to propose, append or read. Use package
// [github.com/cool-bft/cool/client] for those, because it compares the answers of several
// nodes. The nodes that decide are called members, and a cluster tolerates t faulty ones.
//
// # What the caller must do
//
//   - Call [Node.Close] before the program exits.
//   - Watch [Node.Done], since a node stops by itself if its state machine fails.
//   - Call [Node.Reload] when the folder's files have changed. The package handles no signals,
//     and coolctl cannot tell an embedded node to reload.
//   - Give Start an empty state machine, and keep to the rules of [StateMachine].
//   - Never run two copies of one folder. They could contradict each other, as a faulty member
//     does.
package node
