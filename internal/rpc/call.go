package rpc

import (
	"context"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/mem"
)

// flushLimit is how long a caller may leave the end of an answer unread.
const flushLimit = 30 * time.Second

// TooManyCalls is in the text of a guard's refusal for want of room, in every release.
const TooManyCalls = "too many client calls open"

// Guard runs a call of a method, such as "/cool.v1.CoolService/Get", or refuses it.
type Guard func(ctx context.Context, method string, run func() error) error

// Guarded is a server whose every call passes a guard for as long as it holds
// memory. An interceptor would see a unary call only once its request has come, and
// no call while its answer waits to be read.
type Guarded struct {
	*grpc.Server
	Guard Guard
}

// RegisterService implements [grpc.ServiceRegistrar].
func (g Guarded) RegisterService(service *grpc.ServiceDesc, implementation any) {
	guarded := *service
	guarded.Methods, guarded.Streams = nil, append([]grpc.StreamDesc{}, service.Streams...)
	for _, method := range service.Methods {
		guarded.Streams = append(guarded.Streams, grpc.StreamDesc{StreamName: method.MethodName, Handler: asStream(method.Handler)})
	}
	for i, method := range guarded.Streams {
		name := "/" + service.ServiceName + "/" + method.StreamName
		guarded.Streams[i].Handler = func(server any, stream grpc.ServerStream) error {
			c := newCall(stream)
			defer c.cancel()
			return g.Guard(c.ctx, name, func() error {
				activity := ActivityOf(c.ctx)
				activity.calls.Add(1)
				defer activity.calls.Add(-1)
				defer c.awaitSent(stream.Context())
				return method.Handler(server, c)
			})
		}
	}
	g.Server.RegisterService(&guarded, implementation)
}

func asStream(handle grpc.MethodHandler) grpc.StreamHandler {
	return func(server any, stream grpc.ServerStream) error {
		response, err := handle(server, stream.Context(), stream.RecvMsg, nil)
		if err != nil {
			return err
		}
		return stream.SendMsg(response)
	}
}

// call is a stream that knows how many of its messages gRPC still holds.
type call struct {
	grpc.ServerStream
	ctx    context.Context
	cancel context.CancelFunc
	lasts  context.Context // see [EndWith]
	queued atomic.Int64
	sent   chan struct{} // queued has fallen to 0

	source byteReader
	ahead  mem.BufferSlice
}

type callKey struct{}

func newCall(stream grpc.ServerStream) *call {
	c := &call{ServerStream: stream, lasts: context.Background(), sent: make(chan struct{}, 1)}
	c.ctx, c.cancel = context.WithCancel(context.WithValue(stream.Context(), callKey{}, c))
	return c
}

func (c *call) Context() context.Context { return c.ctx }

// EndWith lets a [Guard] end its call when lasts ends: the handler's context is cancelled, and
// it receives nothing more. The guard must call it before run, and stop afterwards.
func EndWith(ctx, lasts context.Context) (stop func() bool) {
	c := ctx.Value(callKey{}).(*call)
	c.lasts = lasts
	return context.AfterFunc(lasts, c.cancel)
}

func (c *call) RecvMsg(message any) error {
	if err := c.receive(message); err != nil {
		return err
	}
	return context.Cause(c.lasts)
}

func (c *call) SendMsg(message any) error { return c.ServerStream.SendMsg(tracked{message, c}) }

// awaitSent waits until all that a handler of a [Guarded] server has sent has left
// memory. If the caller does not read it, it closes the connection, since
// nothing else takes a message back from gRPC. Only one may run at a time for a call.
func (c *call) awaitSent(ctx context.Context) {
	if c.queued.Load() > 0 {
		_ = NewAlarm(ctx, Sending, flushLimit, func() { HangUp(ctx) }).During(func() error { c.flush(ctx); return nil })
	}
}

func (c *call) flush(ctx context.Context) {
	for c.queued.Load() > 0 {
		select {
		case <-c.sent:
		case <-ctx.Done():
			// gRPC drops a cancelled call's messages, not always through their
			// pools, as soon as its writer is free.
			if caller, ok := callerOf(ctx); ok {
				caller.conn.awaitWrite()
			}
			return
		}
	}
}

// tracked is a message that the codec ends with an empty buffer, whose pool is the
// call. gRPC frees that when it has written the message.
type tracked struct {
	message any
	call    *call
}

// marker has room to spare because gRPC returns only large buffers to their pools.
var marker = make([]byte, 0, 64<<10)

func (t tracked) marshal() (mem.BufferSlice, error) {
	wire, err := codec{}.Marshal(t.message)
	if err != nil {
		return nil, err
	}
	t.call.queued.Add(1)
	return append(wire, mem.NewBuffer(&marker, t)), nil
}

func (tracked) Get(length int) *[]byte { return new(make([]byte, length)) }

func (t tracked) Put(*[]byte) {
	if t.call.queued.Add(-1) == 0 {
		select {
		case t.call.sent <- struct{}{}:
		default:
		}
	}
}
