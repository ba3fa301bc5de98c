package store

import (
	"fmt"
	"math"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// The first byte of a stored record.
const (
	recordVersion    = 1
	tombstoneVersion = 2
)

// decidedFast is stored in a spare bit of the first phase set, where the first release
// accepts and ignores it.
const decidedFast coolcore.PhaseSet = 1 << 15

// Record is what is stored of an instance.
type Record struct {
	ID       names.ID
	State    coolcore.State
	Finished bool
	// Position is the place in the log of outcomes, from 1. Save sets it once
	// the outcome is not pending.
	Position         uint64
	Started, Decided time.Time
	Value            ValueRef
	// Expired marks a tombstone: a value of ExpiredSize bytes was decided, and is gone.
	// Only [Batch.Expire] sets these.
	Expired     bool
	ExpiredSize int

	counted share // as of the last Save or read, which spares Save a lookup
}

// A share is what a record adds to the store's totals.
type share struct {
	unfinished bool
	broadcast  load
}

// A load measures unfinished broadcasts that have a stored value.
type load struct {
	count int
	bytes int64
}

func (r *Record) share() share {
	s := share{unfinished: !r.Finished && !r.Expired}
	if s.unfinished && r.ID.Leader != 0 && r.Value.Present() {
		s.broadcast = load{1, int64(r.Value.Size)}
	}
	return s
}

func (r *Record) entry() Entry {
	if r.Expired {
		return Entry{ID: r.ID, Outcome: coolcore.Value, Size: r.ExpiredSize, Expired: true}
	}
	e := Entry{ID: r.ID, Outcome: r.State.Outcome}
	if e.Outcome == coolcore.Value {
		e.Size = r.Value.Size
	}
	return e
}

// appendRecord writes each field as a varint, and each list after its length.
// Times are nanoseconds since 1970, or 0. The ID is in the key.
func appendRecord(b []byte, r *Record) []byte {
	if r.Expired {
		return appendTime(appendNumbers(b, tombstoneVersion, r.Position, uint64(r.ExpiredSize)), r.Decided)
	}
	b = appendNumbers(b, recordVersion, r.Position)
	b = appendFlag(b, r.Finished)
	b = appendTime(b, r.Started)
	b = appendTime(b, r.Decided)
	b = appendNumbers(b, r.Value.place)
	if v := r.Value; v.Present() {
		b = appendNumbers(b, uint64(v.Size), v.epoch, v.number, uint64(v.checksum))
	}
	return appendState(b, &r.State)
}

func appendState(b []byte, s *coolcore.State) []byte {
	b = appendNumbers(b, s.Outcome)
	b = appendNumbers(b, s.Input)
	b = appendFlag(b, s.Expected)
	b = appendNumbers(b, s.Success[0], s.Success[1], s.Success[2], s.Binary.Decided)
	b = appendNumbers(b, len(s.Binary.Rounds))
	for _, said := range s.Binary.Rounds {
		b = appendNumbers(b, said.Round)
		b = appendFlag(b, said.Zero)
		b = appendFlag(b, said.One)
		b = appendNumbers(b, said.Aux)
	}
	b = appendNumbers(b, s.InputSize, s.Timeouts.Input, s.Timeouts.Round, s.Timeouts.King)
	b = appendList(b, s.Bits[:])
	b = appendNumbers(b, len(s.Told))
	for i, told := range s.Told {
		if i == 0 && s.Binary.Fast {
			told |= decidedFast
		}
		b = appendNumbers(b, told)
	}
	b = appendList(b, s.Links)
	return appendList(b, s.Corrected)
}

// decodeHead reads the start of a record, which is all that Has needs.
func decodeHead(d *decoder) (position uint64, expired bool, err error) {
	version := d.number()
	if version != recordVersion && version != tombstoneVersion {
		return 0, false, fmt.Errorf("%w of version %d", errMalformed, version)
	}
	return d.number(), version == tombstoneVersion, nil
}

func decodeRecord(id names.ID, b []byte) (Record, error) {
	d := &decoder{rest: b}
	position, expired, err := decodeHead(d)
	if err != nil {
		return Record{}, err
	}
	if expired {
		r := Record{
			ID: id, State: coolcore.State{Outcome: coolcore.Value}, Finished: true, Position: position,
			Expired: true, ExpiredSize: d.int(), Decided: d.time(),
		}
		return r, d.end()
	}
	r := Record{ID: id, Position: position, Finished: d.flag(), Started: d.time(), Decided: d.time()}
	if p := place(d.upTo(uint64(inFile))); p != nowhere {
		r.Value = ValueRef{
			place: p, Size: d.int(), epoch: d.number(), number: d.number(),
			checksum: uint32(d.upTo(math.MaxUint32)),
		}
	}
	r.State = decodeState(d)
	if err := d.end(); err != nil {
		return Record{}, err
	}
	r.counted = r.share()
	return r, nil
}

func decodeState(d *decoder) coolcore.State {
	var s coolcore.State
	s.Outcome = d.outcome()
	s.Input = coolcore.Input(d.upTo(uint64(coolcore.InputNone)))
	s.Expected = d.flag()
	s.Success = [3]bba.Bit{d.bit(), d.bit(), d.bit()}
	s.Binary.Decided = d.bit()
	s.Binary.Rounds = decodeList(d, func() bba.Said {
		return bba.Said{Round: d.int(), Zero: d.flag(), One: d.flag(), Aux: d.bit()}
	})
	s.InputSize = d.int()
	s.Timeouts = coolcore.Timeouts{Input: d.int(), Round: d.int(), King: d.int()}
	for phase := range d.upTo(uint64(len(s.Bits))) {
		s.Bits[phase] = d.number()
	}
	s.Told = decodeList(d, func() coolcore.PhaseSet { return coolcore.PhaseSet(d.upTo(math.MaxUint16)) })
	if len(s.Told) > 0 {
		s.Binary.Fast, s.Told[0] = s.Told[0]&decidedFast != 0, s.Told[0]&^decidedFast
	}
	s.Links = decodeList(d, d.bit)
	s.Corrected = decodeList(d, d.int)
	return s
}

func (d *decoder) bit() bba.Bit { return bba.Bit(d.upTo(uint64(bba.Neither))) }

func (d *decoder) outcome() coolcore.Outcome {
	return coolcore.Outcome(d.upTo(uint64(coolcore.NoAgreement)))
}
