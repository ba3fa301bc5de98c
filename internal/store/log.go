package store

import (
	"math/rand/v2"

	"github.com/cockroachdb/pebble/v2"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// keptEpochs bounds the history. A cursor from before it reads the log again.
const keptEpochs = 256

// Cursor is a place in one node's log of outcomes. The zero Cursor is the start.
type Cursor struct{ Epoch, Position uint64 }

// Entry summarises an instance. Size is 0 unless a value was decided.
type Entry struct {
	ID      names.ID
	Outcome coolcore.Outcome
	Size    int
	Expired bool // only List sets it
}

// Head returns the cursor of the last durable entry in this node's log.
func (s *Store) Head() Cursor { return Cursor{s.epoch, s.head.Load()} }

// Log returns up to limit durable entries that follow after, and the cursor to
// go on from, which is in the current epoch. A cursor of an earlier epoch holds
// up to where that epoch ended here. One of an unknown epoch, or past the head,
// means the start. Instances that were removed are passed over.
func (s *Store) Log(after Cursor, limit int) ([]Entry, Cursor, error) {
	head := s.head.Load()
	start := s.resume(after, head)
	count := int(min(head-start, uint64(max(limit, 0))))
	if count == 0 {
		return nil, Cursor{s.epoch, start}, s.Err()
	}
	entries, reached := make([]Entry, 0, count), head
	err := s.scan(s.db, numberKey(nil, keyLog, start), func(key, value []byte) (bool, error) {
		position, err := decodeNumberKey(key)
		if err != nil || position > head {
			return false, err
		}
		e, err := decodeEntry(value)
		if entries = append(entries, e); len(entries) == count {
			reached = position
		}
		return len(entries) < count, err
	})
	if err != nil {
		return nil, after, err
	}
	return entries, Cursor{s.epoch, reached}, nil
}

// resume returns the last position that the holder of c is known to have read.
func (s *Store) resume(c Cursor, head uint64) uint64 {
	if c.Epoch == s.epoch && c.Position <= head {
		return c.Position
	}
	for _, end := range s.history {
		if end.Epoch == c.Epoch {
			return min(c.Position, end.Position, head)
		}
	}
	return 0
}

// Cursor returns how far this node has read a member's log.
func (s *Store) Cursor(member int) (Cursor, error) {
	var c Cursor
	_, err := s.lookup(s.db, numberKey(nil, keyCursor, uint64(member)), func(b []byte) error {
		d := decoder{rest: b}
		c = d.cursor()
		return d.end()
	})
	return c, err
}

func (s *Store) loadHistory(db *pebble.DB) error {
	_, err := s.lookup(db, []byte{keyEpochs}, func(b []byte) error {
		d := &decoder{rest: b}
		s.history = decodeList(d, d.cursor)
		return d.end()
	})
	return err
}

// beginEpoch notes where the last epoch ended, and stores a new one.
func (s *Store) beginEpoch() error {
	if n := len(s.history); n > 0 {
		s.history[n-1].Position = s.totals.position
		s.history = s.history[max(0, n-keptEpochs):]
	}
	for s.epoch == 0 {
		s.epoch = rand.Uint64()
	}
	value := appendNumbers(nil, len(s.history)+1)
	for _, end := range s.history {
		value = appendNumbers(value, end.Epoch, end.Position)
	}
	b := s.NewBatch()
	b.set([]byte{keyEpochs}, appendNumbers(value, s.epoch, s.totals.position))
	return b.Commit(true)
}

func (d *decoder) cursor() Cursor { return Cursor{Epoch: d.number(), Position: d.number()} }

func appendEntry(b []byte, e Entry) []byte {
	return appendID(appendNumbers(b, int(e.Outcome), e.Size), e.ID)
}

func decodeEntry(b []byte) (e Entry, err error) {
	d := decoder{rest: b}
	e.Outcome, e.Size = d.outcome(), d.int()
	e.ID, err = decodeID(d.rest)
	return e, err
}
