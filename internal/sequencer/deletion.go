package sequencer

import (
	"math"
	"slices"

	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
)

// deletion is what has expired, and is still on the disk.
type deletion struct {
	round       uint64 // the last that has been deleted
	roundBytes  int64  // of the expired ones after it
	passedOver  uint64 // the first with an instance that was still in memory, or 0
	checkpoints []expiredCheckpoint
	room        int // for more records in this pass
	roomBytes   int
}

// expiredCheckpoint is a checkpoint's records that follow after.
type expiredCheckpoint struct {
	number, round uint64 // round is 0 unless it is known to be agreed
	after         names.ID
	bytes         int64
}

func (d *deletion) checkpointBytes() (bytes int64) {
	for _, c := range d.checkpoints {
		bytes += c.bytes
	}
	return bytes
}

func (d *deletion) bytes() int64 { return d.roundBytes + d.checkpointBytes() }

// addCheckpoint replaces an earlier entry, which had fewer of the checkpoint's parts.
func (d *deletion) addCheckpoint(c expiredCheckpoint) {
	if i := slices.IndexFunc(d.checkpoints, func(old expiredCheckpoint) bool { return old.number == c.number }); i >= 0 {
		d.checkpoints[i] = c
	} else {
		d.checkpoints = append(d.checkpoints, c)
	}
}

// countLate adds an outcome that was still being written when its instance expired.
func (s *Sequencer) countLate(id names.ID, size int) {
	d, weight := &s.deletion, int64(size+s.rules.InstanceBytes)
	number, _ := id.Checkpoint()
	if number == 0 && id.Round() <= s.retention.round {
		d.roundBytes += weight
	}
	for i := range d.checkpoints {
		if c := &d.checkpoints[i]; c.number == number && id.Compare(c.after) > 0 {
			c.bytes += weight
		}
	}
}

// pins is what the peers that are catching up have asked this node to keep.
type pins struct {
	round       uint64   // they need the rounds after this one, and the checkpoints from there on
	checkpoints []uint64 // and are fetching these
}

// pins goes by each peer's last notice, for as long as that peer is heard.
func (s *Sequencer) pins() pins {
	all := pins{round: math.MaxUint64}
	for node := range s.peers.all {
		p := &s.peers.all[node]
		if p.pin == nil || p.pin.Ordered > s.floor.baseEnd && p.pin.Fetching == 0 || s.reached(p.heardAt+stuckAfter*s.patience()) {
			continue
		}
		all.round, all.checkpoints = min(all.round, p.pin.Ordered), append(all.checkpoints, p.pin.Fetching)
	}
	return all
}

// PinnedBytes returns how much of the expired rounds a node keeps for all its peers together, if
// so many bytes are logged between checkpoints. It keeps a quarter as much of expired checkpoints,
// and also the one that each peer is fetching.
func (t Tuning) PinnedBytes(spacing uint64) int64 {
	return max(t.LeastPinned, 4*int64(min(spacing, math.MaxInt64/8)))
}

// deleteExpired is done when it has deleted all that it may.
func (s *Sequencer) deleteExpired() (done bool, err error) {
	d := &s.deletion
	busy := s.core.Retire(s.now, s.isSealed)
	if len(busy) > 0 {
		s.wake(s.now + s.Tuning.RetentionPause)
	}
	s.revisit(busy)
	pins, limit := s.pins(), s.Tuning.PinnedBytes(s.votes().Spacing)
	d.room, d.roomBytes = s.Tuning.RetentionPage, 4*s.Tuning.BacklogBytes
	if err := s.deleteCheckpoints(pins, limit/4, busy); err != nil || d.isFull() {
		return false, err
	}
	return s.deleteRounds(pins, limit, busy)
}

func (d *deletion) isFull() bool { return d.room <= 0 || d.roomBytes <= 0 }

// remove has this step delete a record, and returns its weight.
func (s *Sequencer) remove(r *core.Record) int64 {
	d, weight := &s.deletion, s.weight(r)
	s.core.Removed(r.ID)
	s.writes.Removed = append(s.writes.Removed, r)
	s.floor.bytes -= weight
	d.room, d.roomBytes = d.room-1, d.roomBytes-r.Size
	return weight
}

func (s *Sequencer) deleteCheckpoints(pins pins, limit int64, busy []names.ID) error {
	d := &s.deletion
	var waiting int64 // bytes of those that no peer is fetching
	for _, c := range d.checkpoints {
		if !slices.Contains(pins.checkpoints, c.number) {
			waiting += c.bytes
		}
	}
	for i := 0; i < len(d.checkpoints) && !d.isFull(); {
		c := &d.checkpoints[i]
		inMemory := slices.ContainsFunc(busy, func(id names.ID) bool { number, _ := id.Checkpoint(); return number == c.number })
		if inMemory || slices.Contains(pins.checkpoints, c.number) || c.round != 0 && c.round >= pins.round && waiting <= limit {
			i++
			continue
		}
		records, more, err := s.partsAfter(c.after, c.number)
		if err != nil {
			return err
		}
		waiting -= c.bytes
		for _, r := range records {
			c.after, c.bytes = r.ID, c.bytes-s.remove(r)
		}
		if c.round = 0; more { // what is left of it helps nobody
			waiting += c.bytes
		} else {
			d.checkpoints = slices.Delete(d.checkpoints, i, i+1)
		}
	}
	return nil
}

func (s *Sequencer) deleteRounds(pins pins, limit int64, busy []names.ID) (done bool, err error) {
	d, last := &s.deletion, s.retention.round
	if d.round >= last || d.round >= pins.round && d.roundBytes <= limit {
		return true, nil
	}
	rounds, more, err := s.roundsAfter(d.round, last)
	if err != nil {
		return false, err
	}
	for _, records := range rounds {
		round := records[0].ID.Round()
		if d.round = round - 1; d.isFull() || round > pins.round && d.roundBytes <= limit {
			return !d.isFull(), nil
		}
		for _, r := range records {
			if !slices.Contains(busy, r.ID) {
				d.roundBytes -= s.remove(r)
			}
		}
		d.round = round
	}
	if !more {
		d.round = last
	}
	return !more, nil
}

// revisit goes back for the instances that were still in memory when their rounds were deleted. To
// wait for one would not do, since its value may itself be waiting for room on the disk.
func (s *Sequencer) revisit(busy []names.ID) {
	d, inMemory := &s.deletion, false
	for _, id := range busy {
		if round := id.Round(); round != 0 {
			if inMemory = true; d.passedOver == 0 || round < d.passedOver {
				d.passedOver = round
			}
		}
	}
	if !inMemory && d.passedOver != 0 {
		d.round, d.passedOver = min(d.round, d.passedOver-1), 0
	}
}
