package engine

import (
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
)

func (c *cluster) wantNotes(node int, id names.ID, late core.LateInput, fetched bool) {
	c.t.Helper()
	report, err := c.engine(node).Inspect(c.t.Context(), id)
	if err != nil || report.Late != late || report.Fetched != fetched {
		c.t.Errorf("%v at node %d: late input %d, fetched %v, %v; want %d, %v", id, node, report.Late, report.Fetched, err, late, fetched)
	}
}

func TestALateInputIsComparedAndOutlastsACrash(t *testing.T) {
	for _, size := range []int{100, 100_000} {
		for _, pause := range []time.Duration{0, time.Minute} { // the instance is in memory, or not
			run(t, setup{}, func(c *cluster) {
				value := valueOf(0, size)
				inputs := [][][]byte{{}, {value}, {valueOf(1, size)}, {value[1:]}, {valueOf(1, size), value}}
				want := []core.LateInput{core.LateNone, core.LateSame, core.LateDifferent, core.LateDifferent, core.LateDifferent}
				for i := range inputs {
					c.proposeAt(span(1, 3), name(i), value)
					c.wantValue(c.all(), name(i), value)
					time.Sleep(pause)
					for _, input := range inputs[i] {
						c.propose(4, name(i), input)
					}
					c.propose(1, name(i), valueOf(2, size)) // a second input is not a late one
					c.crash(4)
					c.start(4)
					c.wantNotes(4, name(i), want[i], false)
					c.wantNotes(1, name(i), core.LateNone, false)
				}
			})
		}
	}
}

func TestAnInputAfterTheWaitIsComparedOnceThereIsAValue(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		value := valueOf(0, 100)
		for i, input := range [][]byte{value, valueOf(1, 100)} {
			if err := c.engine(4).Expect(c.t.Context(), name(i)); err != nil {
				t.Fatal(err)
			}
			time.Sleep(2 * time.Minute)
			if r := c.propose(4, name(i), input); r.Outcome != coolcore.Pending || r.Same {
				t.Fatalf("the input was not too late: %+v", r)
			}
			c.proposeAt(span(1, 3), name(i), value)
			c.wantValue(c.all(), name(i), value)
			c.wantNotes(4, name(i), core.LateSame+core.LateInput(i), false)
		}
	})
}

func TestAnInputAtAMemberThatHasMissedTheOutcomeIsCompared(t *testing.T) {
	for i := range 2 {
		run(t, setup{}, func(c *cluster) {
			value := valueOf(0, 100)
			c.crash(4)
			c.proposeAt(span(1, 3), name(0), value)
			c.wantValue(span(1, 3), name(0), value)
			time.Sleep(time.Minute)
			c.tamper(func(_, _ int, m coolcore.Message) (coolcore.Message, bool) { return m, false })
			c.start(4)
			c.propose(4, name(0), valueOf(i, 100))
			c.tamper(nil)
			c.wantValue(c.all(), name(0), value)
			c.wantNotes(4, name(0), core.LateSame+core.LateInput(i), false)

			c.propose(4, name(1), valueOf(i, 100)) // in time
			c.proposeAt(span(1, 3), name(1), value)
			c.wantValue(c.all(), name(1), value)
			c.wantNotes(4, name(1), core.LateNone, false)
		})
	}
}

func TestANodeThatLostItsRecordSaysThatItFetchedTheOutcome(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		c.proposeAt(c.all(), name(0), valueOf(0, 100))
		c.wantValue(c.all(), name(0), valueOf(0, 100))
		c.wantRest()
		c.wantNotes(4, name(0), core.LateNone, false)
		c.crash(4)
		c.wipe(4)
		c.start(4)
		c.wantValue(c.all(), name(0), valueOf(0, 100))
		c.wantNotes(4, name(0), core.LateNone, true)
	})
}
