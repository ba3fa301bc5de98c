package main

import (
	"os"
	"runtime"
	"runtime/pprof"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	kernelSlack  = 50 * time.Microsecond
	monitorSlack = 3999 * time.Microsecond // nobody else chooses this number
)

// While a thread waits for the disk, Go's monitor thread wakes every 20 µs, which
// takes a sixth of a busy node's processor time. Timer slack lets the kernel space
// out those wake-ups. A thread inherits its slack, and the monitor is older than any
// Go code, so the program starts itself again, as the same process.
//
// Only init is sure to run on the first thread. A slack that an operator has chosen
// stays, and if anything fails the node is merely slower.
func init() {
	if len(os.Args) < 2 || os.Args[1] != "run" {
		return
	}
	switch slack() {
	case kernelSlack:
		if program, err := os.Executable(); err == nil && setSlack(monitorSlack) {
			_ = syscall.Exec(program, os.Args, os.Environ())
			setSlack(kernelSlack)
		}
	case monitorSlack:
		restoreWorkers()
	}
}

// restoreWorkers takes the slack from the threads that run goroutines, since the
// scheduler's own short sleeps must stay short. It reaches them all by occupying
// more threads at once than there are.
func restoreWorkers() {
	setSlack(kernelSlack)
	runtime.LockOSThread() // the first call starts a thread that later starts others
	runtime.UnlockOSThread()
	var occupied sync.WaitGroup
	threads := pprof.Lookup("threadcreate").Count()
	occupied.Add(threads)
	for range threads {
		go func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			setSlack(kernelSlack)
			occupied.Done()
			occupied.Wait()
		}()
	}
	occupied.Wait()
}

func slack() time.Duration {
	nanoseconds, _ := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0) // 0 on error
	return time.Duration(nanoseconds)
}

func setSlack(d time.Duration) bool {
	return unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(d), 0, 0, 0) == nil && slack() == d
}
