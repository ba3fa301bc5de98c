package sim

import (
	"encoding/binary"
	"slices"

	"github.com/cool-bft/cool/coolcore"
)

func (in *instance) chooseValues() {
	base := make([]byte, 0, in.size+8)
	for len(base) < in.size {
		base = binary.LittleEndian.AppendUint64(base, in.rng.Uint64())
	}
	base = base[:in.size:in.size]
	// A collision does most harm where it joins the two sides, or inside side 1.
	points := slices.Clone(in.order)
	slices.Reverse(points)
	third := colliding(in.p, base, points[:in.p.K()-1], 2)
	points = append([]int{in.order[0]}, points...)
	in.values = [][]byte{base, colliding(in.p, base, points[:in.p.K()-1], 1), third}
}

// colliding returns another value whose symbols equal those of base at the given
// k−1 points: it adds a polynomial with those roots to the first column. A value
// too short to fill that column is made longer instead.
func colliding(p *coolcore.Protocol, base []byte, points []int, scale byte) []byte {
	other, size := slices.Clone(base), p.Code().SymbolSize(len(base))
	if (p.K()-1)*size >= len(base) {
		return append(other, scale)
	}
	for piece := range p.K() {
		term := scale
		for _, point := range points {
			term = multiply(term, byte(piece+1)^byte(point))
		}
		other[piece*size] ^= term
	}
	return other
}

// multiply is the product in the code's field.
func multiply(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1d*(a>>7)
	}
	return product
}

func (in *instance) chooseInputs() {
	fed := in.order
	switch in.pattern {
	case Sparse:
		fed = fed[:in.t+1]
	case Few:
		fed = fed[:in.rng.IntN(in.t+1)]
	case NoInputs:
		fed = nil
	}
	in.inputs = make([][]byte, in.m+1)
	for _, id := range fed {
		switch in.pattern {
		case Sides:
			in.inputs[id] = in.values[in.side[id]]
		case Mixed:
			in.inputs[id] = pick(in.rng, in.values...)
		default:
			in.inputs[id] = in.values[0]
		}
	}
	if in.id.Leader != 0 && !in.faulty[in.id.Leader] {
		for id := range in.inputs {
			in.inputs[id] = in.values[0] // what the leader will send
		}
	}
}
