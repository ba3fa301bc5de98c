package rs

// A locator finds the wrong bytes in one column, by syndrome decoding.
type locator struct {
	k       int
	weights []byte   // weights[i] is 1 / the product of point i+1's differences from the others
	powers  [][]byte // powers[i][j] is point i+1 to the power j
}

func newLocator(points []byte, k int) locator {
	// Whole half-vectors spare the library its byte-by-byte remainder loop.
	const step = vectorSize / 2
	count := len(points) - k
	if count > step/2 {
		count = (count + step - 1) / step * step
	}
	l := locator{k: k, weights: make([]byte, len(points)), powers: make([][]byte, len(points))}
	cells := make([]byte, len(points)*count)
	for i, x := range points {
		l.weights[i] = div(1, differences(x, points))
		l.powers[i] = cells[i*count:][:count]
		power := byte(1)
		for j := range count {
			l.powers[i][j], power = power, mul(power, x)
		}
	}
	return l
}

// locate appends to dst the points whose symbols are wrong in the given column,
// ignoring nil symbols. Of r symbols, at most (r-k)/2 may be wrong. Beyond that
// it finds nothing, or points without which the column is some other codeword.
func (l *locator) locate(dst []byte, symbols [][]byte, column int) []byte {
	var syndromes, recurrence [maxPoints + 1]byte
	count := l.syndromes(&syndromes, symbols, column)
	degree := berlekampMassey(&recurrence, syndromes[:count])
	if 2*degree > count {
		return dst
	}
	// Read from its first coefficient down, the recurrence vanishes at the wrong points.
	found := dst
	for i, symbol := range symbols {
		if x := byte(i + 1); symbol != nil && evaluate(recurrence[:degree+1], x) == 0 {
			found = append(found, x)
		}
	}
	if len(found)-len(dst) != degree {
		return dst
	}
	return found
}

// syndromes computes the column's parity checks, which are all zero for a
// codeword, and returns their number.
func (l *locator) syndromes(dst *[maxPoints + 1]byte, symbols [][]byte, column int) int {
	absent := make([]byte, 0, maxPoints)
	for i, symbol := range symbols {
		if symbol == nil {
			absent = append(absent, byte(i+1))
		}
	}
	for i, symbol := range symbols {
		if symbol != nil {
			weight := mul(l.weights[i], differences(byte(i+1), absent))
			vector.GalMulSliceXor(mul(weight, symbol[column]), l.powers[i], dst[:])
		}
	}
	return len(symbols) - len(absent) - l.k
}

// berlekampMassey sets current, which must be zero, to the shortest linear
// recurrence that generates sequence, and returns its degree.
func berlekampMassey(current *[maxPoints + 1]byte, sequence []byte) (degree int) {
	current[0] = 1
	previous, previousDegree, previousMiss, shift := *current, 0, byte(1), 0
	for i, miss := range sequence {
		shift++
		for j := 1; j <= degree; j++ {
			miss ^= mul(current[j], sequence[i-j])
		}
		if miss == 0 {
			continue
		}
		before := *current
		vector.GalMulSliceXor(div(miss, previousMiss), previous[:previousDegree+1], current[shift:])
		if 2*degree <= i {
			previous, previousDegree, previousMiss, shift = before, degree, miss, 0
			degree = i + 1 - degree
		}
	}
	return degree
}

// evaluate takes the coefficient of the highest power first.
func evaluate(polynomial []byte, x byte) (y byte) {
	for _, coefficient := range polynomial {
		y = mul(y, x) ^ coefficient
	}
	return y
}
