package rs

// Arithmetic in GF(2^8), where addition and subtraction are both XOR.

const (
	modulus = 0x11d
	order   = 255 // of the multiplicative group
)

// exps repeats itself so that a sum of two logarithms needs no reduction.
var exps, logs = fieldTables()

func fieldTables() (exps [2 * order]byte, logs [order + 1]byte) {
	x := 1
	for i := range order {
		exps[i], exps[i+order], logs[x] = byte(x), byte(x), byte(i)
		if x <<= 1; x > order {
			x ^= modulus
		}
	}
	return exps, logs
}

func mul(a, b byte) byte {
	if a == 0 || b == 0 {
		return 0
	}
	return exps[int(logs[a])+int(logs[b])]
}

// div requires b != 0.
func div(a, b byte) byte {
	if a == 0 {
		return 0
	}
	return exps[int(logs[a])+order-int(logs[b])]
}

// differences returns the product of x - p over the points p other than x.
func differences(x byte, points []byte) byte {
	var sum uint
	for _, p := range points {
		sum += uint(logs[x^p]) // logs[0] is 0, which skips x itself
	}
	return exps[sum%order]
}

// lagrange returns the matrix that takes a polynomial's values at the points
// from to its values at the points to.
func lagrange(from, to []byte) [][]byte {
	var denominators [maxPoints]byte
	for j, p := range from {
		denominators[j] = differences(p, from)
	}
	rows := make([][]byte, len(to))
	cells := make([]byte, len(to)*len(from))
	for i, x := range to {
		row := cells[i*len(from):][:len(from)]
		numerator := differences(x, from)
		for j, p := range from {
			if p == x {
				clear(row)
				row[j] = 1
				break
			}
			row[j] = div(numerator, mul(x^p, denominators[j]))
		}
		rows[i] = row
	}
	return rows
}
