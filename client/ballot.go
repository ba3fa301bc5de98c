package client

import (
	"bytes"
	"context"
	"slices"
	"sync"

	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// ballot compares whole copies of a value block by block as they arrive, so that
// equal copies take the memory of one.
type ballot struct {
	need     int
	complete chan struct{}
	value    []byte // may be read once complete is closed

	mu      sync.Mutex
	blocks  []block
	settled int // in bytes
}

type block struct {
	settled    bool
	candidates []candidate
}

type candidate struct {
	data  []byte
	votes int
}

func newBallot(size, need int) *ballot {
	return &ballot{
		need: need, complete: make(chan struct{}), value: make([]byte, size),
		blocks: make([]block, (size+chunkSize-1)/chunkSize),
	}
}

// voter returns the question that casts one member's votes. However often it is
// asked, the member has one vote on each block.
func (b *ballot) voter(instance *coolv1.Instance) func(context.Context, *node) (struct{}, error) {
	request := &coolv1.GetRequest{Instance: instance, Wait: true}
	voted := 0
	return func(ctx context.Context, n *node) (struct{}, error) {
		var unread []byte
		index := 0
		_, err := n.stream(ctx, request, func(int) int { return len(b.value) }, func(piece *rpc.Bulk, total int) {
			for unread = piece.AppendTo(unread); index < len(b.blocks); index++ {
				size := min(chunkSize, total-index*chunkSize)
				if len(unread) < size {
					return
				}
				if index == voted {
					b.vote(index, unread[:size])
					voted++
				}
				unread = append(unread[:0], unread[size:]...)
			}
		})
		return struct{}{}, err
	}
}

func (b *ballot) vote(index int, data []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	at := &b.blocks[index]
	if at.settled {
		return
	}
	i := slices.IndexFunc(at.candidates, func(c candidate) bool { return bytes.Equal(c.data, data) })
	if i < 0 {
		i, at.candidates = len(at.candidates), append(at.candidates, candidate{data: bytes.Clone(data)})
	}
	if at.candidates[i].votes++; at.candidates[i].votes < b.need {
		return
	}
	*at = block{settled: true}
	if b.settled += copy(b.value[index*chunkSize:], data); b.settled == len(b.value) {
		close(b.complete)
	}
}

func (b *ballot) done() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.settled
}
