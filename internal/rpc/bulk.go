package rpc

import (
	"encoding/binary"
	"errors"
	"fmt"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

var errNotProtobuf = errors.New("the message is not valid protobuf")

// Bulk is a message whose large bytes field is kept apart, so that the codec
// need not copy it. The field is ProposeRequest.chunk, GetResponse.data or
// BulkRequest.data, and is empty in Message. The other end may use Bulk or not.
//
// To send:
//
//	err := stream.SendMsg(rpc.Lend(&coolv1.GetResponse{Size: size}, part))
//
// To receive:
//
//	var response coolv1.GetResponse
//	in := rpc.Bulk{Message: &response}
//	defer in.Free()
//	for stream.RecvMsg(&in) == nil {
//		value = in.AppendTo(value)
//	}
type Bulk struct {
	Message proto.Message
	// Data is the field. SendMsg takes it over, and frees it once it is written.
	// After RecvMsg it is valid until Free or the next RecvMsg.
	Data mem.BufferSlice
}

// Lend returns message with data as its large field. gRPC reads data after
// SendMsg has returned, so the caller must not change or reuse it.
func Lend(message proto.Message, data []byte) *Bulk {
	return &Bulk{Message: message, Data: mem.BufferSlice{mem.SliceBuffer(data)}}
}

// Len returns the length of the large field.
func (b *Bulk) Len() int { return b.Data.Len() }

// AppendTo appends the large field to dst.
func (b *Bulk) AppendTo(dst []byte) []byte {
	for _, piece := range b.Data {
		dst = append(dst, piece.ReadOnlyData()...)
	}
	return dst
}

// Free returns a received field's buffers to their pool. It may be repeated.
func (b *Bulk) Free() {
	b.Data.Free()
	clear(b.Data)
	b.Data = b.Data[:0]
}

func (b *Bulk) field() (protowire.Number, error) {
	switch b.Message.(type) {
	case *coolv1.ProposeRequest:
		return 2, nil
	case *coolv1.GetResponse, *coolv1.BulkRequest:
		return 3, nil
	}
	return 0, fmt.Errorf("a %T has no large field", b.Message)
}

func (b *Bulk) marshal() (mem.BufferSlice, error) {
	number, err := b.field()
	if err != nil {
		return nil, err
	}
	head, err := proto.Marshal(b.Message)
	if err != nil {
		return nil, err
	}
	if b.Len() > 0 {
		head = protowire.AppendVarint(protowire.AppendTag(head, number, protowire.BytesType), uint64(b.Len()))
	}
	wire := append(make(mem.BufferSlice, 0, 1+len(b.Data)), mem.SliceBuffer(head))
	wire = append(wire, b.Data...)
	b.Data = nil
	return wire, nil
}

func (b *Bulk) unmarshal(wire mem.BufferSlice) error {
	b.Free()
	number, err := b.field()
	if err != nil {
		return err
	}
	at, err := locate(wire, number)
	if err != nil {
		return err
	}
	rest := Buffers.Get(wire.Len() - (at.end - at.tag))
	defer Buffers.Put(rest)
	wire.CopyTo((*rest)[:at.tag])
	after := (*rest)[at.tag:at.tag]
	eachPiece(wire, at.end, wire.Len(), func(piece mem.Buffer, from, to int) {
		after = append(after, piece.ReadOnlyData()[from:to]...)
	})
	if err := unmarshal(*rest, b.Message); err != nil {
		return err
	}
	if at.repeated {
		m := b.Message.ProtoReflect()
		m.Clear(m.Descriptor().Fields().ByNumber(number))
	}
	eachPiece(wire, at.start, at.end, func(piece mem.Buffer, from, to int) {
		b.Data = append(b.Data, piece.Slice(from, to))
	})
	return nil
}

// eachPiece visits the parts of wire's buffers that lie in [start, end).
func eachPiece(wire mem.BufferSlice, start, end int, visit func(piece mem.Buffer, from, to int)) {
	for _, piece := range wire {
		if from, to := max(start, 0), min(end, piece.Len()); from < to {
			visit(piece, from, to)
		}
		start, end = start-piece.Len(), end-piece.Len()
	}
}

// place is where a field lies in a message. It is zero for an absent one.
type place struct {
	tag, start, end int
	repeated        bool
}

// locate finds the last occurrence of a bytes field, which is the one that
// counts in protobuf.
func locate(wire mem.BufferSlice, field protowire.Number) (place, error) {
	reader := wire.Reader()
	defer reader.Close()
	var found place
	for total := reader.Remaining(); reader.Remaining() > 0; {
		tag := total - reader.Remaining()
		number, kind, size, err := readFieldHead(reader)
		if err != nil || size > uint64(reader.Remaining()) {
			return place{}, errNotProtobuf
		}
		if start := total - reader.Remaining(); number == field && kind == protowire.BytesType {
			found = place{tag: tag, start: start, end: start + int(size), repeated: found.end > 0}
		}
		if _, err := reader.Discard(int(size)); err != nil {
			return place{}, err
		}
	}
	return found, nil
}

// readFieldHead reads up to a field's content, and returns the content's size.
func readFieldHead(reader *mem.Reader) (number protowire.Number, kind protowire.Type, size uint64, err error) {
	tag, err := binary.ReadUvarint(reader)
	if err != nil {
		return 0, 0, 0, err
	}
	switch number, kind = protowire.DecodeTag(tag); kind {
	case protowire.VarintType:
		_, err = binary.ReadUvarint(reader)
	case protowire.BytesType:
		size, err = binary.ReadUvarint(reader)
	case protowire.Fixed32Type:
		size = 4
	case protowire.Fixed64Type:
		size = 8
	default:
		err = errNotProtobuf
	}
	return number, kind, size, err
}
