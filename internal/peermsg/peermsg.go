// Package peermsg holds what nodes tell each other, apart from how it travels.
// The engine's core, the transport and the simulator share these types.
package peermsg

import (
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// Packet is a message of an instance.
type Packet struct {
	ID      names.ID
	Message coolcore.Message
	// Phase and Bits say what sending the packet costs. They are not sent.
	Phase coolcore.Phase
	Bits  uint64
}

// Packets returns messages of one instance, none of which counts as protocol bits.
func Packets(id names.ID, messages ...coolcore.Message) []Packet {
	packets := make([]Packet, len(messages))
	for i, m := range messages {
		packets[i] = Packet{ID: id, Message: m}
	}
	return packets
}

// Present stands in for a payload that there was no room for. Its receiver learns
// that the sender has spoken, and asks for the payload when it needs it.
var Present = coolcore.Message{Kind: coolcore.KindPresent}

// Stream is one of the two ordered streams of a link.
type Stream uint8

// The streams, and their number.
const (
	Signal Stream = iota // bits and small payloads
	Bulk                 // large payloads

	Streams = 2
)

// Header announces a payload on the bulk stream.
type Header struct {
	From int
	ID   names.ID
	Kind coolcore.Kind
	Size int
}

// Cursor is a place in one node's list of outcomes.
type Cursor struct{ Epoch, Position uint64 }

// Page names instances in which a node has an outcome.
type Page struct {
	IDs   []names.ID
	Sizes []int  // of their values, or nil if the node does not say
	Next  Cursor // the place after them
	More  bool   // the node has outcomes after Next
}
