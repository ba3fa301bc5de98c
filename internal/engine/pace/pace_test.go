package pace

import (
	"slices"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

var tuning = Tuning{Hold: 3, Defer: 10, Misses: 2, Rest: 100}

func noTransfer() time.Duration { return 0 }

func TestAHoldCountsFromItsFirstMessageAndGrowsWithTheSymbols(t *testing.T) {
	p := New[string](tuning)
	var small, large Delay[string]
	p.Hold(0, &small, "small", noTransfer)
	p.Hold(0, &large, "large", func() time.Duration { return 64 })
	p.Hold(2, &small, "small", noTransfer)
	if expired := slices.Collect(p.Expired(4)); !slices.Equal(expired, []string{"small"}) || p.NextAt() != 5 {
		t.Errorf("%v have expired, and the next is due at %v", expired, p.NextAt())
	}
	if p.End(4, &large, true); p.NextAt() != coolcore.Never || large.Running() {
		t.Error("a hold outlasts its instance's step")
	}
}

func TestHoldsStopWhileMembersAreLate(t *testing.T) {
	p, now := New[string](tuning), time.Duration(0)
	try := func(lasts time.Duration, sent bool) bool {
		var d Delay[string]
		held := p.Hold(now, &d, "", noTransfer)
		now += lasts
		if p.End(now, &d, sent); held && lasts >= tuning.Hold && sent && p.Hold(now, &d, "", noTransfer) {
			t.Error("an instance is held again after a hold in vain")
		}
		return held
	}
	for range 10 {
		if !try(3, true) || !try(1, true) || !try(3, false) {
			t.Fatal("holds stopped, though as many succeed as fail")
		}
	}
	got := []bool{try(3, true), try(3, true), try(3, true), try(tuning.Rest, true), try(3, true), try(1, true)}
	if want := []bool{true, true, true, false, true, false}; !slices.Equal(got, want) {
		t.Errorf("the holds are %v, want %v", got, want)
	}
}

func TestDeferredInstancesGoTogetherWhenTheFirstIsDue(t *testing.T) {
	p := New[string](tuning)
	var first, second Delay[string]
	p.Hold(0, &first, "first", noTransfer)
	p.Defer(1, &first, "first")
	p.Defer(5, &second, "second")
	p.Defer(6, &first, "first")
	if at := p.NextAt(); at != 11 || p.FlushAt() != 11 || !slices.Equal(slices.Collect(p.Flush()), []string{"first", "second"}) || p.Deferred() != 0 {
		t.Errorf("they are due at %v, and %d are left", at, p.Deferred())
	}
}

func TestDelaysAreASmallPartOfTheRoundTimeout(t *testing.T) {
	if got := DefaultTuning().For(32 * time.Millisecond); got.Hold != time.Millisecond || got.Defer != time.Millisecond {
		t.Errorf("%+v", got)
	}
}
