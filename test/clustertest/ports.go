package clustertest

import (
	"fmt"
	"net"
	"strconv"
	"testing"
)

// Blocks of ports lie below the ephemeral range, so that no outgoing connection
// takes the port of a node that is down.
const firstPort, lastPort, blockSize = 12000, 32000, 400

// ReservePorts reserves 400 loopback ports, and returns the first. That one stays
// in use as a lock against other tests, in any process.
func ReservePorts() (base int, release func(), err error) {
	for base := firstPort; base+blockSize <= lastPort; base += blockSize {
		if lock, err := net.Listen("tcp", Address(base)); err == nil {
			return base, func() { _ = lock.Close() }, nil
		}
	}
	return 0, nil, fmt.Errorf("every block of ports from %d to %d is taken", firstPort, lastPort)
}

// Ports is [ReservePorts] until the test ends.
func Ports(tb testing.TB) int {
	tb.Helper()
	base, release, err := ReservePorts()
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(release)
	return base
}

// Address returns a loopback address.
func Address(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }
