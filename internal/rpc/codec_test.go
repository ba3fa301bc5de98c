package rpc

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// fragments cuts wire into pooled buffers, as gRPC receives it.
func fragments(wire []byte, size int) (pieces mem.BufferSlice) {
	for part := range slices.Chunk(wire, size) {
		buffer := Buffers.Get(max(size, 2048))
		*buffer = (*buffer)[:copy(*buffer, part)]
		pieces = append(pieces, mem.NewBuffer(buffer, Buffers))
	}
	return pieces
}

func TestBulkIsPlainProtobufAndNotCopied(t *testing.T) {
	data := bytes.Repeat([]byte("0123456789"), 5000)
	for _, c := range []struct{ rest, whole proto.Message }{
		{&coolv1.ProposeRequest{Abandon: []uint64{1}}, &coolv1.ProposeRequest{Abandon: []uint64{1}, Chunk: data}},
		{&coolv1.GetResponse{Size: 7}, &coolv1.GetResponse{Size: 7, Data: data}},
		{&coolv1.BulkRequest{}, &coolv1.BulkRequest{Data: data}},
	} {
		sent, got := must(codec{}.Marshal(Lend(c.rest, data))), c.rest.ProtoReflect().New().Interface()
		if err := proto.Unmarshal(sent.Materialize(), got); err != nil || !proto.Equal(got, c.whole) {
			t.Errorf("%T: sent another message, error %v", got, err)
		}
		if &sent[len(sent)-1].ReadOnlyData()[0] != &data[0] {
			t.Errorf("%T: sending copied the field", got)
		}
		wire, in := fragments(must(proto.Marshal(c.whole)), 16<<10), Bulk{Message: got}
		if err := (codec{}).Unmarshal(wire, &in); err != nil || !proto.Equal(got, c.rest) {
			t.Fatalf("%T: received another message, error %v", got, err)
		}
		if &in.Data[1].ReadOnlyData()[0] != &wire[1].ReadOnlyData()[0] {
			t.Errorf("%T: receiving copied the field", got)
		}
		if wire.Free(); !bytes.Equal(in.AppendTo(nil), data) {
			t.Errorf("%T: received other bytes", got)
		}
		in.Free()
		in.Free()
	}
}

func TestEntriesAreBounded(t *testing.T) {
	for name, c := range map[string]struct {
		wire []byte
		want error
	}{
		"at the limit":    {bytes.Repeat([]byte{0x0a, 0}, MaxEntries), nil},
		"empty proposals": {bytes.Repeat([]byte{0x0a, 0}, MaxMessage/2), errTooManyEntries},
		"nested":          {bytes.Repeat([]byte{0x0a, 2, 0x12, 0}, MaxEntries/2+1), errTooManyEntries},
		"unpacked":        {bytes.Repeat([]byte{0x18, 0}, MaxEntries+1), errTooManyEntries},
		"packed":          {must(proto.Marshal(&coolv1.ProposeRequest{Abandon: make([]uint64, MaxEntries+1)})), errTooManyEntries},
	} {
		for _, into := range []any{&coolv1.ProposeRequest{}, &Bulk{Message: &coolv1.ProposeRequest{}}} {
			if err := (codec{}).Unmarshal(mem.BufferSlice{mem.SliceBuffer(c.wire)}, into); !errors.Is(err, c.want) {
				t.Errorf("%s into %T: got %v, want %v", name, into, err, c.want)
			}
		}
	}
}

// FuzzBulk compares the codec with the protobuf library.
func FuzzBulk(f *testing.F) {
	f.Add(must(proto.Marshal(&coolv1.ProposeRequest{Proposals: []*coolv1.Proposal{{Tag: 1}}, Chunk: []byte("chunk"), Abandon: []uint64{2}})), uint8(2))
	f.Add([]byte{0x12, 1, 'a', 0x18, 1, 0x12, 0}, uint8(0))
	f.Add([]byte{0x12, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01}, uint8(3))
	f.Add([]byte{0x10, 1, 0x25, 1, 2, 3, 4}, uint8(9))
	f.Fuzz(func(t *testing.T, wire []byte, size uint8) {
		var got, want coolv1.ProposeRequest
		in, pieces := Bulk{Message: &got}, fragments(wire, int(size)+1)
		defer in.Free()
		err := codec{}.Unmarshal(pieces, &in)
		pieces.Free()
		wantErr := proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(wire, &want)
		if err != nil {
			// Groups, which no proto3 message has, are refused on purpose.
			if wantErr == nil && len(wire) <= MaxEntries && !slices.ContainsFunc(wire, func(b byte) bool { return b&7 == 3 }) {
				t.Errorf("refused a good message: %v", err)
			}
			return
		}
		if got.Chunk = in.AppendTo(got.Chunk); wantErr != nil || !proto.Equal(&got, &want) {
			t.Errorf("got %v, want %v and error %v", &got, &want, wantErr)
		}
	})
}
