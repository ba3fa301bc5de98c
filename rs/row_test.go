package rs

import (
	"bytes"
	"testing"
)

func TestRowKernels(t *testing.T) {
	if !hasRowKernels {
		t.Skip("this processor cannot run them")
	}
	every := make([]byte, order+1)
	for c := range every {
		every[c] = byte(c)
	}
	for _, row := range [][]byte{{7}, every} {
		for _, width := range []int{stripSize, stripSize + 1, 2*stripSize - 1, 2 * stripSize, 3*stripSize + vectorSize} {
			checkRowKernels(t, row, width)
		}
	}
}

func checkRowKernels(t *testing.T, row []byte, width int) {
	t.Helper()
	in, want := make([][]byte, len(row)), make([]byte, width+2*stripSize) // zeros on both sides show stray stores
	for j, coefficient := range row {
		in[j] = randomBytes(uint64(j), width)
		for column, b := range in[j] {
			want[stripSize+column] ^= mul(coefficient, b)
		}
	}
	memory := make([]byte, len(want))
	sum := memory[stripSize:][:width]
	copy(sum, in[0]) // it must be overwritten
	if storeSum(row, in, sum); !bytes.Equal(memory, want) {
		t.Fatalf("%d inputs of %d bytes: stored a wrong sum, or beyond it", len(row), width)
	}
	if got := compareSum(row, in, sum); got != -1 {
		t.Fatalf("%d inputs of %d bytes: the sum differs from itself at %d", len(row), width, got)
	}
	for column := width - 1; column >= 0; column-- {
		if got := compareSum(row, in, flip(sum, column)); got != column {
			t.Fatalf("%d inputs of %d bytes: found column %d, want %d", len(row), width, got, column)
		}
	}
}
