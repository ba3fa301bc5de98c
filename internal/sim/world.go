package sim

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// Result is what a run did. If it had many instances, all but Paths and Violation
// describe the first.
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

	now       time.Duration
	agenda    *agenda
	events    int
	over      bool
	nodes     [][]*node // by number: one if it is honest, and up to two if not
	honest    []*node   // members first
	touched   []*node   // those that have had events in this tick
	instances []*instance
	byID      map[names.ID]*instance
	abuse     abuse
	victim    *node         // of a restore
	log       *logRun       // nil but in a run of the log, which has no instances above
	calls     int           // of honest nodes' clients, that are still to be acknowledged
	lastCall  time.Duration // when one was last made
	arrivals  map[[2]int]time.Duration
	scratch   []byte
	trace     *tracer
	result    Result
}

// Run plays one execution. An error means that c is wrong or ctx has ended; a
// broken guarantee is in [Result.Violation].
func Run(ctx context.Context, c Config) (Result, error) {
	p, err := c.Protocol()
	if err != nil {
		return Result{}, err
	}
	w := &world{
		Config: c.withDefaults(), p: p, m: p.Members(), t: c.Faults, byID: map[names.ID]*instance{},
		rng: rand.New(rand.NewPCG(c.Seed, 1)), agenda: agendas.Get().(*agenda),
	}
	defer w.agenda.release()
	if w.makePlan(); c.Entries == 0 {
		w.planNamed()
	} else {
		protocols, err := logProtocols(p)
		if err != nil {
			return Result{}, err
		}
		w.p = protocols.Rounds
		w.planLog(protocols)
	}
	if c.arrange != nil {
		c.arrange(w)
	}
	w.planReloads()
	w.trace = newTracer(w)
	w.begin()
	for !w.over && w.result.Violation == nil && ctx.Err() == nil {
		w.playTick()
	}
	if ctx.Err() != nil {
		return Result{}, context.Cause(ctx)
	}
	if w.log != nil {
		w.log.checkEnd()
	} else {
		w.checkEnd()
	}
	w.trace.flush()
	w.result.Config = w.Config
	return w.result, nil
}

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
	w.nodes = make([][]*node, w.Nodes+1)
	for id := 1; id <= w.Nodes; id++ {
		for twin := range w.copies(id) {
			w.nodes[id] = append(w.nodes[id], newNode(w, id, twin))
		}
		if w.faulty[id] {
			w.result.Faulty = append(w.result.Faulty, id)
		} else {
			w.honest = append(w.honest, w.nodes[id][0])
		}
	}
	w.relinkAll()
	for _, in := range w.instances {
		in.begin()
	}
	w.scheduleMishaps()
	if w.log != nil {
		w.log.begin()
		w.at(w.calm, w.log.lookForTheEnd)
		return
	}
	w.beginExpiry()
	w.abuse.begin()
	w.at(max(w.calm, w.abuse.until), w.lookForTheEnd)
}

// playTick delivers all that is due, and then steps the nodes that it touched.
func (w *world) playTick() {
	w.now = w.agenda.nextAt()
	w.agenda.play(func(e *event) {
		if w.events++; e.action != nil {
			e.action()
		} else {
			w.arrive(e)
		}
	})
	if w.events > 5000*w.m*w.Nodes*max(w.Instances, 1, 20*w.Entries) {
		w.fail(Termination, "the run is still busy after %d events, at %v", w.events, w.now)
	}
	for i := 0; i < len(w.touched); i++ {
		w.touched[i].run()
	}
	w.touched = w.touched[:0]
	w.trace.flush()
}

const (
	// lastWatch is how long a run goes on for instances that need not end, while faulty
	// members keep them in memory.
	lastWatch = 10 * patience
	// lastChance is how long the others have to end. Kings that have been starved need most of it.
	lastChance = 5 * time.Minute
)

// lookForTheEnd ends the run once all that must happen has. The nodes' own timers never stop.
func (w *world) lookForTheEnd() {
	quiet := w.now - max(w.lastCall, w.calm, w.abuse.until)
	idle := quiet > delta+maxDelay
	for _, n := range w.honest {
		idle = idle && n.core != nil && n.core.Load().Active == 0
	}
	w.over = w.calls == 0 && (idle || quiet > lastWatch) && w.unfinished() == "" && !w.restoreVictim() || w.now > max(w.calm, w.abuse.until)+lastChance
	w.at(w.now+max(5*maxDelay, quiet/8), w.lookForTheEnd)
}

// at schedules an action for the first whole tick from when on.
func (w *world) at(when time.Duration, action func()) {
	w.agenda.add(max((when+tick-1).Truncate(tick), w.now), event{action: action})
}

// within returns a whole number of ticks from 0 to most.
func (w *world) within(most time.Duration) time.Duration {
	return time.Duration(w.rng.Int64N(int64(max(most, 0)/tick)+1)) * tick
}

func (w *world) oneIn(n int) bool { return w.rng.IntN(n) == 0 }
