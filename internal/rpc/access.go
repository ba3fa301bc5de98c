package rpc

import (
	"net"
	"slices"
	"sync"

	"github.com/cool-bft/cool/internal/identity"
)

// Access is the keys that one server proves and admits. They can change while it runs.
type Access struct {
	mu       sync.Mutex
	keys     identity.Keyring
	admit    func(identity.PublicKey) bool
	admitted map[identity.PublicKey][]*connection // by the caller's key, oldest first
}

// connection has finished its handshake.
type connection struct {
	raw        net.Conn
	key, shown identity.PublicKey // the caller's, and the server's
}

// NewAccess returns the access of a server that proves keys, and serves the keys for which
// admit is true. admit runs concurrently, and must only look the key up.
func NewAccess(keys identity.Keyring, admit func(identity.PublicKey) bool) *Access {
	return &Access{keys: keys, admit: admit, admitted: map[identity.PublicKey][]*connection{}}
}

// Change closes the connections that could not be made any more, and with them their calls.
func (a *Access) Change(keys identity.Keyring, admit func(identity.PublicKey) bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.keys, a.admit = keys, admit
	for _, connections := range a.admitted {
		for _, c := range connections {
			if !a.allows(c) {
				c.raw.Close()
			}
		}
	}
}

func (a *Access) current() (identity.Keyring, func(identity.PublicKey) bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.keys, a.admit
}

func (a *Access) allows(c *connection) bool { return a.admit(c.key) && a.keys.Find(c.shown) != nil }

// enter judges a connection again, since the keys may have changed during its handshake.
// If its key has perKey already, the oldest is closed.
func (a *Access) enter(c *connection, perKey int) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.allows(c) {
		return &identity.RefusedError{Key: c.key}
	}
	others := a.admitted[c.key]
	if len(others) == perKey {
		others[0].raw.Close()
		others = slices.Delete(others, 0, 1)
	}
	a.admitted[c.key] = append(others, c)
	return nil
}

func (a *Access) leave(c *connection) {
	a.mu.Lock()
	defer a.mu.Unlock()
	remove(a.admitted, c.key, c)
}

// admittedConn leaves the server's list when it is closed.
type admittedConn struct {
	net.Conn
	access *Access
	entry  *connection
}

func (c *admittedConn) Close() error {
	c.access.leave(c.entry)
	return c.Conn.Close()
}
