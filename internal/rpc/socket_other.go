//go:build !linux

package rpc

import "net"

func unannounced(conn net.Conn) net.Conn { return conn }
