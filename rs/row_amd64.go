package rs

import "golang.org/x/sys/cpu"

// The row kernels apply one row of a matrix. The library's kernels cannot compare,
// and must be built again for each matrix, which changes with every liar exposed.
var hasRowKernels = cpu.X86.HasAVX512GFNI && cpu.X86.HasAVX512BW

// bitMatrices[c] multiplies a byte by c, in the form that GF2P8AFFINEQB takes:
// byte 7-i selects the bits of the operand whose sum is bit i of the product.
//
//nolint:unused // row_amd64.s reads it
var bitMatrices = func() (matrices [order + 1]uint64) {
	for c := range matrices {
		for from := range 8 {
			product := mul(byte(c), 1<<from)
			for i := range 8 {
				matrices[c] |= uint64(product>>i&1) << (8*(7-i) + from)
			}
		}
	}
	return matrices
}()

// Both kernels take the sum of row[j] × in[j], and check no bounds. They require
// an input for each coefficient, and slices of one length, at least stripSize.

// storeSum sets out to the sum.
//
//go:noescape
func storeSum(row []byte, in [][]byte, out []byte)

// compareSum returns the first column in which got is not the sum, or -1.
//
//go:noescape
func compareSum(row []byte, in [][]byte, got []byte) int
