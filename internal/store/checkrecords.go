package store

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// A tally is what the records add up to.
type tally struct {
	outcomes, unfinished int
	broadcasts           map[int]load
}

// checkInstances verifies each record and its value, and that the log of outcomes, the
// index of unfinished instances and the totals say what the records do.
func (c *checker) checkInstances() {
	t := c.checkRecords()
	outcomes, unfinished := 0, 0
	c.walk(keyLog, "outcomes", t.outcomes, func(key, value []byte) error {
		outcomes++
		e, err := decodeEntry(value)
		position, keyErr := decodeNumberKey(key)
		if err != nil || keyErr != nil {
			return errMalformed
		}
		r, err := c.listed(e.ID)
		if err == nil && (position > c.totals.position || r.Position != position || r.State.Outcome != e.Outcome) {
			err = fmt.Errorf("outcome %d in its log does not go with the record of instance %v", position, e.ID)
		}
		return err
	})
	c.walk(keyUnfinished, "unfinished instances", t.unfinished, func(key, _ []byte) error {
		unfinished++
		id, err := decodeID(key[1:])
		if err != nil {
			return err
		}
		r, err := c.listed(id)
		if err == nil && r.Finished {
			err = fmt.Errorf("instance %v is listed as unfinished, and is not", id)
		}
		return err
	})
	c.findInDatabase(c.scan(c.db, []byte{keyCursor}, func(_, value []byte) (bool, error) {
		d := decoder{rest: value}
		d.cursor()
		return true, d.end()
	}))

	maps.DeleteFunc(c.broadcasts, func(_ int, l load) bool { return l == load{} })
	switch {
	case t.outcomes != outcomes || uint64(outcomes) != c.totals.listed():
		c.findInDatabase(fmt.Errorf("it has %d outcomes, lists %d and counts %d", t.outcomes, outcomes, c.totals.listed()))
	case t.unfinished != unfinished || unfinished != c.totals.unfinished:
		c.findInDatabase(fmt.Errorf("it has %d unfinished instances, lists %d and counts %d", t.unfinished, unfinished, c.totals.unfinished))
	case !maps.Equal(t.broadcasts, c.broadcasts):
		c.findInDatabase(errors.New("its counts of unfinished broadcasts do not go with its records"))
	}
}

// walk visits the keys of one kind, and goes on after those that visit finds fault
// with.
func (c *checker) walk(kind byte, step string, total int, visit func(key, value []byte) error) {
	done := 0
	err := c.scan(c.db, []byte{kind}, func(key, value []byte) (bool, error) {
		c.progress(Progress{step, done, max(total, done+1)})
		c.findInDatabase(visit(key, value))
		done++
		return c.ctx.Err() == nil, nil
	})
	c.findInDatabase(err)
	c.progress(Progress{step, done, max(total, done)})
}

func (c *checker) checkRecords() tally {
	total := 0
	_ = c.scan(c.db, []byte{keyRecord}, func(_, _ []byte) (bool, error) { // the walk meets any error again
		total++
		return c.ctx.Err() == nil, nil
	})
	t := tally{broadcasts: map[int]load{}}
	c.walk(keyRecord, "instances and their values", total, func(key, value []byte) error {
		id, err := decodeID(key[1:])
		if err != nil {
			return err
		}
		r, err := decodeRecord(id, value)
		if err != nil {
			return fmt.Errorf("instance %v: %w", id, err)
		}
		t.add(r)
		return c.checkRecord(r)
	})
	return t
}

func (t *tally) add(r Record) {
	if r.Position != 0 {
		t.outcomes++
	}
	if !r.Finished {
		t.unfinished++
	}
	if own, sum := r.share().broadcast, t.broadcasts[r.ID.Leader]; own.count > 0 {
		t.broadcasts[r.ID.Leader] = load{sum.count + own.count, sum.bytes + own.bytes}
	}
}

// listed returns the record of an instance that the log or the index names.
func (c *checker) listed(id names.ID) (Record, error) {
	r, found, err := c.Get(id)
	if err == nil && !found {
		err = fmt.Errorf("instance %v is listed but has no record", id)
	}
	return r, err
}

// checkRecord names a damaged value itself, and returns any fault of the database.
func (c *checker) checkRecord(r Record) error {
	c.report.Instances++
	if (r.Position != 0) != (r.State.Outcome != coolcore.Pending) {
		return fmt.Errorf("the outcome of instance %v does not go with its place in the log", r.ID)
	}
	if !r.Value.Present() {
		return nil
	}
	// The next start would delete a file that lacks its key.
	found, err := c.lookup(c.db, r.Value.key(nil), func([]byte) error { return nil })
	if err != nil {
		return err
	}
	if !found {
		return fmt.Errorf("the entry for the value of instance %v is missing", r.ID)
	}
	c.report.Values++
	c.report.ValueBytes += int64(r.Value.Size)
	if r.Value.place == inFile {
		c.checkValueFile(r)
		return nil
	}
	_, err = c.ReadValue(r)
	return err // a small value lies in a table or log, which the node cannot mend
}

func (c *checker) checkValueFile(r Record) {
	if c.options.filesAreSound {
		return
	}
	c.verified[r.Value] = true
	value, err := c.readValueFile(r.Value)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = errMissing
	case err == nil && checksum(value) != r.Value.checksum:
		err = errors.New("it does not match its checksum")
	case err == nil:
		return
	}
	path, cause := locate(err, c.valuePath(r.Value))
	if r.State.Outcome == coolcore.Value {
		c.find(path, fmt.Errorf("the decided value of instance %v: %w", r.ID, cause), decidedRemedy)
	} else {
		c.find(path, fmt.Errorf("the input of instance %v: %w", r.ID, cause), inputRemedy)
	}
}
