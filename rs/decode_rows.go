package rs

const (
	// stripSize is the fewest columns that the row kernels take.
	stripSize = 8 * vectorSize

	// rowBlockBytes is the size of a block over all k pieces. It must stay in the
	// nearest cache, since every row reads it again.
	rowBlockBytes = 16 << 10

	// Large symbols begin on page boundaries, so they compete for the same sets of
	// that cache. From this many on, it pays to copy their blocks side by side.
	cacheWays = 12
)

// runByRows is run with the row kernels. They need no preparation and compare
// without storing, so blocks can be narrow and a liar wastes little work.
func (d *decoder) runByRows() bool {
	block := max(rowBlockBytes/d.code.k/stripSize, 1) * stripSize
	repair := d.planRepair()
	for from := 0; from < d.size; {
		from = min(from, d.size-stripSize) // a narrow rest repeats some columns
		to := min(from+block, d.size)
		d.interpolateRows(repair, from, to)
		switch d.verifyRows(from, to) {
		case agreed:
			from = to
		case basisExposed:
			d.chooseBasis()
			repair = d.planRepair()
		case hopeless:
			return false
		}
	}
	return true
}

// interpolateRows fills the columns [from, to) of the lost pieces, and leaves those
// of all pieces in d.work.in. It reads little of the frame, which is not aligned.
func (d *decoder) interpolateRows(repair [][]byte, from, to int) {
	w, copied := d.work, d.code.k >= cacheWays
	w.in = columns(w.in, d.basis, from, to)
	if copied {
		for i, scratch := range w.scratch.cut(len(w.in), to-from) {
			w.in[i] = append(scratch[:0], w.in[i]...)
		}
	}
	for i, row := range repair {
		storeSum(row, w.in, d.lost[i][from:to])
	}
	for i := range w.in {
		switch piece := d.frame[i*d.size:][from:to]; {
		case d.trusted[i] != nil:
		case copied:
			copy(w.in[i], piece)
		default:
			w.in[i] = piece
		}
	}
}

// verifyRows compares the codeword of d.work.in with the trusted symbols.
func (d *decoder) verifyRows(from, to int) verdict {
	for index := d.code.k; index < d.code.n; index++ {
		for d.isWitness(index) {
			column := compareSum(d.code.rows[index], d.work.in, d.trusted[index][from:to])
			if column < 0 {
				break
			}
			if v := d.expose(from + column); v != agreed {
				return v
			}
		}
	}
	return agreed
}
