package early

import (
	"hash/fnv"

	"github.com/cool-bft/cool/internal/names"
)

const (
	forgottenBits = 1 << 17
	// forgottenNames is how many names fill a generation, which then errs on one in 16.
	forgottenNames = forgottenBits / 16
)

// forgotten is a Bloom filter of the latest names whose messages were dropped. A
// wrong yes costs one request, and a name that has aged out waits for a stall.
type forgotten struct {
	young, old *[forgottenBits / 8]byte
	added      int // to young
}

func bitOf(id names.ID) (index uint32, mask byte) {
	hash := fnv.New32a()
	hash.Write([]byte(id.Name))
	bit := (hash.Sum32() + uint32(id.Leader)) % forgottenBits
	return bit / 8, 1 << (bit % 8)
}

func (f *forgotten) add(id names.ID) {
	if f.young == nil || f.added == forgottenNames {
		f.young, f.old, f.added = new([forgottenBits / 8]byte), f.young, 0
	}
	index, mask := bitOf(id)
	f.young[index] |= mask
	f.added++
}

func (f *forgotten) has(id names.ID) bool {
	if f.young == nil {
		return false
	}
	index, mask := bitOf(id)
	return f.young[index]&mask != 0 || f.old != nil && f.old[index]&mask != 0
}
