package core

import (
	"slices"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

func TestFaultyMembersAloneCannotRaiseTheSizeOfSymbols(t *testing.T) {
	const members, faults = 7, 2
	sizes := make(oversize, members+1)
	for i, step := range []struct {
		from, size int
		kept       bool
	}{
		{6, 1 << 29, false}, {6, 1 << 29, false}, {7, 1 << 29, false},
		{1, 1000, true}, // two members have sent more
		{7, 1001, false}, {6, 1000, true},
	} {
		if kept := sizes.vouchedFor(step.from, step.size, faults); kept != step.kept {
			t.Errorf("symbol %d is kept: %v", i+1, kept)
		}
	}
}

func TestShorterTimeoutsBringBackOnlyParkedInstancesWithADeadline(t *testing.T) {
	p, waits, idle := newParked(), names.ID{Name: "waits"}, names.ID{Name: "idle"}
	p.add(time.Second, waits, time.Second, time.Hour)
	p.add(time.Second, idle, time.Second, coolcore.Never)
	p.hasten(time.Minute)
	var due []names.ID
	p.wake(time.Minute, time.Second, func(id names.ID) { due = append(due, id) })
	if since, _ := p.take(waits); !slices.Equal(due, []names.ID{waits}) || since != time.Second || p.byID[idle] == nil {
		t.Errorf("%v are due, and the timer began at %v", due, since)
	}
}
