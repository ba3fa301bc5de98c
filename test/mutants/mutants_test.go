package main

import (
	"go/parser"
	"go/token"
	"testing"
)

// This tells of a stale pattern at once, and not at the next "make mutants".
func TestEveryMutantStillApplies(t *testing.T) {
	for _, f := range faults() {
		sources, err := f.apply("../..")
		for file, source := range sources {
			if err == nil {
				_, err = parser.ParseFile(token.NewFileSet(), file, source, 0)
			}
		}
		if err != nil {
			t.Errorf("%s: %v", f[0].name, err)
		}
	}
}
