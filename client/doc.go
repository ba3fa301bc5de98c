// Package client lets a Go program use a running COOL cluster. It does what coolctl does.
//
// A cluster offers two things. It agrees on one value for each name: see [Client.Propose] and
// [Client.Get]. It also keeps one ordered log of entries: see [Client.Append], [Client.Log] and
// [Client.Query]. Begin with [Open]. The page docs/client.md shows each task.
//
// # Terms
//
// The nodes that decide are the members, and any others are learners. Up to t members may be
// faulty, which includes lying. [Client.Cluster] gives t. A quorum is all but t members.
//
// An instance is the agreement on one name. Each member brings an input to it, and it ends with
// an [Outcome]. In a broadcast, the value comes from one member, the leader.
//
// A [Client] believes an outcome or an entry only when t+1 members give it, since one of them
// must then be honest. It compares bytes, never hashes. A call that returns the word of a
// single node says so.
//
// # What the caller must do
//
//   - Give each context a deadline. Calls retry what can be retried, and wait for an outcome
//     for as long as their context allows.
//   - Check the [Result] as well as the error. [NoAgreement], [Expired] and the decision of
//     another value are not errors.
//   - Repeat a proposal that ends with a [PartialError]. Repeat an append only with the id in
//     its [AppendError], or the entry may be logged twice.
//   - Leave a slice unchanged while a call has it. No call changes a slice, or keeps it after
//     returning.
//   - Call [Client.Close] before the program exits, so that slower members still get its
//     proposals.
//   - Keep cluster.toml current, because every call trusts it. A client never reads the file
//     again, so open a new one after a node's key or address has changed.
package client
