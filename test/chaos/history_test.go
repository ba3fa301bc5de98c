//go:build unix

package chaos

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

type digest [sha256.Size]byte

// verdict is what someone says of an instance. The zero value is pending.
type verdict struct {
	outcome coolcore.Outcome
	value   digest
	other   bool // a value was decided, and all that is known is that it is not this one
	expired bool // a value was decided, and all that is known is its size
	size    int  // only if expired
}

var noAgreement = verdict{outcome: coolcore.NoAgreement}

func decided(value []byte) verdict {
	return verdict{outcome: coolcore.Value, value: sha256.Sum256(value)}
}

func decidedOtherThan(value []byte) verdict {
	v := decided(value)
	v.other = true
	return v
}

func expiredValue(size int) verdict {
	return verdict{outcome: coolcore.Value, expired: true, size: size}
}

func (v verdict) pending() bool { return v.outcome == coolcore.Pending }

func (v verdict) contradicts(w verdict) bool {
	switch {
	case v.outcome != w.outcome:
		return true
	case v.expired || w.expired:
		return v.expired && w.expired && v.size != w.size
	case v.other || w.other:
		return v.other != w.other && v.value == w.value
	default:
		return v.value != w.value
	}
}

func (v verdict) String() string {
	switch {
	case v.expired:
		return fmt.Sprintf("an expired value of %d bytes", v.size)
	case v.other:
		return fmt.Sprintf("a value other than %.4x", v.value[:])
	case v.outcome == coolcore.Value:
		return fmt.Sprintf("value %.4x", v.value[:])
	default:
		return v.outcome.String()
	}
}

// report is an outcome that an honest node gave, or with node 0, that package
// client believed.
type report struct {
	node int
	verdict
}

func (r report) String() string {
	if r.node == 0 {
		return fmt.Sprint("a client got ", r.verdict)
	}
	return fmt.Sprintf("node %d gave %v", r.node, r.verdict)
}

// history is what clients did and were told. It is safe for concurrent use.
type history struct {
	hostile []int
	faults  int // t

	mu         sync.Mutex
	instances  map[names.ID]*story
	latest     map[int][]names.ID // by node: what it has reported since it started
	ended      []names.ID         // in the order of their first reports
	sizes      map[digest]int
	retentions retentions
}

// story is the history of one instance.
type story struct {
	proposed []digest
	reports  []report
	storedAt map[int]bool // honest members that confirmed an input or a call to Expect
	lostAt   map[int]bool // honest members that have lost their data since it began

	began, expiredAt time.Time // before any node heard of it, and after the first word of its expiry
	tooLate          []digest  // proposed when an outcome had been reported
}

func newHistory(hostile []int, faults int) *history {
	return &history{hostile: hostile, faults: faults, instances: map[names.ID]*story{}, latest: map[int][]names.ID{}, sizes: map[digest]int{}}
}

func (h *history) edit(id names.ID, change func(*story)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.instances[id] == nil {
		h.instances[id] = &story{storedAt: map[int]bool{}, lostAt: map[int]bool{}, began: time.Now()}
	}
	change(h.instances[id])
}

// propose must come before the value is sent.
func (h *history) propose(id names.ID, value []byte) {
	sum := sha256.Sum256(value)
	h.edit(id, func(s *story) { s.proposed, h.sizes[sum] = append(s.proposed, sum), len(value) })
}

// proposeTooLate is for a new value, under a name whose outcome has been reported.
func (h *history) proposeTooLate(id names.ID, value []byte) {
	sum := sha256.Sum256(value)
	h.edit(id, func(s *story) { s.tooLate = append(s.tooLate, sum) })
}

// pickEnded returns an instance whose outcome has been reported, most often a recent one.
func (h *history) pickEnded(random *rand.Rand) (id names.ID, ok bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.ended) == 0 {
		return id, false
	}
	return h.ended[len(h.ended)-1-random.IntN(min(len(h.ended), 16<<random.IntN(12)))], true
}

func (h *history) stored(id names.ID, node int) {
	h.edit(id, func(s *story) { s.storedAt[node] = true })
}

func (h *history) told(id names.ID, node int, v verdict) {
	if v.pending() {
		return
	}
	h.edit(id, func(s *story) {
		if s.reports = append(s.reports, report{node, v}); len(s.reports) == 1 {
			h.ended = append(h.ended, id)
		}
		if v.expired && s.expiredAt.IsZero() {
			s.expiredAt = time.Now()
		}
		if node != 0 {
			h.latest[node] = append(h.latest[node], id)
		}
	})
}

// forget notes that a node has lost its data.
func (h *history) forget(node int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.latest, node)
	for _, s := range h.instances {
		s.lostAt[node] = true
	}
}

// proposing returns the instances for which a client has proposed a value.
func (h *history) proposing(value digest) (ids []names.ID) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for id, s := range h.instances {
		if slices.Contains(s.proposed, value) {
			ids = append(ids, id)
		}
	}
	return ids
}

// takeLatest returns the last instances that a node has reported, and forgets all.
func (h *history) takeLatest(node, most int) []names.ID {
	h.mu.Lock()
	defer h.mu.Unlock()
	ids := h.latest[node]
	delete(h.latest, node)
	return ids[max(0, len(ids)-most):]
}

func (h *history) ids() []names.ID {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.SortedFunc(maps.Keys(h.instances), names.ID.Compare)
}
