package pace

import (
	"slices"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

var tuning = Tuning{Hold: 3, PerInstance: 1, Defer: 10, Misses: 2, Rest: 100, MaxRest: 1000}

func noTransfer() time.Duration { return 0 }

func TestAHoldCountsFromItsFirstMessageAndGrowsWithTheSymbols(t *testing.T) {
	p := New[string](tuning, time.Second)
	var small, large Delay[string]
	p.Hold(0, &small, "small", 1, noTransfer)
	p.Hold(0, &large, "large", 1, func() time.Duration { return 64 })
	p.Hold(2, &small, "small", 1, noTransfer)
	if expired := slices.Collect(p.Expired(4)); !slices.Equal(expired, []string{"small"}) || p.NextAt() != 5 {
		t.Errorf("%v have expired, and the next is due at %v", expired, p.NextAt())
	}
	if p.End(4, &large, true); p.NextAt() != coolcore.Never || large.Running() {
		t.Error("a hold outlasts its instance's step")
	}
}

func TestHoldsStopWhileMembersAreLate(t *testing.T) {
	p, now := New[string](tuning, time.Second), time.Duration(0)
	try := func(lasts time.Duration, sent bool) bool {
		var d Delay[string]
		held := p.Hold(now, &d, "", 1, noTransfer)
		now += lasts
		if p.End(now, &d, sent); held && lasts >= tuning.Hold && sent && p.Hold(now, &d, "", 1, noTransfer) {
			t.Error("an instance is held again after a hold in vain")
		}
		return held
	}
	for range 10 {
		held := try(3, true) && try(3, false)
		for range missWeight {
			held = try(1, true) && held
		}
		if !held {
			t.Fatal("holds stopped, though nearly all succeed")
		}
	}
	got := []bool{try(3, true), try(3, true), try(3, true), try(tuning.Rest, true), try(3, true), try(tuning.Rest, true), try(tuning.Rest, true), try(1, true)}
	if want := []bool{true, true, true, false, true, false, false, true}; !slices.Equal(got, want) {
		t.Errorf("the holds are %v, want %v", got, want)
	}
}

func TestAMemberThatSpoilsOneHoldOfThreeStopsThem(t *testing.T) {
	p, now := New[string](tuning, time.Second), time.Duration(0)
	for i := range 12 {
		var d Delay[string]
		p.Hold(now, &d, "", 1, noTransfer)
		now += time.Duration(1 + i%3)
		p.End(now, &d, true)
	}
	if p.Hold(now, new(Delay[string]), "", 1, noTransfer) {
		t.Error("holds go on")
	}
}

func TestDeferredInstancesGoTogetherWhenTheFirstIsDue(t *testing.T) {
	p := New[string](tuning, time.Second)
	var first, second Delay[string]
	p.Hold(0, &first, "first", 1, noTransfer)
	p.Defer(1, &first, "first")
	p.Defer(5, &second, "second")
	p.Defer(6, &first, "first")
	if at := p.NextAt(); at != 11 || p.FlushAt() != 11 || !slices.Equal(slices.Collect(p.Flush()), []string{"first", "second"}) || p.Deferred() != 0 {
		t.Errorf("they are due at %v, and %d are left", at, p.Deferred())
	}
}

func TestAHoldGrowsWithTheLoadUpToASmallPartOfTheRound(t *testing.T) {
	for _, c := range []struct {
		instances          int
		roundTimeout, want time.Duration
	}{{5, time.Hour, 7}, {1000, time.Hour, 15}, {5, 64, 2}} {
		p := New[string](tuning, c.roundTimeout)
		if p.Hold(0, new(Delay[string]), "", c.instances, noTransfer); p.NextAt() != c.want {
			t.Errorf("%+v: the hold lasts %v", c, p.NextAt())
		}
	}
}

func TestALowMinimumBandwidthDoesNotStretchAHold(t *testing.T) {
	p := New[string](tuning, 320)
	if p.Hold(0, new(Delay[string]), "", 1, func() time.Duration { return time.Hour }); p.NextAt() != 10 {
		t.Errorf("the hold lasts %v", p.NextAt())
	}
}

func TestOnePauseIsOneMiss(t *testing.T) {
	p, delays := New[string](tuning, time.Second), make([]Delay[string], 10)
	for i := range delays {
		p.Hold(0, &delays[i], "", 1, noTransfer)
	}
	for i := range delays {
		p.End(3, &delays[i], true)
	}
	if !p.Hold(3, new(Delay[string]), "", 1, noTransfer) {
		t.Error("holds have stopped")
	}
}
