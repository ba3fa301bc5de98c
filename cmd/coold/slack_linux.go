package main

import (
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	kernelSlack = 50 * time.Microsecond
	timerSlack  = time.Millisecond
)

// While a thread waits for the disk, Go's monitor thread wakes every 20 µs, which
// takes a fifth of a busy node's processor time. Timer slack lets the kernel space
// out those wake-ups. A thread inherits its slack, and the monitor is older than any
// Go code, so the program starts itself again, as the same process.
//
// Only init is sure to run on the first thread. A slack that an operator has chosen
// stays, and if anything fails the node is merely slower.
func init() {
	if len(os.Args) < 2 || os.Args[1] != "run" || slack() != kernelSlack {
		return
	}
	program, err := os.Executable()
	if err == nil && unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(timerSlack), 0, 0, 0) == nil && slack() == timerSlack {
		_ = syscall.Exec(program, os.Args, os.Environ())
	}
}

func slack() time.Duration {
	nanoseconds, _ := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0) // 0 on error
	return time.Duration(nanoseconds)
}
