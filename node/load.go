package node

import (
	"sync"
	"time"

	"github.com/cool-bft/cool/internal/engine"
)

// How long Status and /metrics wait for fresh figures. The engine reads the store under
// the lock that guards them, so they may never come.
const (
	stalledLoadWait = 300 * time.Millisecond // if the disk has not answered in that time
	busyLoadWait    = 1500 * time.Millisecond
)

// loads keeps the engine's latest figures, and asks for them one call at a time.
type loads struct {
	mu      sync.Mutex
	latest  engine.Load
	pending chan struct{} // closed when the running call ends; nil if there is none
}

// refresh returns a channel that is closed once the figures are new, or nil if e is.
func (l *loads) refresh(e *engine.Engine) <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pending == nil && e != nil {
		l.pending = make(chan struct{})
		go func() {
			load, _ := e.Load() // Ready reports the error
			l.mu.Lock()
			defer l.mu.Unlock()
			close(l.pending)
			l.latest, l.pending = load, nil
		}()
	}
	return l.pending
}

// load returns the engine's figures, or the last that it gave if it does not answer.
func (n *Node) load() engine.Load {
	fresh, deadline := n.loads.refresh(n.engine.Load()), time.Now().Add(busyLoadWait)
	for fresh != nil {
		select {
		case <-fresh:
			fresh = nil
		case <-time.After(stalledLoadWait):
			if n.disk.Longest().For >= stalledLoadWait || time.Now().After(deadline) {
				fresh = nil
			}
		}
	}
	n.loads.mu.Lock()
	defer n.loads.mu.Unlock()
	return n.loads.latest
}
