package core

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/admission"
	"github.com/cool-bft/cool/internal/engine/deadline"
	"github.com/cool-bft/cool/internal/engine/pace"
	"github.com/cool-bft/cool/internal/names"
)

// instance is an instance that is in memory.
type instance struct {
	id       names.ID
	protocol *coolcore.Instance // nil once it has left

	stored           bool
	handle           any // the store's, which only the caller touches
	staged           any // the input, if its client has written it already
	staging          *staging
	started, decided time.Time

	outcome  coolcore.Outcome // as far as it is durable
	hasInput bool             // as of the last step
	noting   bool             // a late input came after the outcome, and before its commit
	finished bool
	skips    bool // see [Core.SkipStep]
	dropped  bool // see [Core.Drop]
	evict    bool // its memory is needed
	leaving  bool // the step in progress takes it out of memory

	firmWritten, firmDurable bool // the estimate that makes it firm
	delay                    pace.Delay[*instance]

	share   admission.Share
	held    []heldPayload
	late    latePayloads
	charged time.Duration // to its leader's rate
	running []int         // see noteRunning; up to t+1

	wakeAt     time.Duration // of the protocol's own timers
	progressAt time.Duration // when it last had something new to say
	stalls     int           // since then

	missed    bool // it was being fetched when it entered memory
	enteredAt time.Duration
	stage     coolcore.Stage
	stageAt   time.Duration

	foretoldAt time.Duration // or 0

	// These are the table's.
	index int
	dirty bool
	timer deadline.Timer[*instance]
}

func (in *instance) gone() bool { return in.protocol == nil }

// instances is the table of the instances in memory.
type instances struct {
	byID      map[names.ID]*instance
	all       []*instance // in an order that does not depend on a map
	dirty     []*instance // to advance in the next step
	stepped   []*instance // advanced in the step in progress
	timers    deadline.Queue[*instance]
	lingering [][]*instance // by pool: the finished ones, which are the first to go
}

func newInstances(members int) instances {
	return instances{byID: map[names.ID]*instance{}, lingering: make([][]*instance, admission.Pools(members))}
}

func (t *instances) add(in *instance) {
	in.index = len(t.all)
	t.byID[in.id], t.all = in, append(t.all, in)
	t.touch(in)
}

func (t *instances) remove(in *instance) {
	last := len(t.all) - 1
	t.all[in.index] = t.all[last]
	t.all[in.index].index = in.index
	t.all[last], t.all = nil, t.all[:last]
	delete(t.byID, in.id)
	t.timers.Stop(&in.timer)
	in.protocol = nil // a list may still point here
}

// touch has the next step advance an instance.
func (t *instances) touch(in *instance) {
	if !in.dirty {
		in.dirty, t.dirty = true, append(t.dirty, in)
	}
}

// takeDirty returns the instances to advance. They stay in stepped until the next call.
func (t *instances) takeDirty() []*instance {
	t.dirty, t.stepped = emptied(t.stepped), t.dirty
	for _, in := range t.stepped {
		in.dirty = false
	}
	return t.stepped
}

// join adds an instance to the step in progress.
func (t *instances) join(in *instance) { t.stepped = append(t.stepped, in) }

func (t *instances) evict(in *instance) {
	in.evict = true
	t.touch(in)
}

func (t *instances) linger(in *instance) {
	list := t.lingering[in.share.Pool]
	// Most leave within moments, so clear out before growing.
	if len(list) == cap(list) {
		list = slices.DeleteFunc(list, (*instance).gone)
		list = slices.Grow(list, len(list))
	}
	t.lingering[in.share.Pool] = append(list, in)
}

// evictLingering has a pool's finished instances leave without waiting for slow members.
func (t *instances) evictLingering(pool admission.Pool) {
	for _, in := range t.lingering[pool] {
		if !in.gone() {
			t.evict(in)
		}
	}
	t.lingering[pool] = emptied(t.lingering[pool])
}
