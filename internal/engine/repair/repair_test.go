package repair_test

import (
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/repair"
	"github.com/cool-bft/cool/internal/names"
)

func id(name string) names.ID { return names.ID{Name: name} }

func TestRepairsTakeTurnsAndBackOff(t *testing.T) {
	l := repair.NewList(repair.Tuning{Known: 3, Running: 1, Retry: 10, MaxRetry: 15})
	start := func(want string, at time.Duration) {
		t.Helper()
		now, started := l.NextAt(), ""
		l.Start(now, func(id names.ID, _ int) { started += id.Name })
		if started != want || now != at || l.NextAt() != coolcore.Never {
			t.Fatalf("%q started at %v, want %q alone at %v", started, now, want, at)
		}
	}
	added := []bool{l.Add(1, id("a"), 0), l.Add(1, id("a"), 0), l.Add(2, id("b"), 0), l.Add(coolcore.Never, id("input"), 0), l.Add(1, id("c"), 0)}
	if !added[0] || added[1] || added[4] || len(l.All()) != 3 {
		t.Fatalf("added %v, and the list is %v", added, l.All())
	}
	start("a", 1)
	l.Failed(1, id("a"))
	start("b", 2)
	l.Remove(id("b"))
	start("a", 11)
	l.Failed(11, id("a"))
	start("a", 26)
	if l.Remove(id("a")); l.NextAt() != coolcore.Never || len(l.All()) != 1 {
		t.Errorf("an input is to be fetched, or is forgotten: %v", l.All())
	}
}
