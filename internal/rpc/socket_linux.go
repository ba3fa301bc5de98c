package rpc

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"
)

// socket reads and writes a TCP connection without telling Go's scheduler, since a
// call on a non-blocking socket cannot block. Each announced call would wake the
// runtime's monitor thread, which costs more than a frame of bits does.
type socket struct {
	net.Conn
	raw syscall.RawConn
}

func unannounced(conn net.Conn) net.Conn {
	if tcp, ok := conn.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			return socket{conn, raw}
		}
	}
	return conn
}

func (s socket) Read(p []byte) (n int, err error) {
	if len(p) == 0 {
		return 0, nil
	}
	var errno syscall.Errno
	err = s.raw.Read(func(fd uintptr) bool {
		n, errno = transfer(syscall.SYS_READ, fd, p)
		return errno != syscall.EAGAIN
	})
	if err == nil && errno == 0 && n == 0 {
		return 0, io.EOF
	}
	return n, s.explain("read", errno, err)
}

func (s socket) Write(p []byte) (n int, err error) {
	var errno syscall.Errno
	err = s.raw.Write(func(fd uintptr) bool {
		for errno = 0; errno == 0 && n < len(p); {
			var more int
			more, errno = transfer(syscall.SYS_WRITE, fd, p[n:])
			n += more
		}
		return errno != syscall.EAGAIN
	})
	return n, s.explain("write", errno, err)
}

func transfer(call, fd uintptr, p []byte) (int, syscall.Errno) {
	for {
		n, _, errno := syscall.RawSyscall(call, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)))
		if errno == 0 {
			return int(n), 0
		}
		if errno != syscall.EINTR {
			return 0, errno
		}
	}
}

// explain returns the error that package net would have.
func (s socket) explain(op string, errno syscall.Errno, err error) error {
	if err != nil || errno == 0 {
		return err
	}
	return &net.OpError{Op: op, Net: "tcp", Source: s.LocalAddr(), Addr: s.RemoteAddr(), Err: os.NewSyscallError(op, errno)}
}
