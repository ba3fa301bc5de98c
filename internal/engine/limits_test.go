package engine

import (
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/transport"
)

// inject delivers a message as if a member had sent it.
func (c *cluster) inject(from, to int, id names.ID, m coolcore.Message) {
	if size := m.Payload.Len(); size > transport.InlineLimit {
		c.engine(to).Receive(c.t.Context(), peermsg.Header{From: from, ID: id, Kind: m.Kind, Size: size}, incoming(m.Payload.Bytes()))
	} else {
		c.engine(to).Deliver(c.t.Context(), from, []peermsg.Packet{{ID: id, Message: m}})
	}
}

func payload(kind coolcore.Kind, data []byte) coolcore.Message {
	return coolcore.Message{Kind: kind, Payload: coolcore.NewPayload(data)}
}

func (c *cluster) stored(node int) int {
	entries, _, err := c.engine(node).List(c.t.Context(), names.ID{}, 1<<20, false)
	if err != nil {
		c.t.Fatal(err)
	}
	return len(entries)
}

func TestPendingInstancesCostDiskAndNotMemory(t *testing.T) {
	run(t, setup{config: coolcore.Config{Nodes: 7, Faults: 2}, limits: config.Limits{Instances: 8}}, func(c *cluster) {
		const instances = 100
		for i := range instances {
			c.proposeAt([]int{1, 2}, name(i), valueOf(i, 1000))
			if active := c.load(1).Active; active > 2*8 {
				t.Fatalf("%d instances are in memory", active)
			}
		}
		time.Sleep(10 * time.Minute)
		if load := c.load(1); load.Active != 0 || load.Unfinished != instances || c.stored(3) != 0 {
			t.Fatalf("node 1 has %+v, and node 3 stored %d instances on the word of t members", load, c.stored(3))
		}
		for i := range instances {
			c.proposeAt([]int{3, 4, 5}, name(i), valueOf(i, 1000))
			c.wantValue(c.all(), name(i), valueOf(i, 1000))
		}
		c.wantRest()
	})
}

// Each member is offered the same proposals in an order of its own, so that all
// are soon full of instances that the others have not begun.
func TestOverloadEndsInEveryValueBeingDecided(t *testing.T) {
	limits := config.Limits{MaxValue: 100_000, Instances: 4, InstanceBytes: 200_000, UnsolicitedBytes: 100_000}
	run(t, setup{limits: limits}, func(c *cluster) {
		const instances = 120
		value := func(i int) []byte { return valueOf(i, []int{10, 100_000}[i%2]) }
		var clients sync.WaitGroup
		for _, node := range c.members() {
			for place, i := range rand.New(rand.NewPCG(1, uint64(node))).Perm(instances) {
				clients.Go(func() {
					time.Sleep(time.Duration(place) * time.Microsecond)
					c.propose(node, name(i), value(i))
				})
			}
		}
		clients.Wait()
		for i := range instances {
			c.wantValue(c.all(), name(i), value(i))
		}
		c.wantRest()
	})
}

func TestCrowdingRestartsNoRoundTimer(t *testing.T) {
	timers := coolcore.Config{RoundTimeout: 10 * time.Second, InputWait: time.Second}
	run(t, setup{config: timers, limits: config.Limits{Instances: 2}}, func(c *cluster) {
		const instances = 12
		c.crash(4)
		began := time.Now()
		for i := range instances {
			c.proposeAt([]int{1, 2}, name(i), []byte("a"))
			c.propose(3, name(i), []byte("b"))
		}
		for i := range instances {
			if outcome, _ := c.await(1, name(i)); outcome != coolcore.NoAgreement {
				t.Errorf("%v ended in %v", name(i), outcome)
			}
		}
		// Phase 1's deadline is two rounds away, and each instance needs one round in memory.
		if took := time.Since(began); took > (2+instances)*timers.RoundTimeout {
			t.Errorf("they took %v, more than one at a time would", took)
		}
	})
}

func TestARefusedProposalIsNotStored(t *testing.T) {
	run(t, setup{limits: config.Limits{Instances: 1}}, func(c *cluster) {
		for range 16 {
			c.engine(1).Propose([]*Proposal{{Request: core.Request{ID: name(0)}, Reply: func(Receipt) {}}})
			time.Sleep(time.Minute)
		}
		refusal := c.proposeOnce(1, name(1), []byte("v")).Err
		if synctest.Wait(); !errors.Is(refusal, ErrBusy) || c.stored(1) != 1 {
			t.Errorf("the answer is %v, and %d instances are stored", refusal, c.stored(1))
		}
	})
}

