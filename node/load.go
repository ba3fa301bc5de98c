package node

import (
	"sync"
	"time"

	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/sequencer"
)

// How long Status and /metrics wait for fresh figures. The engine reads the store under
// the lock that guards them, so they may never come.
const (
	stalledLoadWait = 300 * time.Millisecond // if the disk has not answered in that time
	busyLoadWait    = 1500 * time.Millisecond
)

// load describes both engines. The damaged values are those of both.
type load struct {
	engine.Load
	log sequencer.Status
}

func (e *engines) load() (l load) {
	// Ready reports the errors.
	l.Load, _ = e.named.Load()
	l.log, _ = e.log.Status()
	ofLog, _ := e.log.Load()
	l.DamagedValues += ofLog.DamagedValues
	return l
}

// loads keeps the engines' latest figures, and asks for them one call at a time.
type loads struct {
	mu      sync.Mutex
	latest  load
	pending chan struct{} // closed when the running call ends; nil if there is none
}

// refresh returns a channel that is closed once the figures are new, or nil if e is.
func (l *loads) refresh(e *engines) <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pending == nil && e != nil {
		l.pending = make(chan struct{})
		go func() {
			latest := e.load()
			l.mu.Lock()
			defer l.mu.Unlock()
			close(l.pending)
			l.latest, l.pending = latest, nil
		}()
	}
	return l.pending
}

// load returns the engine's figures, or the last that it gave if it does not answer.
func (n *Node) load() load {
	fresh, deadline := n.loads.refresh(n.engines.Load()), time.Now().Add(busyLoadWait)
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
