package engine

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
)

var seeds = flag.Uint64("seeds", 12, "how many seeded runs of the mixed faults to make")

// The disk of members 1 to 3 stops at its nth write or sync, as if the power had
// gone. They are then offered another value.
func TestPowerLossAtEveryWriteNeverContradicts(t *testing.T) {
	for _, size := range []int{100, 100_000} {
		for nth, reached := int64(1), true; reached; nth++ {
			run(t, setup{}, func(c *cluster) {
				var left [4]atomic.Int64
				var failed atomic.Bool
				c.crash(1, 2, 3)
				for node := 1; node <= 3; node++ {
					left[node].Store(1 << 30)
					c.hosts[node].wrap = func(disk vfs.FS) vfs.FS {
						return errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
							if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && left[node].Add(-1) <= 0 {
								failed.Store(true)
								return errorfs.ErrInjected
							}
							return nil
						}))
					}
				}
				c.start(1, 2, 3)
				synctest.Wait()
				first, second := valueOf(1, size), valueOf(2, size)
				acknowledged := map[int]bool{}
				for _, node := range c.members() {
					if node <= 3 {
						left[node].Store(nth)
					}
					acknowledged[node] = c.proposeOnce(node, name(0), first).Same
				}
				synctest.Wait()
				reached = failed.Load()
				c.crash(c.all()...)
				for _, h := range c.hosts[1:] {
					h.wrap = nil
				}
				c.start(c.all()...)

				for _, node := range c.members() {
					if r := c.propose(node, name(0), second); r.Same && r.Outcome == coolcore.Pending && acknowledged[node] {
						t.Errorf("write %d: node %d lost the input that it had acknowledged", nth, node)
					}
				}
				c.wantOneOutcome(name(0), first, second)
			})
			if !reached && nth < 6 {
				t.Fatalf("an instance took only %d writes; is the disk in use?", nth)
			}
		}
	}
}

// wantOneOutcome requires the same outcome at every node: none, or one of values.
func (c *cluster) wantOneOutcome(id names.ID, values ...[]byte) {
	c.t.Helper()
	first, value := c.await(1, id)
	if first == coolcore.Value && !slices.ContainsFunc(values, func(v []byte) bool { return bytes.Equal(v, value) }) {
		c.t.Fatalf("%v has a value that nobody proposed", id)
	}
	for _, node := range c.all() {
		if outcome, other := c.await(node, id); outcome != first || !bytes.Equal(other, value) {
			c.t.Fatalf("%v has two outcomes: %v at node 1 and %v at node %d", id, first, outcome, node)
		}
	}
}

func TestEverythingFinishesAfterMixedFaults(t *testing.T) {
	shapes := []coolcore.Config{
		{Nodes: 4, Faults: 1}, {Nodes: 7, Faults: 2}, {Nodes: 4, Faults: 1, Profile: coolcore.Paper},
		{Nodes: 7, Faults: 1}, {Nodes: 5, Faults: 1}, {Nodes: 7, Faults: 2, Profile: coolcore.Paper},
	}
	for seed := range *seeds {
		s := setup{config: shapes[seed%uint64(len(shapes))], seed: seed}
		if seed/uint64(len(shapes))%2 == 1 {
			s.limits = config.Limits{MaxValue: 100_000, Instances: 3, InstanceBytes: 200_000, UnsolicitedBytes: 100_000, Broadcasts: 2}
		}
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { run(t, s, func(c *cluster) { c.mixedFaults(seed) }) })
	}
}

