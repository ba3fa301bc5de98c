package core

import (
	"fmt"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/expiry"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// away is member 4, with nothing on its disk. Any call that the tests should not cause panics.
type away struct {
	Store
	Observer
	core    *Core
	now     time.Duration
	expired []names.ID
}

func (*away) Get(names.ID) (*Record, error)               { return nil, nil }
func (*away) Has(names.ID) (_, _ bool, _ error)           { return false, false, nil }
func (*away) Cursor(int) (start peermsg.Cursor)           { return start }
func (*away) Progress() ([]byte, error)                   { return nil, nil }
func (*away) Unfinished(names.ID, int) ([]*Record, error) { return nil, nil }
func (*away) Dropped(int, names.ID, int)                  {}
func (a *away) Expired(id names.ID, _ int)                { a.expired = append(a.expired, id) }

func newAway(t *testing.T) *away {
	limits := config.Limits{}.WithDefaults()
	p, err := coolcore.New(coolcore.Config{
		Nodes: 4, Faults: 1, Profile: coolcore.Lean, RoundTimeout: time.Second, InputWait: time.Minute, MinBandwidth: 1 << 20, MaxValue: limits.MaxValue,
	})
	if err != nil {
		t.Fatal(err)
	}
	a := new(away)
	a.core = New(Config{Self: 4, Protocol: p, Limits: limits, Tuning: DefaultTuning(), Store: a, Observer: a})
	return a
}

// hear has member 1 say for ten seconds that it has deleted a value and member 2 that it is due, between so many other claims.
func (a *away) hear(id names.ID, others int) {
	say := func(from int, id names.ID, claim expiry.Claim) {
		a.core.Deliver(a.now, from, peermsg.Packets(id, claim.Message()))
	}
	for ; a.now < 10*time.Second && len(a.expired) == 0; a.now += time.Second {
		say(1, id, expiry.Claim{Size: 5, Deleted: true})
		say(2, id, expiry.Claim{Size: 5})
		for i := range others {
			say(1+i%2, names.ID{Name: fmt.Sprint(a.now, i)}, expiry.Claim{})
		}
		a.core.Step(a.now, time.Time{})
		a.core.Committed(a.now)
	}
}

func TestANodeGivesUpNoValueThatItHasNotAskedFor(t *testing.T) {
	a := newAway(t)
	if a.hear(names.ID{Name: "v"}, 0); len(a.expired) > 0 {
		t.Fatalf("it has given up %v", a.expired)
	}
}

func TestOtherClaimsDoNotKeepANodeFromItsAnswer(t *testing.T) {
	a := newAway(t)
	read := &Request{ID: names.ID{Name: "v"}}
	a.core.Await(0, read, true)
	a.hear(read.ID, 5*DefaultTuning().Expiry.Window)
	for reply := range a.core.Replies {
		if reply.To == read && reply.Receipt == expiredReceipt(5) {
			return
		}
	}
	t.Fatal("the read has no answer")
}
