package main

import (
	"go/parser"
	"go/token"
	"testing"
)

// This tells of a stale pattern at once, and not at the next "make mutants".
func TestEveryMutantStillApplies(t *testing.T) {
	for _, m := range mutants {
		source, err := m.apply("../..")
		if err == nil {
			_, err = parser.ParseFile(token.NewFileSet(), m.file, source, 0)
		}
		if err != nil {
			t.Errorf("%s: %v", m.name, err)
		}
	}
}
