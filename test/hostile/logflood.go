package hostile

import (
	"math"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/transport"
)

// leaps are how far past the truth a claim lies: from plausible to nearly the most that a node reads.
var leaps = [...]uint64{1, 2, 3, 1000, 1 << 32, 1 << 58}

// falseNotices ends each burst with another claim, since a node keeps only the last.
func (f *flood) falseNotices() []transport.Packet {
	seen := f.seenSoFar()
	packets := packetsOf(names.Notice, withPayload(coolcore.KindValue, junk[:3]), sequencer.Notice{Position: sequencer.Position{Ordered: math.MaxUint64}}.Message())
	for range len(leaps) + 1 {
		f.count++
		leap := leaps[f.count%len(leaps)]
		claim := sequencer.Position{Opened: seen.round + leap + 1, Ordered: seen.round + leap, Index: seen.index + leap, Checkpoint: seen.checkpoint + leap}
		packets = append(packets, packetsOf(names.Notice, sequencer.Notice{Position: claim, Excluded: true, Heard: leap}.Message())...)
	}
	return packets
}

// futureBatches leaves out the next round, whose batch is no lie.
func (f *flood) futureBatches() (packets []transport.Packet) {
	seen := f.seenSoFar()
	for _, leap := range leaps[1:] {
		f.count++
		round := seen.round + leap
		if leap > 1000 {
			round += uint64(f.count) // a node that stored these would fill its disk
		}
		batch := order.Batch{Votes: seen.votes, Items: []order.Item{{ID: MadeUp + "future", Value: junk[:1<<(f.count%16)]}}}
		packets = append(packets, packetsOf(names.Batch(round, f.local.ID), withPayload(coolcore.KindValue, batch.Encode()))...)
	}
	return packets
}
