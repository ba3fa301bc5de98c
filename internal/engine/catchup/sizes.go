package catchup

import (
	"slices"

	"github.com/cool-bft/cool/internal/names"
)

const unknownSize = -1

// claim is what a member's list says of a value's size.
type claim struct{ member, size int }

func (t *Tracker) noteClaim(id names.ID, member, size int) {
	f := t.fetches[id]
	f.claims = append(slices.DeleteFunc(f.claims, func(c claim) bool { return c.member == member }), claim{member, size})
}

// Size returns the largest size that the lists give for a wanted value, or 0 if only a
// client wants it. Where no list that is believed gives one, it goes by the latest values.
func (t *Tracker) Size(id names.ID) int {
	f := t.fetches[id]
	if f == nil || len(f.claims) == 0 {
		return 0
	}
	size := unknownSize
	for _, c := range f.claims {
		if !t.lists[c.member].understates {
			size = max(size, c.size)
		}
	}
	if size == unknownSize {
		return t.largest
	}
	return size
}

// learnSize stops believing a list that made a value seem smaller, since that makes this
// node ask for more than it has room for.
func (t *Tracker) learnSize(f *fetch, size int) {
	if f.missed() {
		t.largest = max(size, t.largest-t.largest/8)
	}
	for _, c := range f.claims {
		if c.size != unknownSize && c.size < size {
			t.lists[c.member].understates = true
		}
	}
}
