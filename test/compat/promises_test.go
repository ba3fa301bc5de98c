//go:build compat

package compat

import (
	"fmt"
	"maps"
	"slices"
	"testing"
)

// promises are what a user may rely on, such as "coolctl get --wait: default",
// each with its value.
type promises map[string]string

// brokenBy says which of p are gone from next, or differ there. Next may have more.
func (p promises) brokenBy(next promises) (broken []string) {
	for _, name := range slices.Sorted(maps.Keys(p)) {
		if value, kept := next[name]; !kept {
			broken = append(broken, name+" is gone")
		} else if value != p[name] {
			broken = append(broken, fmt.Sprintf("%s was %q and is %q", name, p[name], value))
		}
	}
	return broken
}

// A comparison says how next breaks one interface of old.
type comparison func(t *testing.T, old, next version) []string

var comparisons = map[string]comparison{
	"packages":  comparePackages,
	"protos":    compareProtos,
	"flags":     comparing(flagsOf),
	"output":    comparing(outputOf),
	"json-tags": comparing(once(tagPromises)),
	"metrics":   comparing(once(metricPromises)),
}

// comparing takes the promises of both versions in the same way, so that no list
// of them has to be kept.
func comparing(take reader) comparison {
	return func(t *testing.T, old, next version) []string {
		promised := take(t, old)
		if len(promised) == 0 {
			t.Fatal("the release seems to promise nothing")
		}
		t.Logf("the release makes %d promises", len(promised))
		return promised.brokenBy(take(t, next))
	}
}

// A reader takes one kind of promises from a version.
type reader func(*testing.T, version) promises

var flagsOf, outputOf = once(flagPromises), once(outputPromises)

// once saves builds and clusters, since several tests need the release's promises.
func once(take reader) reader {
	taken := map[version]promises{}
	return func(t *testing.T, v version) promises {
		if taken[v] == nil {
			t.Run("read", func(t *testing.T) { taken[v] = take(t, v) }) // which ends what it starts
		}
		if taken[v] == nil {
			t.FailNow()
		}
		return taken[v]
	}
}

func TestTheReleasesInterfacesAreKept(t *testing.T) {
	for _, name := range slices.Sorted(maps.Keys(comparisons)) {
		t.Run(name, func(t *testing.T) {
			for _, broken := range comparisons[name](t, release(t), present(t)) {
				t.Error(broken)
			}
		})
	}
}