func (c *cluster) mixedFaults(seed uint64) {
	random := rand.New(rand.NewPCG(seed, 2))
	var clients sync.WaitGroup
	proposed := map[names.ID][][]byte{}
	for i := range 30 {
		id, size := name(i), []int{0, 100, 40_000, 100_000}[random.IntN(4)]
		members := c.members()
		random.Shuffle(len(members), func(a, b int) { members[a], members[b] = members[b], members[a] })
		odd := 0
		switch random.IntN(5) {
		case 0:
			id.Leader, members = members[0], members[:1]
		case 1:
			members = members[:c.protocol.Config().Faults+1+random.IntN(2)]
		case 2:
			odd = 1 + random.IntN(len(members)/2)
		}
		proposed[id] = [][]byte{valueOf(i, size), valueOf(1000+i, 1+size/2)}
		for j, node := range members {
			value, delay := proposed[id][0], time.Duration(random.IntN(20_000))*time.Millisecond
			if j < odd {
				value = proposed[id][1]
			}
			clients.Go(func() { time.Sleep(delay); c.propose(node, id, value) })
		}
	}
	c.lose(0.1)
	for range 8 {
		some := slices.DeleteFunc(c.all(), func(int) bool { return random.IntN(2) == 0 })
		switch pause := time.Duration(random.IntN(5000)) * time.Millisecond; random.IntN(3) {
		case 0:
			c.crash(some...)
			time.Sleep(pause)
			c.start(some...)
		case 1:
			oneWay := random.IntN(2) == 0
			c.partition(func(from, to int) bool {
				return slices.Contains(some, from) != slices.Contains(some, to) && (!oneWay || slices.Contains(some, from))
			})
			time.Sleep(pause)
			c.partition(nil)
		default:
			time.Sleep(pause)
		}
	}
	c.lose(0)
	clients.Wait()
	for id, values := range proposed {
		c.wantOneOutcome(id, values...)
	}
	c.wantRest()
}

func TestANodeThatWasAwayOrLostItsDataCatchesUp(t *testing.T) {
	run(t, setup{config: coolcore.Config{Nodes: 7, Faults: 1}}, func(c *cluster) {
		const instances = 600 // more than a page
		value := func(i int) []byte { return valueOf(i, 1+100_000*(i/(instances-3))) }
		c.crash(4, 7)
		for i := range instances {
			c.proposeAt(span(1, 3), name(i), value(i))
		}
		c.wantValue(span(1, 3), name(instances-1), value(instances-1))
		c.crash(c.all()...)
		c.wipe(6)
		c.start(c.all()...)
		for i := range instances {
			c.wantValue([]int{4, 6, 7}, name(i), value(i))
		}
	})
}

// Only two members are left to send symbols, and k+t is three. They also vouch for
// the member's own symbol, which makes the third.
func TestAMemberWithAnEmptyDiskRecoversWhileAnotherIsDown(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		c.proposeAt(c.all(), name(0), valueOf(1, 100_000))
		c.wantRest()
		c.crash(1, 2)
		c.wipe(1)
		c.start(1)
		c.wantValue([]int{1}, name(0), valueOf(1, 100_000))
	})
}

func TestGetFetchesTheInstanceAskedForFirst(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		c.crash(4)
		const instances = 2000
		for i := range instances {
			c.proposeAt(span(1, 3), name(i), valueOf(i, 10))
		}
		c.wantValue(span(1, 3), name(instances-1), valueOf(instances-1, 10))
		c.start(4)
		result, err := c.engine(4).Get(c.t.Context(), Query{ID: name(instances - 1), ValueUpTo: 10})
		if err != nil || !bytes.Equal(result.Value, valueOf(instances-1, 10)) {
			t.Fatalf("got %+v and %v", result, err)
		}
		if have := c.load(4).Outcomes; have == instances {
			t.Error("Get waited for the whole list")
		}
	})
}

func TestAPeerIsSeenToBeBehind(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		time.Sleep(time.Second)
		c.crash(4)
		for i := range 5 {
			c.proposeAt(span(1, 3), name(i), nil)
			c.wantValue(span(1, 3), name(i), nil)
		}
		if behind := c.load(1).Peers[4].Behind; behind != 5 {
			t.Errorf("node 4 is %d behind, want 5", behind)
		}
		c.start(4)
		c.wantRest()
		if behind := c.load(1).Peers[4].Behind; behind != 0 {
			t.Errorf("node 4 is still %d behind", behind)
		}
	})
}

func TestOperatorsSubmitFarApartAndOneInputIsTampered(t *testing.T) {
	run(t, setup{config: coolcore.Config{Nodes: 4, Faults: 1, InputWait: 10 * time.Minute}}, func(c *cluster) {
		honest := valueOf(1, 100_000)
		c.propose(1, name(0), valueOf(2, 100_000))
		for node := 2; node <= 4; node++ {
			time.Sleep(3 * time.Minute)
			c.propose(node, name(0), honest)
		}
		began := time.Now()
		c.wantValue(c.all(), name(0), honest)
		if waited := time.Since(began); waited > time.Second {
			t.Errorf("the outcome came %v of virtual time after the last input", waited)
		}
	})
}
