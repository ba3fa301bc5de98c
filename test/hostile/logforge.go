package hostile

import (
	"fmt"
	"math"
	"slices"

	"github.com/cool-bft/cool/internal/sequencer/order"
)

// keptItems bounds what a forger adds to a round.
const keptItems = 16

// seenItem is an entry from a client or from an honest member's batch.
type seenItem struct {
	order.Item
	round uint64
}

func (s *seenLog) keep(round uint64, items ...order.Item) {
	for _, item := range items[max(len(items)-keptItems, 0):] {
		s.items = append(s.items, seenItem{item, round})
	}
	s.items = s.items[max(len(s.items)-keptItems, 0):]
}

func (p *play) madeUpItem() order.Item {
	value := make([]byte, 1+p.random.IntN(64))
	for i := range value {
		value[i] = byte(p.random.Uint32())
	}
	return order.Item{ID: fmt.Sprint(MadeUp, p.id.Round(), "/", p.id.Leader), Value: value}
}

// forgeBatch replays only recent entries. The log is right to take one that has left its
// dedupe window, as it takes any other entry of a faulty member.
func (p *play) forgeBatch() []byte {
	extremes := [...]uint64{0, 1, math.MaxUint64}
	extreme := func() uint64 { return extremes[p.random.IntN(len(extremes))] }
	batch := order.Batch{Votes: order.Votes{Readmit: p.options.Faulty, Window: extreme(), Spacing: extreme(), Ended: extreme()}}
	// In reverse, an entry comes before the one that must precede it.
	for _, seen := range slices.Backward(p.seen.items) {
		if p.seen.isOld(seen.round) || seen.Size() > p.log.Rules.ItemBytes()/(2*keptItems+1) {
			continue
		}
		if p.random.IntN(4) == 0 {
			batch.Items = append(batch.Items, order.Item{ID: seen.ID, Value: Forge(seen.Value)})
		}
		batch.Items = append(batch.Items, seen.Item)
	}
	batch.Items = append(batch.Items, p.madeUpItem())
	p.count(ForgeEntries)

	switch last := &batch.Items[len(batch.Items)-1]; p.random.IntN(24) {
	case 0:
		return last.Value
	case 1:
		whole := batch.Encode()
		return whole[:p.random.IntN(len(whole))]
	case 2:
		return append(batch.Encode(), 0)
	case 3:
		last.ID = "\x1b[2J"
	case 4:
		batch.Items = slices.Repeat([]order.Item{*last}, p.log.Rules.BatchEntries+1)
	case 5:
		batch.Readmit = []int{math.MaxInt32}
	}
	return batch.Encode()
}
