package client

import (
	"bytes"
	"context"
	"slices"
	"sync"

	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// comparison compares whole copies of a value block by block as they arrive, so that
// equal copies take the memory of one.
type comparison struct {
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
	data   []byte
	copies int
}

func newComparison(size, need int) *comparison {
	return &comparison{
		need: need, complete: make(chan struct{}), value: make([]byte, size),
		blocks: make([]block, (size+chunkSize-1)/chunkSize),
	}
}

// reader returns the question that reads one member's copy. However often it is
// asked, the member counts once for each block.
func (c *comparison) reader(instance *coolv1.Instance) func(context.Context, *node) (struct{}, error) {
	request := &coolv1.GetRequest{Instance: instance, Wait: true}
	counted := 0
	return func(ctx context.Context, n *node) (struct{}, error) {
		var unread []byte
		index := 0
		v, err := n.stream(ctx, request, func(int) int { return len(c.value) }, func(piece *rpc.Bulk, total int) {
			for unread = piece.AppendTo(unread); index < len(c.blocks); index++ {
				size := min(chunkSize, total-index*chunkSize)
				if len(unread) < size {
					return
				}
				if index == counted {
					c.count(index, unread[:size])
					counted++
				}
				unread = append(unread[:0], unread[size:]...)
			}
		})
		if err == nil && v.outcome == Expired {
			err = errDeleted
		}
		return struct{}{}, err
	}
}

func (c *comparison) count(index int, data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	at := &c.blocks[index]
	if at.settled {
		return
	}
	i := slices.IndexFunc(at.candidates, func(other candidate) bool { return bytes.Equal(other.data, data) })
	if i < 0 {
		i, at.candidates = len(at.candidates), append(at.candidates, candidate{data: bytes.Clone(data)})
	}
	if at.candidates[i].copies++; at.candidates[i].copies < c.need {
		return
	}
	*at = block{settled: true}
	if c.settled += copy(c.value[index*chunkSize:], data); c.settled == len(c.value) {
		close(c.complete)
	}
}

func (c *comparison) done() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.settled
}
