package clustertest

import (
	"net"
	"strconv"
	"testing"
)

// Blocks of ports lie below the ephemeral range, so that no outgoing connection
// takes the port of a node that is down.
const firstPort, lastPort, blockSize = 12000, 32000, 400

// Ports reserves 400 loopback ports until the test ends, and returns the first.
// That one stays in use as a lock against other tests, in any process.
func Ports(tb testing.TB) int {
	tb.Helper()
	for base := firstPort; base+blockSize <= lastPort; base += blockSize {
		lock, err := net.Listen("tcp", Address(base))
		if err == nil {
			tb.Cleanup(func() { _ = lock.Close() })
			return base
		}
	}
	tb.Fatalf("every block of ports from %d to %d is taken", firstPort, lastPort)
	return 0
}

// Address returns a loopback address.
func Address(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }
