package rs

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"testing"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

func TestVectors(t *testing.T) {
	data, err := os.ReadFile("../testdata/codewords.json")
	if err != nil {
		t.Fatal(err)
	}
	var vectors []struct {
		M, K    int
		Value   hexBytes
		Symbols []hexBytes
	}
	if err := json.Unmarshal(data, &vectors); err != nil || len(vectors) == 0 {
		t.Fatalf("read %d vectors: %v", len(vectors), err)
	}
	for _, v := range vectors {
		c := newCode(t, v.M, v.K)
		symbols := c.Encode(v.Value)
		for i, want := range v.Symbols {
			if one := c.Symbol(v.Value, i+1); !bytes.Equal(symbols[i], want) || !bytes.Equal(one, want) {
				t.Fatalf("(%d, %d) value %x, point %d: Encode gives %x and Symbol %x, want %x",
					v.M, v.K, v.Value, i+1, symbols[i], one, want)
			}
		}
		faults := (v.M - v.K) / 2
		for i := range faults {
			symbols[i] = bytes.Clone(symbols[i])
			symbols[i][i%len(symbols[i])] ^= 1
		}
		value, wrong, err := c.Decode(symbols, v.K+faults)
		if err != nil || !bytes.Equal(value, v.Value) || len(wrong) != faults {
			t.Fatalf("(%d, %d): Decode = %x, %v, %v, want %x and %d wrong", v.M, v.K, value, wrong, err, v.Value, faults)
		}
	}
}

// failer is what testing.TB and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func newCode(t failer, n, k int) *Code {
	t.Helper()
	c, err := New(n, k)
	if err != nil {
		t.Fatalf("New(%d, %d): %v", n, k, err)
	}
	return c
}
