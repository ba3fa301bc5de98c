package client

import (
	"context"
	"slices"

	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// startUpload gives a large value a stream of its own, since a member reads it only
// when it has room.
func (c *Client) startUpload(d *delivery) {
	ctx, cancel := context.WithCancel(c.life)
	d.stop = cancel
	c.spawn(func() {
		for failures := 0; ; failures++ {
			err := d.upload(ctx)
			if err == nil || ctx.Err() != nil {
				return
			}
			err = failure(err)
			d.fail(err)
			if severityOf(err) == final || !d.node.pause(ctx, failures) {
				return
			}
		}
	})
}

// upload makes one attempt, and returns nil after the member's last receipt.
func (d *delivery) upload(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := d.node.api.Propose(ctx)
	if err != nil {
		return err
	}
	d.sendValue(stream)
	for {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		for _, message := range response.GetReceipts() {
			r, err := receiptOf(message)
			if err != nil {
				return err
			}
			if d.accept(r); r.outcome != Pending {
				return nil
			}
		}
	}
}

// sendValue leaves it to Recv to say why a stream has failed.
func (d *delivery) sendValue(stream coolv1.CoolService_ProposeClient) {
	if stream.Send(&coolv1.ProposeRequest{Proposals: []*coolv1.Proposal{d.submission.proposal}}) != nil {
		return
	}
	sent := 0
	for chunk := range slices.Chunk(d.submission.value, chunkSize) {
		if stream.SendMsg(rpc.Lend(new(coolv1.ProposeRequest), chunk)) != nil {
			return
		}
		sent += len(chunk)
		d.advance(sent)
	}
}
