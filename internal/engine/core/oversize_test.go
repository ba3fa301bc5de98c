package core

import "testing"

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