func TestAFullQueueRefusesAtOnce(t *testing.T) {
	run(t, setup{limits: config.Limits{Instances: 2}}, func(c *cluster) {
		var refusals []error
		for i := range 5 {
			c.engine(1).Propose([]*Proposal{{Request: core.Request{ID: name(i)}, Reply: func(r Receipt) { refusals = append(refusals, r.Err) }}})
		}
		if len(refusals) != 1 || !errors.Is(refusals[0], ErrBusy) {
			t.Errorf("with two active and two waiting, the refusals are %v", refusals)
		}
	})
}

func TestAFloodOfNamesIsBoundedSlowedAndNeverStored(t *testing.T) {
	limits := config.Limits{MaxValue: 1 << 20, UnsolicitedBytes: 1 << 20}
	run(t, setup{limits: limits}, func(c *cluster) {
		c.crash(4)
		junk := []coolcore.Message{
			payload(coolcore.KindOffer, valueOf(0, 100)), payload(coolcore.KindShare, valueOf(0, 100_000)),
			{Kind: coolcore.KindDecided, Bit: bba.Zero}, {Kind: coolcore.KindAsk, Want: coolcore.WantShare},
			{Kind: coolcore.KindEstimate, Round: 999, Bit: bba.One}, peermsg.Present,
		}
		const messages = 60_000
		began := time.Now()
		for i := range messages {
			c.inject(4, 1, name(-1-i), junk[i%len(junk)])
			if i%5000 == 0 {
				c.proposeAt(span(1, 3), name(i), valueOf(i, 100))
				synctest.Wait()
				if decided, _ := c.engine(1).Get(c.t.Context(), Query{ID: name(i)}); decided.Outcome != coolcore.Value {
					t.Fatalf("an honest proposal had to wait for the flood")
				}
				if kept := c.load(1).Peers[4].Kept.Bytes; kept > limits.UnsolicitedBytes {
					t.Fatalf("%d bytes are kept for the flooder", kept)
				}
			}
		}
		// One in six is a request, and those have an allowance of their own.
		prices := budget.DefaultPrices()
		if took, least := time.Since(began), messages*5/6*prices.Lookup-prices.Burst; took < least {
			t.Errorf("the flood was read in %v of virtual time, want at least %v", took, least)
		}
		time.Sleep(5 * time.Minute)
		if stored := c.stored(1); stored != messages/5000 {
			t.Errorf("%d instances are stored, and %d were proposed", stored, messages/5000)
		}
	})
}

func TestJunkInHonestInstancesStaysWithinTheQuota(t *testing.T) {
	limits := config.Limits{MaxValue: 1 << 20, UnsolicitedBytes: 1 << 20}
	run(t, setup{limits: limits}, func(c *cluster) {
		c.crash(4)
		for i := range 50 {
			c.propose(1, name(i), valueOf(i, 10))
			for _, kind := range []coolcore.Kind{coolcore.KindOffer, coolcore.KindShare, coolcore.KindRepair} {
				c.inject(4, 1, name(i), payload(kind, valueOf(0, 400_000)))
			}
			if kept := c.load(1).Peers[4].Kept.Bytes; kept > limits.UnsolicitedBytes {
				t.Fatalf("%d bytes are kept for the faulty member", kept)
			}
		}
		for i := range 50 {
			c.proposeAt(span(2, 3), name(i), valueOf(i, 10))
			c.wantValue(span(1, 3), name(i), valueOf(i, 10))
		}
	})
}

func TestALeaderCanStoreOnlyItsQuota(t *testing.T) {
	run(t, setup{config: coolcore.Config{Nodes: 7, Faults: 2}, limits: config.Limits{Broadcasts: 10}}, func(c *cluster) {
		c.crash(7)
		for i := range 100 {
			c.inject(7, 1, names.ID{Name: name(i).Name, Leader: 7}, payload(coolcore.KindValue, valueOf(i, 100)))
		}
		time.Sleep(time.Minute)
		c.crash(1)
		c.start(1)
		c.inject(7, 1, names.ID{Name: "after a restart", Leader: 7}, payload(coolcore.KindValue, nil))
		synctest.Wait()
		if stored := c.stored(1); stored != 10 {
			t.Errorf("%d broadcasts are stored", stored)
		}
		other := names.ID{Name: "x", Leader: 2}
		c.propose(2, other, valueOf(1, 10))
		c.wantValue(span(1, 6), other, valueOf(1, 10))
	})
}

