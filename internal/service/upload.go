package service

import (
	"context"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

const (
	// holdLimit is how long an incomplete upload may hold memory that others wait for.
	holdLimit = time.Second
	// trickleLimit is how long one may hold it without a chunk coming, though nobody
	// waits. The peers' symbols for its name are held back meanwhile.
	trickleLimit = 5 * time.Second
)

var errSetAside = errors.New("the upload goes on in a file")

// upload takes a large proposal. It waits for the engine's memory and is read into that,
// unless uploads are slow. Then it is gathered in a file, and waits only once it is whole.
func (c *session) upload(ctx context.Context, p *coolv1.Proposal, proposal *engine.Proposal) error {
	shared := c.service.uploads
	u := &upload{session: c, shared: shared, value: newGathering(shared.spool, p.GetData(), int(p.GetSize()))}
	defer u.value.close()
	if line := shared.line(); line != nil {
		if err := u.direct(ctx, line, proposal); !errors.Is(err, errSetAside) {
			return err
		}
		// The engine may still have a receipt for the first request on its way.
		c.abandon([]uint64{p.GetTag()})
		var err error
		if proposal, err = c.register(p); err != nil {
			return err
		}
	}
	u.value.moveToFile()
	select {
	case err := <-u.start(ctx):
		if err != nil {
			return err
		}
	case <-u.value.failed.Done():
		return context.Cause(u.value.failed)
	}
	return c.engine.Upload(ctx, proposal, u.value.size, u.value.take)
}

// upload is one large value on its way in.
type upload struct {
	*session
	shared *uploads
	value  *gathering
	ended  chan error // nil until the chunks are being read
}

// direct reads the value into the engine's memory, or gives way with errSetAside.
func (u *upload) direct(ctx, line context.Context, proposal *engine.Proposal) error {
	wait, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(line, cancel)()
	err := u.engine.Upload(wait, proposal, u.value.size, func() ([]byte, error) { return u.readInTime(ctx) })
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		return errSetAside
	}
	return err
}

func (u *upload) readInTime(ctx context.Context) ([]byte, error) {
	ticker := time.NewTicker(holdLimit)
	defer ticker.Stop()
	for seen, seenAt := 0, time.Now(); ; {
		select {
		case err := <-u.start(ctx):
			if err != nil {
				return nil, err
			}
			return u.value.take()
		case <-ticker.C:
		}
		load, err := u.engine.Load()
		switch filled := int(u.value.filled.Load()); {
		case err != nil:
			return nil, err
		case load.Waiting > 0:
			u.shared.closeLine()
		case filled-seen >= chunkSize:
			seen, seenAt = filled, time.Now()
			continue
		case time.Since(seenAt) < trickleLimit:
			continue
		}
		u.value.moveToFile() // before the memory is given back
		return nil, errSetAside
	}
}

// start has the chunks read, once, and returns where the result comes.
func (u *upload) start(ctx context.Context) <-chan error {
	if u.ended == nil {
		u.ended = make(chan error, 1)
		u.service.helpers.Go(func() { u.ended <- u.readChunks(ctx) })
	}
	return u.ended
}

func (u *upload) readChunks(ctx context.Context) error {
	var req coolv1.ProposeRequest
	chunk := rpc.Bulk{Message: &req}
	defer chunk.Free()
	ahead := readAhead{budget: u.shared.ahead, began: time.Now()}
	defer ahead.release()
	for size, filled := u.value.size, int(u.value.filled.Load()); filled < size; filled += chunk.Len() {
		err := u.stall.During(func() error {
			return ahead.around(ctx, filled, size, func() error { return u.stream.RecvMsg(&chunk) })
		})
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if err != nil || chunk.Len() == 0 || len(req.GetProposals()) > 0 || filled+chunk.Len() > size {
			return status.Errorf(codes.InvalidArgument,
				"the chunks must add up to the size, %d, and after %d bytes they do not", size, filled)
		}
		if err := u.value.add(&chunk); err != nil {
			return err
		}
	}
	return nil
}
