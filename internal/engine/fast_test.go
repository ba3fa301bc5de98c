package engine

import (
	"bytes"
	"math"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// decideAtAll returns once every member has told its client the outcome.
func (c *cluster) decideAtAll(id names.ID, value []byte) {
	c.t.Helper()
	receipts := make(chan Receipt, c.protocol.Members())
	for _, node := range c.members() {
		p := &Proposal{Reply: func(r Receipt) { receipts <- r }}
		p.ID, p.Value = id, value
		c.engine(node).Propose([]*Proposal{p})
	}
	for range c.members() {
		if r := <-receipts; r.Outcome != coolcore.Value || !r.Same {
			c.t.Fatalf("the receipt is %+v", r)
		}
	}
}

func (c *cluster) wantPath(id names.ID, fast bool) {
	c.t.Helper()
	for _, node := range c.members() {
		report, err := c.engine(node).Inspect(c.t.Context(), id)
		if err != nil || report.State.Outcome != coolcore.Value || report.State.Binary.Fast != fast {
			c.t.Errorf("node %d has %+v, with error %v", node, report.State, err)
		}
	}
}

func TestAnOutcomeThatWasToldBeforeItsSyncOutlastsACrashOfAll(t *testing.T) {
	for _, profile := range []coolcore.Profile{coolcore.Lean, coolcore.Wide} {
		run(t, setup{config: coolcore.Config{Nodes: 4, Faults: 1, Profile: profile}}, func(c *cluster) {
			time.Sleep(time.Second)
			value := valueOf(0, 1000)
			c.decideAtAll(name(0), value)
			c.crash(c.all()...)
			c.start(c.all()...)
			for _, node := range c.all() {
				if got, err := c.engine(node).Get(c.t.Context(), Query{ID: name(0), ValueUpTo: math.MaxInt}); err != nil || !bytes.Equal(got.Value, value) {
					t.Errorf("node %d gives %v, with error %v", node, got.Outcome, err)
				}
			}
		})
	}
}

func TestAListAndAnInspectionShowWhatAClientWasTold(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		time.Sleep(time.Second)
		c.decideAtAll(name(0), nil)
		if entries, _, err := c.engine(1).List(c.t.Context(), names.ID{}, 10, false); err != nil || len(entries) != 1 || entries[0].Outcome != coolcore.Value {
			t.Errorf("the list is %+v, with error %v", entries, err)
		}
		c.wantPath(name(0), true)
	})
}

func TestAWatchFromNowBeginsAfterWhatAClientWasTold(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		time.Sleep(time.Second)
		c.decideAtAll(name(0), nil)
		if head, err := c.engine(1).Head(c.t.Context()); err != nil || head.Position != 1 {
			t.Errorf("the log ends at %+v, with error %v", head, err)
		}
	})
}

func TestARepeatThatDoesNotWaitGetsWhatAClientWasTold(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		time.Sleep(time.Second)
		c.decideAtAll(name(0), nil)
		receipts := make(chan Receipt, 2)
		p := &Proposal{Reply: func(r Receipt) { receipts <- r }}
		p.ID, p.Value, p.ConfirmStored = name(0), []byte("another"), true
		c.engine(1).Propose([]*Proposal{p})
		if r := <-receipts; r.Outcome != coolcore.Value || r.Same {
			t.Errorf("the first receipt is %+v", r)
		}
	})
}

func TestAnInstanceHasTakenAsLongAsItsClientWaited(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		time.Sleep(time.Second)
		c.decideAtAll(name(0), nil)
		told := time.Now()
		time.Sleep(time.Second)
		if report, err := c.engine(1).Inspect(c.t.Context(), name(0)); err != nil || report.Decided.IsZero() || report.Decided.After(told) {
			t.Errorf("it was told at %v and decided at %v, with error %v", told, report.Decided, err)
		}
	})
}

func TestTheFastPathBeginsWhenTheLastMemberOffersIt(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		c.hosts[3].older.Store(true)
		c.relink()
		c.tamper(func(from, _ int, m coolcore.Message) (coolcore.Message, bool) {
			if m.Kind.OfFastPath() && from != 3 {
				t.Errorf("node %d said %v", from, m.Kind)
			}
			return m, !m.Kind.OfFastPath()
		})
		c.decideAtAll(name(0), nil)
		c.wantPath(name(0), false)
		c.wantRest()

		c.tamper(nil)
		c.hosts[3].older.Store(false)
		c.relink()
		c.decideAtAll(name(1), nil)
		c.wantPath(name(1), true)
	})
}