// A member lists a name that was never proposed, and speaks in it. Honest nodes
// ask about it, and their asking must not count as a second speaker.
func TestAFaultyMemberCannotCloseAName(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		c.crash(4)
		for node := 1; node <= 3; node++ {
			c.inject(4, node, name(0), coolcore.Message{Kind: coolcore.KindDecided, Bit: bba.Zero})
			go func() { _, _ = c.engine(node).Get(c.t.Context(), Query{ID: name(0), Wait: true}) }()
		}
		time.Sleep(10 * time.Minute)
		c.proposeAt(span(1, 3), name(0), valueOf(1, 10))
		c.wantValue(span(1, 3), name(0), valueOf(1, 10))
	})
}

func TestLiesAreBlamedAndOtherInputsAreNot(t *testing.T) {
	run(t, setup{config: coolcore.Config{Nodes: 7, Faults: 2}}, func(c *cluster) {
		c.crash(7)
		c.propose(1, name(0), valueOf(2, 1000))
		c.inject(7, 1, name(0), payload(coolcore.KindShare, valueOf(3, 501)))
		c.proposeAt(span(2, 6), name(0), valueOf(1, 1000))
		c.wantValue(span(1, 6), name(0), valueOf(1, 1000))

		c.propose(2, name(1), nil)
		for _, bit := range []bba.Bit{bba.Zero, bba.One} {
			c.inject(7, 2, name(1), coolcore.Message{Kind: coolcore.KindAux, Round: 1, Bit: bit})
		}
		synctest.Wait()
		if len(c.blamed) != 1 || c.blamed[7] != 2 {
			t.Errorf("the blame is %v, want two faults of node 7", c.blamed)
		}
	})
}

// FuzzMessages has member 4 say anything that passes the transport's checks, in
// instances that are unknown, pending, running and finished.
func FuzzMessages(f *testing.F) {
	f.Add([]byte{0, 2, 1, 0, 9, 1, 10, 2, 0, 0, 2, 14, 0, 15, 0, 3, 1, 0, 0, 200})
	f.Add([]byte{5, 11, 0, 0, 255, 6, 12, 0, 0, 3, 4, 6, 1, 3, 0, 7, 7, 2, 1, 0, 8, 9, 3, 3, 0})
	f.Add([]byte{3, 1, 0, 0, 1, 7, 1, 0, 0, 2, 11, 1, 0, 0, 250, 3, 13, 0, 0, 0})
	f.Fuzz(func(t *testing.T, script []byte) {
		limits := config.Limits{MaxValue: 100_000, UnsolicitedBytes: 100_000, Instances: 4}
		run(t, setup{limits: limits}, func(c *cluster) {
			c.crash(4)
			ids := []names.ID{name(0), name(1), name(2), {Name: "led", Leader: 4}}
			value := valueOf(1, 40_000)
			c.proposeAt(span(1, 3), ids[0], value)
			c.propose(1, ids[1], value)
			for script = script[:min(len(script), 500)]; len(script) >= 5; script = script[5:] {
				id, to := ids[script[0]%4], 1+int(script[0]/4%3)
				m := coolcore.Message{
					Kind: coolcore.Kind(script[1] % 15), Bit: bba.Bit(script[2] % 4),
					Want: coolcore.Want(script[3] % 16), Step: int(script[3] % 8), Round: 1 + int(script[2]/4),
				}
				if m.Kind.HasPayload() {
					m.Payload = coolcore.NewPayload(valueOf(int(script[3]), 100*int(script[4])+1))
				} else {
					time.Sleep(time.Duration(script[4]) * 10 * time.Millisecond)
				}
				if c.protocol.Check(coolcore.Route{From: 4, To: to, Leader: id.Leader}, m) == nil {
					c.inject(4, to, id, m)
				}
			}
			if _, decided, _ := c.engine(1).disk.store.Has(ids[2]); decided {
				t.Error("a faulty member alone closed a name")
			}
			for _, id := range ids[:3] {
				c.proposeAt(span(1, 3), id, value)
				c.wantValue(span(1, 3), id, value)
			}
		})
	})
}
