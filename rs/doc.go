// Package rs is the Reed-Solomon code of COOL. It turns a value into n symbols, each about 1/k
// of the value's size, of which any k determine the value. Unlike an erasure code, it also
// recovers the value when some symbols are wrong and nobody knows which, so it needs no hashes.
//
// Make a [Code] with [New], and use [Code.Encode] and [Code.Decode]. Symbols are numbered from
// 1, and a symbol's number is called its point.
//
// # What the caller must do
//
//   - Change neither a value nor its symbols while using the other, because they may share
//     memory.
//   - Decode with the n and k that encoded, and keep each symbol at its own position.
//   - Ask Decode for k+t matching symbols if up to t may be wrong. With fewer, the wrong
//     symbols could pass for another value.
//
// # The format
//
// The byte 0x80 is appended to the value, and then zeros up to the next multiple of k bytes.
// The result is cut into k consecutive pieces. The first bytes of the pieces are the values, at
// the points 1 to k, of a polynomial of degree below k over GF(2^8), modulo 0x11d. So are the
// second bytes, and so on. Symbol i holds the values of these polynomials at point i, so the
// first k symbols are the pieces themselves.
package rs
