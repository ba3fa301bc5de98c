package relay

import (
	"net"
	"time"

	"google.golang.org/grpc/test/bufconn"
)

// Slow returns conn behind a link of so many bytes a second each way, with as long a queue
// before it as Linux allows a socket. It is all in memory, so it works under testing/synctest.
func Slow(conn net.Conn, bytesPerSecond int) net.Conn {
	near, far := memoryPair()
	go carry(conn, far, bytesPerSecond)
	go carry(far, conn, bytesPerSecond)
	return near
}

func memoryPair() (near, far net.Conn) {
	listener, dialled := bufconn.Listen(windowBytes), make(chan net.Conn)
	go func() {
		conn, _ := listener.Dial() // it fails only once the listener is closed
		dialled <- conn
	}()
	far, _ = listener.Accept()
	return <-dialled, far
}

func carry(to, from net.Conn, bytesPerSecond int) {
	defer to.Close()
	queue, failed := make(chan []byte, windowBytes/smallSegment), make(chan struct{})
	defer close(failed)
	go func() {
		defer close(queue)
		for {
			segment := make([]byte, smallSegment)
			size, err := from.Read(segment)
			if err != nil {
				to.Close() // like a reset, it loses what is queued
				return
			}
			select {
			case queue <- segment[:size]:
			case <-failed:
				return
			}
		}
	}()
	for segment := range queue {
		time.Sleep(time.Duration(len(segment)) * time.Second / time.Duration(bytesPerSecond))
		if _, err := to.Write(segment); err != nil {
			return
		}
	}
}
