package service

import "golang.org/x/sys/unix"

const hugePage = 2 << 20

// newValue returns memory for a value. Faulting it in by small pages takes three times as
// long as by huge ones, and longer than decrypting the value.
func newValue(size int) []byte {
	value := make([]byte, size)
	if size >= 2*hugePage {
		_ = unix.Madvise(value, unix.MADV_HUGEPAGE) // only advice
	}
	return value
}
