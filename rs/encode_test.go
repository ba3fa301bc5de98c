package rs

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"pgregory.net/rapid"
)

func randomBytes(seed uint64, size int) []byte {
	b := make([]byte, size)
	rng := rand.New(rand.NewPCG(seed, 0))
	for i := range b {
		b[i] = byte(rng.Uint32())
	}
	return b
}

// drawCode prefers small codes, but reaches several tiles in both directions.
func drawCode(t *rapid.T) *Code {
	n := rapid.OneOf(rapid.IntRange(1, 16), rapid.IntRange(17, 50), rapid.IntRange(1, maxPoints)).Draw(t, "n")
	k := rapid.OneOf(rapid.IntRange(1, min(n, 25)), rapid.IntRange(1, n)).Draw(t, "k")
	return newCode(t, n, k)
}

// drawValue covers symbols below a vector, of a few vectors, and around a block.
// Values often end in bytes that look like padding.
func drawValue(t *rapid.T, c *Code) []byte {
	widths := []int{0, 1, vectorSize, 1000}
	if c.n*c.k <= 600 {
		widths = append(widths, decodeBlock, 2*decodeBlock+screenBlock+500)
	}
	size := rapid.SampledFrom(widths).Draw(t, "width")*c.k + rapid.IntRange(-2*c.k, 2*c.k).Draw(t, "excess")
	value := randomBytes(rapid.Uint64().Draw(t, "seed"), max(size, 0))
	return append(value, rapid.SliceOfN(rapid.SampledFrom([]byte{0, marker}), 0, 3).Draw(t, "ending")...)
}

// plainSymbol encodes one byte at a time, with no kernels, tiles or blocks.
func plainSymbol(c *Code, value []byte, point int) []byte {
	frame := append(bytes.Clone(value), marker)
	for len(frame)%c.k != 0 {
		frame = append(frame, 0)
	}
	symbol := make([]byte, len(frame)/c.k)
	for i, coefficient := range c.rows[point-1] {
		for column := range symbol {
			symbol[column] ^= mul(coefficient, frame[i*len(symbol)+column])
		}
	}
	return symbol
}

func TestEncodersAgree(t *testing.T) {
	var reused Buffer
	rapid.Check(t, func(t *rapid.T) {
		c := drawCode(t)
		value := drawValue(t, c)
		memory := slices.Concat(value, bytes.Repeat([]byte{0xee}, 300))
		value, before := memory[:len(value)], bytes.Clone(memory)

		fresh, into := c.Encode(value), c.EncodeInto(&reused, value)
		if len(fresh) != c.n || len(into) != c.n {
			t.Fatalf("got %d and %d symbols, want %d", len(fresh), len(into), c.n)
		}
		for i := range c.n {
			want := plainSymbol(c, value, i+1)
			for name, got := range map[string][]byte{"Encode": fresh[i], "EncodeInto": into[i], "Symbol": c.Symbol(value, i+1)} {
				if !bytes.Equal(got, want) || len(got) != c.SymbolSize(len(value)) {
					t.Fatalf("%s is wrong at point %d", name, i+1)
				}
				_ = append(got, 1) // must reach neither the value nor the next symbol
			}
		}
		for range 20 {
			point := rapid.IntRange(1, c.n).Draw(t, "point")
			want := fresh[point-1]
			from := rapid.IntRange(0, len(want)).Draw(t, "from")
			to := len(want) - rapid.IntRange(0, len(want)-from).Draw(t, "left")
			got := c.SymbolRange(bytes.Repeat([]byte{0xdd}, to-from), value, point, from)
			if !bytes.Equal(got, want[from:to]) {
				t.Fatalf("SymbolRange is wrong in [%d, %d) at point %d", from, to, point)
			}
		}
		if !bytes.Equal(memory, before) {
			t.Fatalf("the value or its spare capacity was written to")
		}
	})
}

func TestEncodeSeveralBlocks(t *testing.T) {
	for _, k := range []int{1, 2, tileSide + 1} {
		c, value := newCode(t, k+2, k), randomBytes(1, k*(encodeBlock+1000))
		for i, symbol := range c.Encode(value)[k-1:] {
			if !bytes.Equal(symbol, plainSymbol(c, value, k+i)) || !bytes.Equal(symbol, c.Symbol(value, k+i)) {
				t.Errorf("k = %d: wrong symbol at point %d", k, k+i)
			}
		}
	}
}

func TestSymbolRangeAvoidsCopies(t *testing.T) {
	c, value, scratch := newCode(t, 4, 2), randomBytes(1, 1024), make([]byte, 513)
	if got := c.SymbolRange(scratch[:100], value, 2, 7); &got[0] != &value[520] {
		t.Error("bytes that the value holds were copied")
	}
	for point := 1; point <= 4; point++ {
		if n := testing.AllocsPerRun(10, func() { c.SymbolRange(scratch, value, point, 0) }); n != 0 {
			t.Errorf("point %d takes %v allocations, want none", point, n)
		}
	}
}

func TestSymbolRangeOutOfBounds(t *testing.T) {
	c, value := newCode(t, 4, 2), []byte("value")
	for _, r := range []struct{ point, offset, width int }{{0, 0, 1}, {5, 0, 1}, {2, -1, 1}, {1, 1, 3}, {3, 0, 4}} {
		func() {
			defer func() {
				if recover() == nil {
					t.Errorf("%+v did not panic", r)
				}
			}()
			c.SymbolRange(make([]byte, r.width), value, r.point, r.offset)
		}()
	}
}

func TestNewRefusesBadShapes(t *testing.T) {
	for _, shape := range [][2]int{{0, 0}, {4, 0}, {4, -1}, {4, 5}, {256, 2}} {
		if _, err := New(shape[0], shape[1]); err == nil {
			t.Errorf("New(%d, %d) succeeded", shape[0], shape[1])
		}
	}
}

func TestConcurrentUse(t *testing.T) {
	c := newCode(t, 31, 12)
	var group sync.WaitGroup
	for i := range 8 {
		group.Go(func() {
			value := randomBytes(uint64(i), 200<<10)
			symbols := c.Encode(value)
			symbols[i], symbols[30] = nil, c.Symbol(value, 31)
			if got, wrong, err := c.Decode(symbols, 30); !bytes.Equal(got, value) {
				t.Errorf("value %d came back changed: wrong %v, error %v", i, wrong, err)
			}
		})
	}
	group.Wait()
}
