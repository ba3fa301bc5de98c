package sim

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// Result is what a run did.
type Result struct {
	Config   Config
	Faulty   []int
	Outcome  coolcore.Outcome
	Bits     [coolcore.Phases]uint64 // protocol bits sent by honest nodes
	Rounds   int                     // the longest chain of messages and timeouts that led to an honest outcome
	BitRound int                     // the highest round of the one-bit agreement that an honest member entered
	Elapsed  time.Duration           // virtual time until the last honest outcome
	Passed   [3][]int                // the honest members that said 1 in each of Phases 1 to 3
	Paths    PathSet

	Violation *Violation // the first guarantee that was broken, or nil
}

// world is one run.
type world struct {
	Config
	plan
	p    *coolcore.Protocol
	m, t int
	rng  *rand.Rand

	now      time.Duration
	agenda   *agenda
	hosts    [][]*host // by node: one if it is honest, and up to two if not
	honest   []*host   // members first
	dirty    []*host   // those with events that Advance has not seen
	arrivals []time.Duration
	scratch  []byte
	lossy    bool // a message may have been lost
	attack   attack
	ledger   ledger
	trace    *tracer
	result   Result
}

// Run plays one execution. An error means that c is wrong or ctx has ended; a
// broken guarantee is in [Result.Violation].
func Run(ctx context.Context, c Config) (Result, error) {
	p, err := c.Protocol()
	if err != nil {
		return Result{}, err
	}
	w := &world{
		Config: c.withDefaults(), p: p, m: p.Members(), t: c.Faults,
		rng: rand.New(rand.NewPCG(c.Seed, 1)), agenda: agendas.Get().(*agenda),
	}
	defer w.agenda.release()
	w.makePlan()
	if c.arrange != nil {
		c.arrange(w)
	}
	w.trace = newTracer(w)
	w.begin()
	w.play(ctx)
	// A stall may be cured by a sweep only if something was lost. Otherwise the
	// sweep would hide a member that forgot to speak.
	for sweeps := 0; w.lossy && sweeps < maxSweeps && w.result.Violation == nil && w.sweep(); sweeps++ {
		w.play(ctx)
	}
	if ctx.Err() != nil {
		return Result{}, context.Cause(ctx)
	}
	w.checkEnd()
	w.trace.flush()
	w.result.Config = w.Config
	return w.result, nil
}

// maxSweeps is enough for a node to learn of the instance, and then ask for what it lacks.
const maxSweeps = 3

var protocols sync.Map // by coolcore.Config; building a code takes longer than a small run

func protocolFor(c coolcore.Config) (*coolcore.Protocol, error) {
	if p, ok := protocols.Load(c); ok {
		return p.(*coolcore.Protocol), nil
	}
	p, err := coolcore.New(c)
	if err == nil {
		protocols.Store(c, p)
	}
	return p, err
}

func (w *world) begin() {
	w.hosts = make([][]*host, w.Nodes+1)
	for id := 1; id <= w.Nodes; id++ {
		for face := range w.faces(id) {
			w.hosts[id] = append(w.hosts[id], newHost(w, id, face))
		}
		if w.faulty[id] {
			w.result.Faulty = append(w.result.Faulty, id)
		} else {
			w.honest = append(w.honest, w.hosts[id][0])
		}
	}
	w.attack.begin(w)
	w.scheduleClients()
	w.scheduleMishaps()
}

// play takes events until there are none. Each tick delivers all that is due,
// and then advances the nodes that it touched.
func (w *world) play(ctx context.Context) {
	for w.result.Violation == nil && ctx.Err() == nil {
		due := w.agenda.next()
		if due == nil {
			return
		}
		if w.now = due.at; w.ledger.events > w.eventLimit() {
			w.fail(Termination, "the run is still busy after %d events, at %v", w.ledger.events, w.now)
		}
		w.ledger.events += len(due.events)
		for i := range due.events {
			if e := &due.events[i]; e.action != nil {
				e.action()
			} else {
				w.arrive(e)
			}
		}
		w.agenda.recycle(due)
		for _, h := range w.dirty {
			h.advance()
		}
		w.dirty = w.dirty[:0]
		w.trace.flush()
	}
}

func (w *world) eventLimit() int { return 5000 * w.m * w.Nodes }

func (w *world) at(when time.Duration, action func()) {
	w.agenda.add(max(when, w.now), event{action: action})
}

// sweep is the daemon's paced look at stalled instances and at the others' lists
// of outcomes. It reports whether any node had something to repair.
func (w *world) sweep() (busy bool) {
	for _, h := range w.honest {
		if !h.retired && (h.known() || w.ledger.outcome != coolcore.Pending) {
			busy = true
			w.at(max(w.now+delta, w.calm), h.repair)
		}
	}
	if busy && w.ledger.outcome != coolcore.Pending {
		w.reach(RescuedBySweep)
	}
	return busy
}

// within returns a whole number of ticks from 0 to most.
func (w *world) within(most time.Duration) time.Duration {
	return time.Duration(w.rng.Int64N(int64(max(most, 0)/tick)+1)) * tick
}

func (w *world) oneIn(n int) bool { return w.rng.IntN(n) == 0 }
