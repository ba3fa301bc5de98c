package rpc

import (
	"context"
	"encoding/binary"
	"errors"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"
)

// MaxReadAhead is the most that [ReadAhead] takes at once.
const MaxReadAhead = 32 << 20

// messageHeader is gRPC's flag of compression, and the message's length.
const messageHeader = 5

// byteReader is gRPC's own stream. A read widens its window by the bytes that it asks for.
type byteReader interface {
	Read(size int) (mem.BufferSlice, error)
}

// ReadAhead lets the caller of a [Guarded] server send size bytes at once, beyond
// [StreamWindow], and waits for all of them. RecvMsg then returns their messages. It is
// how one call fills a long link: gRPC's window is the same for every call, also for
// those that nobody reads.
//
// It does nothing while bytes from the last time are left. Like RecvMsg, it may run on
// only one goroutine at a time.
func ReadAhead(ctx context.Context, size int) (err error) {
	c := ctx.Value(callKey{}).(*call)
	if source, ok := grpc.ServerTransportStreamFromContext(ctx).(byteReader); ok && len(c.ahead) == 0 {
		c.source = source
		c.ahead, err = c.take(min(size, MaxReadAhead))
	}
	return err
}

// HasReadAhead reports whether bytes from [ReadAhead] are left.
func HasReadAhead(ctx context.Context) bool { return len(ctx.Value(callKey{}).(*call).ahead) > 0 }

func (c *call) receive(message any) error {
	if len(c.ahead) == 0 {
		return c.ServerStream.RecvMsg(message)
	}
	wire, err := c.take(messageHeader)
	if err != nil {
		return err
	}
	var header [messageHeader]byte
	wire.CopyTo(header[:])
	wire.Free()
	size := binary.BigEndian.Uint32(header[1:])
	if header[0] != 0 || size > MaxMessage {
		return status.Errorf(codes.InvalidArgument, "a message must not be compressed, nor have over %d bytes", MaxMessage)
	}
	if wire, err = c.take(int(size)); err != nil {
		return err
	}
	defer wire.Free()
	if err := (codec{}).Unmarshal(wire, message); err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	return nil
}

// take returns the stream's next bytes, first those that were read ahead.
func (c *call) take(size int) (taken mem.BufferSlice, err error) {
	for size > 0 && len(c.ahead) > 0 {
		piece := c.ahead[0]
		if piece.Len() > size {
			piece, c.ahead[0] = mem.SplitUnsafe(piece, size)
		} else {
			c.ahead[0], c.ahead = nil, c.ahead[1:]
		}
		taken, size = append(taken, piece), size-piece.Len()
	}
	if size == 0 {
		return taken, nil
	}
	rest, err := c.source.Read(size)
	if err != nil {
		if taken.Free(); errors.Is(err, io.ErrUnexpectedEOF) {
			err = io.EOF
		}
		return nil, err
	}
	return append(taken, rest...), nil
}
