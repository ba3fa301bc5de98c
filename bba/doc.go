// Package bba is binary Byzantine agreement: m members each vote 0 or 1, and all honest ones
// decide the same bit, for which an honest one voted. Up to t members may be faulty, where m ≥
// 3t+1. COOL uses it to decide whether enough members hold one value. It needs no signatures
// and no random numbers, and can be used on its own.
//
// The members go through the rounds of DBFT (Crain, Gramoli, Larrea and Raynal), which are safe
// under any timing. In each round, a member announces the bits that it supports ([Estimate]),
// and then one bit that has enough support ([Aux]).
//
// Faulty members could keep the votes split for ever. So in every odd round from the third, the
// members run "the king" for advice on which bit to pick. That is the recursive phase king
// protocol (Berman, Garay and Perry; Coan and Welch). If messages arrive in time, one run of it
// unites the members, in O(t) steps and O(m²) bits. Wrong or late advice can only cost time.
//
// [Agreement.AllowFirm] adds a shortcut: if all members are up and vote 1, they decide in one
// message delay. The rounds go on meanwhile, so nothing waits for a member that is down.
//
// An [Agreement] is a pure state machine, with no network, disk or clock. The caller gives it
// events, which are [Agreement.Vote] and [Agreement.Receive]. [Agreement.Advance] then returns
// what to store and to send.
//
// # What the caller must do
//
//   - Use an agreement from one goroutine at a time.
//   - Call Advance after any events, and again at [Duties.WakeAt].
//   - Make [Agreement.State] durable when [Duties.Persist] says so, before sending anything
//     from those or later duties. Otherwise a member could contradict itself after a crash.
//   - Take the sender of a message from an authenticated channel.
//   - Send [Agreement.Repeat] to a member that may have lost messages.
//   - Keep the agreement going until [Agreement.Stopped]. The others may still need the
//     messages of a member that has decided.
package bba
