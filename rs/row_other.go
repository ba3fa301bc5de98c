//go:build !amd64

package rs

// Only amd64 has the row kernels; see row_amd64.go.
const hasRowKernels = false

func storeSum([]byte, [][]byte, []byte) { panic("rs: no row kernels") }

func compareSum([]byte, [][]byte, []byte) int { panic("rs: no row kernels") }
