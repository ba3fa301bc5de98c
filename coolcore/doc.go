// Package coolcore implements COOL, the coded Byzantine agreement protocol of Jinyuan Chen, for
// one node and one value. It has no network, disk or clock. Use it to study the protocol, or to
// run it over a transport of your own. For a complete node, use package
// [github.com/cool-bft/cool/node].
//
// Of a cluster's n nodes, m are members, which decide, and up to t of those may be faulty. The
// other nodes are learners. Each member has an input, or in a broadcast gets one from a leader.
// The members compare their inputs by exchanging symbols, which are short pieces of a
// Reed-Solomon code (Phases 1 to 3). They then agree on one bit, which says whether enough of
// them hold one value. If so, the others decode that value (Phase 4). The page
// docs/how-it-works.md follows an example, and docs/protocol.md gives the rules and their
// reasons.
//
// Make a [Protocol] with [New], and an [Instance] for each agreement with [Protocol.Start]. An
// instance is a pure state machine. The caller gives it events, such as [Instance.Propose] and
// [Instance.Receive]. [Instance.Advance] then returns the [Duties]: what to store, what to
// send, and when to call again.
//
// # What the caller must do
//
//   - Use an instance from one goroutine at a time.
//   - Call Advance after any events, and again at [Duties.WakeAt].
//   - Make [Instance.State] and [Instance.Value] durable when [Duties.Persist] says so. Do that
//     before sending anything from those or later duties, and before telling a client of the
//     input or the outcome. Otherwise a node could contradict itself after a crash.
//   - Take the sender of a message from an authenticated channel, since messages are not
//     signed. They may be delayed, reordered and repeated.
//   - Call [Instance.Sync] at both ends of a link that may have lost messages, and for every
//     other node after [Protocol.Resume].
//   - Start a broadcast's instance when its leader sends [KindValue], and also when it sends
//     [KindPresent]. Otherwise a lost value is never asked for.
//   - Keep the instance until [Duties.Done]. An outcome is not the end, because the others may
//     still need this member's messages.
//   - After that, keep the outcome, and reply to nodes that are behind with [Protocol.Answer].
package coolcore
