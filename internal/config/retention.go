package config

import (
	"cmp"
	"fmt"
	"time"
)

// maxRetainAge is a century, which leaves room for sums of times.
const maxRetainAge = 100 * 365 * 24 * time.Hour

// Retention says what a node need not keep of decided values and of the log. A field that
// is zero sets no bound, so the zero Retention keeps everything.
type Retention struct {
	Age  time.Duration // what was decided longer ago may be deleted
	Size int64         // the oldest may be deleted while more bytes are kept
}

var retentionKeys = []string{"retain_age", "retain_size"}

// KeepsAll reports whether nothing is to be deleted.
func (r Retention) KeepsAll() bool { return r == Retention{} }

// Beside returns the share of one of the two that Size covers, values or the log, while the
// other keeps the given bytes. Each is sure of half, and may use what the other leaves.
func (r Retention) Beside(other int64) Retention {
	if r.Size > 0 {
		r.Size -= min(other, r.Size/2)
	}
	return r
}

// retention refuses a written 0, which could be meant to keep all or nothing.
func (t table) retention() Retention {
	r := Retention{Age: t.duration("retain_age", 0), Size: read(t, "retain_size", 0, ParseSize)}
	for i, zero := range []bool{r.Age == 0, r.Size == 0} {
		if _, written := t.values[retentionKeys[i]]; written && zero {
			t.failf(retentionKeys[i], "it must be above 0; to set no bound, leave it out")
		}
	}
	return r
}

func (r Retention) validate() error {
	switch {
	case r.Age != 0 && (r.Age < time.Millisecond || r.Age > maxRetainAge):
		return keyErrorf("retain_age", "%s is out of range; use 1ms to %s, or leave it out", r.Age, FormatAge(maxRetainAge))
	case r.Size < 0:
		return keyErrorf("retain_size", "%d is negative; give a size such as 100GiB, or leave it out", r.Size)
	}
	return nil
}

// FormatAge writes d exactly, in the largest unit that divides it.
func FormatAge(d time.Duration) string {
	for i, unit := range []time.Duration{day, time.Hour, time.Minute} {
		if d != 0 && d%unit == 0 {
			return fmt.Sprintf("%d%c", d/unit, "dhm"[i])
		}
	}
	return formatDuration(d)
}

// lines has each bound as a line, or else as "".
func (r Retention) lines() (age, size string) {
	if r.Age != 0 {
		age = fmt.Sprintf("retain_age = %q\n", FormatAge(r.Age))
	}
	if r.Size != 0 {
		size = fmt.Sprintf("retain_size = %q\n", FormatSize(r.Size))
	}
	return age, size
}

func (r Retention) render(p *page) {
	age, size := r.lines()
	p.comment("Values and entries of the log that are older than this", "are deleted. By default, none is.")
	p.WriteString(cmp.Or(age, "# retain_age = \"30d\"\n"))
	p.comment("The oldest are deleted while a node keeps more than this", "of both together. By default, none is.")
	p.WriteString(cmp.Or(size, "# retain_size = \"100GiB\"\n"))
}

func (r Retention) forChecksum() string {
	age, size := r.lines()
	return age + size
}
