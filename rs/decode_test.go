package rs

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// A fault returns what the i-th of count liars sends in place of its symbol.
type fault func(symbol []byte, i, count int) []byte

func flip(symbol []byte, column int) []byte {
	symbol[column] ^= 0x5a
	return symbol
}

var faults = []struct {
	name  string
	apply fault
}{
	{"everywhere", func(s []byte, i, _ int) []byte {
		for column, noise := range randomBytes(uint64(i), len(s)) {
			s[column] ^= max(noise, 1)
		}
		return s
	}},
	{"last byte", func(s []byte, _, _ int) []byte { return flip(s, len(s)-1) }},
	{"spread columns", func(s []byte, i, count int) []byte { return flip(s, (i+1)*(len(s)-1)/count) }},
	{"last columns", func(s []byte, i, count int) []byte { return flip(s, max(len(s)-count+i, 0)) }},
	{"longer", func(s []byte, _, _ int) []byte { return append(s, 0) }},
	{"shorter", func(s []byte, i, _ int) []byte { return s[:max(len(s)-1-i%2, 0)] }},
}

func cloneAll(symbols [][]byte) [][]byte {
	clones := make([][]byte, len(symbols))
	for i, symbol := range symbols {
		clones[i] = bytes.Clone(symbol)
	}
	return clones
}

// compareAll returns how many received symbols equal the codeword's, and the points of the others.
func compareAll(received, codeword [][]byte) (right int, wrong []int) {
	for i, symbol := range received {
		switch {
		case symbol == nil:
		case bytes.Equal(symbol, codeword[i]):
			right++
		default:
			wrong = append(wrong, i+1)
		}
	}
	return right, wrong
}

// checkDecode holds Decode to its contract for symbols received in place of those of sent.
// Where the processor has the row kernels, it does so both with and without them.
func checkDecode(t failer, c *Code, sent []byte, received [][]byte, need int) {
	t.Helper()
	checkOneDecoder(t, c, sent, received, need)
	if size, _ := commonSize(received); c.byRows && size >= stripSize {
		portable := *c
		portable.byRows = false
		checkOneDecoder(t, &portable, sent, received, need)
	}
}

func checkOneDecoder(t failer, c *Code, sent []byte, received [][]byte, need int) {
	t.Helper()
	input := cloneAll(received)
	value, wrong, err := c.Decode(input, need)
	if !slices.EqualFunc(input, received, bytes.Equal) {
		t.Fatalf("Decode changed its input")
	}
	for _, symbol := range input {
		clear(symbol) // spoils a value that shares their memory
	}
	right, lies := compareAll(received, c.Encode(sent))
	withinBound := len(lies) <= need-c.k
	if err != nil {
		if !errors.Is(err, ErrTooFewAgree) || withinBound && right >= need {
			t.Fatalf("%d right, %v wrong, need %d: %v", right, lies, need, err)
		}
		return
	}
	if withinBound && !bytes.Equal(value, sent) {
		t.Fatalf("%d right, %v wrong, need %d: decoded another value", right, lies, need)
	}
	if agree, differ := compareAll(received, c.Encode(value)); agree < need || !slices.Equal(wrong, differ) {
		t.Fatalf("accepted with %d agreeing, need %d; reported %v as wrong, want %v", agree, need, wrong, differ)
	}
}

// rival returns a codeword that differs from the given one in one column, yet
// shares its symbols at the given indexes, of which there are fewer than k.
func rival(codeword [][]byte, shared []int, column int) [][]byte {
	other := cloneAll(codeword)
	for i := range other {
		difference := byte(1)
		for _, j := range shared {
			difference = mul(difference, byte(i+1)^byte(j+1))
		}
		other[i][column] ^= difference
	}
	return other
}

// collude returns the codeword with t liars in pairs. In a column of its own,
// each pair makes the next basis and the witness that screens it agree.
func collude(c *Code, codeword [][]byte, t int) [][]byte {
	received, pairs := cloneAll(codeword), t/2
	for i := range pairs {
		var shared []int
		for j := 1; j < c.k; j++ {
			shared = append(shared, i+j)
		}
		column := (i + 1) * (len(codeword[0]) - 1) / pairs
		other := rival(codeword, shared, column)
		for _, liar := range []int{i, c.n - 1 - i} {
			received[liar][column] = other[liar][column]
		}
	}
	if t%2 == 1 {
		flip(received[pairs], len(codeword[0])-1)
	}
	return received
}

func TestDecodeWithColludingWitnesses(t *testing.T) {
	for _, k := range []int{4, tileSide + 1} {
		c, value := newCode(t, 31, k), randomBytes(1, k*3*decodeBlock)
		checkDecode(t, c, value, collude(c, c.Encode(value), 10), k+10)
	}
}

// A lone wrong byte is found wherever it lies among the strips and blocks.
func TestDecodeFindsAWrongByteInEveryColumn(t *testing.T) {
	for _, k := range []int{cacheWays - 1, cacheWays} {
		c := newCode(t, k+2, k)
		for _, size := range []int{stripSize, stripSize + 1, rowBlockBytes/k + 1} {
			value := randomBytes(1, k*size-1)
			received := cloneAll(c.Encode(value))
			for column := range size {
				for _, liar := range []int{0, k + 1} {
					flip(received[liar], column)
					checkDecode(t, c, value, received, k+1)
					flip(received[liar], column)
				}
			}
		}
	}
}

// drawFault returns one of faults, a mixture of them, or nil for a rival codeword.
func drawFault(t *rapid.T) fault {
	switch i := rapid.IntRange(-2, len(faults)-1).Draw(t, "fault"); i {
	case -2:
		return func(s []byte, i, count int) []byte { return faults[i%len(faults)].apply(s, i, count) }
	case -1:
		return nil
	default:
		return faults[i].apply
	}
}

func TestDecodeAcrossTheBound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := drawCode(t)
		value := drawValue(t, c)
		codeword := c.Encode(value)
		senders := make([]int, c.n)
		for i := range senders {
			senders[i] = i
		}
		if rapid.Bool().Draw(t, "shuffle") { // otherwise the liars hold the first basis
			senders = rapid.Permutation(senders).Draw(t, "senders")
		}
		bound := (c.n-c.k)/2 - rapid.IntRange(0, (c.n-c.k)/2).Draw(t, "slack")
		need := c.k + bound
		column := rapid.IntRange(0, len(codeword[0])-1).Draw(t, "column")
		other, lie := rival(codeword, senders[c.n-c.k+1:], column), drawFault(t)

		for _, liars := range []int{0, bound / 2, bound, min(bound+1, c.n), need} {
			received := cloneAll(codeword)
			for i, sender := range senders[:liars] {
				if lie == nil {
					received[sender] = other[sender]
				} else {
					received[sender] = lie(received[sender], i, liars)
				}
			}
			for _, right := range []int{c.n, need + 1, need, need - 1, c.k - 1} {
				for _, sender := range senders[liars:max(liars, c.n-right)] {
					received[sender] = nil
				}
				checkDecode(t, c, value, received, need)
			}
		}
	})
}

// Every symbol is right, missing, from a rival codeword or wrong on its own.
func TestDecodeEveryPatternOfSeven(t *testing.T) {
	c, value := newCode(t, 7, 2), []byte("seven nodes")
	codeword := c.Encode(value)
	other := rival(codeword, []int{3}, 1)
	for pattern := range 1 << (2 * 7) {
		received := make([][]byte, 7)
		for i, symbol := range codeword {
			received[i] = [][]byte{symbol, nil, other[i], flip(bytes.Clone(symbol), i%len(symbol))}[pattern>>(2*i)&3]
		}
		checkDecode(t, c, value, received, 4)
	}
}

func TestDecodeRefusesBadFrames(t *testing.T) {
	c := newCode(t, 2, 2)
	for name, frame := range map[string]string{
		"empty":          "",
		"only zeros":     "\x00\x00\x00\x00",
		"no marker":      "abcd",
		"wrong marker":   "ab\x81\x00",
		"excess padding": "a\x80\x00\x00",
	} {
		symbols := [][]byte{[]byte(frame[:len(frame)/2]), []byte(frame[len(frame)/2:])}
		if value, _, err := c.Decode(symbols, 2); !errors.Is(err, ErrTooFewAgree) {
			t.Errorf("%s: got %q, %v", name, value, err)
		}
	}
}

func TestDecodeRefusesBadArguments(t *testing.T) {
	c := newCode(t, 4, 2)
	symbols := c.Encode([]byte("value"))
	if _, _, err := c.Decode(symbols[:3], 3); err == nil || errors.Is(err, ErrTooFewAgree) {
		t.Errorf("with a short list: %v", err)
	}
	if _, _, err := c.Decode(symbols, 1); err == nil || errors.Is(err, ErrTooFewAgree) {
		t.Errorf("with need below k: %v", err)
	}
}

// FuzzDecode damages a codeword by edits of three bytes: symbol, kind and operand.
func FuzzDecode(f *testing.F) {
	f.Add(byte(3), byte(1), byte(1), []byte{}, []byte{})
	f.Add(byte(6), byte(1), byte(2), []byte("two liars"), []byte{0, 9, 0, 1, 7, 4, 6, 0, 0})
	f.Add(byte(6), byte(1), byte(2), []byte("lengths\x80\x00"), []byte{0, 1, 0, 1, 2, 0x80, 2, 1, 3})
	f.Add(byte(2), byte(0), byte(1), []byte("outvoted"), []byte{0, 9, 0, 1, 9, 0})
	f.Add(byte(99), byte(11), byte(33), randomBytes(1, 2000), randomBytes(2, 99))
	f.Add(byte(254), byte(254), byte(0), []byte("no parity"), []byte{254, 3, 0})
	f.Fuzz(func(t *testing.T, points, pieces, bound byte, value, edits []byte) {
		n := int(points)%maxPoints + 1
		c := newCode(t, n, int(pieces)%n+1)
		received := cloneAll(c.Encode(value))
		for ; len(edits) >= 3; edits = edits[3:] {
			symbol, kind, operand := &received[int(edits[0])%n], edits[1], edits[2]
			switch {
			case kind == 0:
				*symbol = nil
			case kind == 1:
				*symbol = (*symbol)[:min(len(*symbol), int(operand))]
			case kind == 2 || len(*symbol) == 0:
				*symbol = append(*symbol, operand)
			default:
				(*symbol)[int(operand)%len(*symbol)] ^= kind
			}
		}
		checkDecode(t, c, value, received, c.k+int(bound))
	})
}
