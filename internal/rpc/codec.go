package rpc

import (
	"fmt"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// MaxEntries bounds the nested messages and list elements of a received
// message, all counted together. Two bytes on the wire can cost a hundred in
// memory, so the message's size alone is a poor bound.
const MaxEntries = 1 << 15

var errTooManyEntries = fmt.Errorf("the message has more than %d entries; send them in several", MaxEntries)

// Encoder is a message for SendMsg that writes its own protobuf.
type Encoder interface {
	// EncodeWire returns the message, which is copied before SendMsg returns.
	EncodeWire() []byte
}

// Decoder is a message for RecvMsg that reads its own protobuf.
type Decoder interface {
	// DecodeWire must not keep wire. An error ends the stream.
	DecodeWire(wire []byte) error
}

type codec struct{}

func (codec) Name() string { return "proto" }

func (codec) Marshal(v any) (mem.BufferSlice, error) {
	switch v := v.(type) {
	case Encoder:
		return mem.BufferSlice{mem.Copy(v.EncodeWire(), Buffers)}, nil
	case *Bulk:
		return v.marshal()
	case tracked:
		return v.marshal()
	case proto.Message:
		return marshal(v)
	}
	return nil, fmt.Errorf("cannot encode a %T", v)
}

func (codec) Unmarshal(data mem.BufferSlice, v any) error {
	if bulk, ok := v.(*Bulk); ok {
		return bulk.unmarshal(data)
	}
	whole := data.MaterializeToBuffer(Buffers)
	defer whole.Free()
	switch v := v.(type) {
	case Decoder:
		return v.DecodeWire(whole.ReadOnlyData())
	case proto.Message:
		return unmarshal(whole.ReadOnlyData(), v)
	}
	return fmt.Errorf("cannot decode a %T", v)
}

func marshal(m proto.Message) (mem.BufferSlice, error) {
	size, options := proto.Size(m), proto.MarshalOptions{UseCachedSize: true}
	if mem.IsBelowBufferPoolingThreshold(size) {
		wire, err := options.Marshal(m)
		return mem.BufferSlice{mem.SliceBuffer(wire)}, err
	}
	buffer := Buffers.Get(size)
	wire, err := options.MarshalAppend((*buffer)[:0], m)
	if err != nil {
		Buffers.Put(buffer)
		return nil, err
	}
	*buffer = wire
	return mem.BufferSlice{mem.NewBuffer(buffer, Buffers)}, nil
}

func unmarshal(wire []byte, m proto.Message) error {
	// An entry takes at least a byte.
	if len(wire) > MaxEntries {
		if _, err := countEntries(wire, m.ProtoReflect().Descriptor(), 0); err != nil {
			return err
		}
	}
	return proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(wire, m)
}

// countEntries adds the entries of a message to count.
func countEntries(wire []byte, message protoreflect.MessageDescriptor, count int) (int, error) {
	for len(wire) > 0 && count <= MaxEntries {
		number, kind, size := protowire.ConsumeField(wire)
		if size < 0 {
			return 0, protowire.ParseError(size)
		}
		var content []byte
		if kind == protowire.BytesType {
			_, _, tagSize := protowire.ConsumeTag(wire)
			content, _ = protowire.ConsumeBytes(wire[tagSize:])
		}
		wire = wire[size:]
		switch field := message.Fields().ByNumber(number); {
		case field == nil:
		case field.Message() != nil:
			var err error
			if count, err = countEntries(content, field.Message(), count+1); err != nil {
				return 0, err
			}
		case field.IsPacked():
			count += max(1, countVarints(content))
		case field.IsList():
			count++
		}
	}
	if count > MaxEntries {
		return 0, errTooManyEntries
	}
	return count, nil
}

func countVarints(packed []byte) (count int) {
	for _, b := range packed {
		if b < 0x80 {
			count++
		}
	}
	return count
}
