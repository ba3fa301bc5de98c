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

// widened are flags that took one value and take a list, each with its old and its new
// description. The script of outputs shows that they still take one value as they did.
var widened = map[string][2]string{
	"coolctl sim sweep --adversary: default": {"none", "[none]"},
	"coolctl sim sweep --adversary: type":    {"string", "stringSlice"},
	"coolctl sim sweep --faults: default":    {"0", "[]"},
	"coolctl sim sweep --faults: type":       {"int", "stringSlice"},
	"coolctl sim sweep --network: default":   {"lockstep", "[lockstep]"},
	"coolctl sim sweep --network: type":      {"string", "stringSlice"},
	"coolctl sim sweep --nodes: type":        {"intSlice", "stringSlice"},
	"coolctl sim sweep --seed: default":      {"1", "[1]"},
	"coolctl sim sweep --seed: type":         {"uint64", "stringSlice"},
}

// brokenBy says which of p are gone from next, or differ there. Next may have more.
func (p promises) brokenBy(next promises) (broken []string) {
	for _, name := range slices.Sorted(maps.Keys(p)) {
		if value, kept := next[name]; !kept {
			broken = append(broken, name+" is gone")
		} else if value != p[name] && widened[name] != [2]string{p[name], value} {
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
