package node

import (
	"fmt"
	"time"

	"github.com/cool-bft/cool/internal/engine"
)

const (
	// defaultHangLimit is how long one operation on the disk may take before the node is not ready.
	defaultHangLimit = 10 * time.Second
	// closeLimit is the same for a node that is being closed.
	closeLimit = 3 * time.Second
)

// diskHang returns an error if an operation on the disk has been running for limit.
func (n *Node) diskHang(limit time.Duration) error {
	wait := n.disk.Longest()
	if wait.For < limit {
		return nil
	}
	return fmt.Errorf("the disk hangs: %s of %s has not returned for %v; check the disk, or its link to this machine",
		wait.Operation, wait.Path, wait.For.Truncate(time.Second))
}

// storeProblem returns why the store does not work, or nil. It takes no lock that is
// held across a call to the disk.
func (n *Node) storeProblem() error {
	if err := n.diskHang(n.hangLimit); err != nil {
		return err
	}
	if e := n.engines.Load(); e != nil {
		return e.either((*engine.Engine).Err)
	}
	return *n.unopened.Load()
}

// damage returns what is damaged and cannot be repaired.
func (n *Node) damage() error {
	return n.engines.Load().either((*engine.Engine).Damage)
}

// shortage returns why values are waiting to be written, if any are.
func (n *Node) shortage() error {
	return n.engines.Load().either((*engine.Engine).Shortage)
}

// await reports whether done is closed before the disk has hung for limit. Work that
// is only slow gets all the time that it needs.
func (n *Node) await(done <-chan struct{}, limit time.Duration) bool {
	for wait := limit; wait > 0; wait = limit - n.disk.Longest().For {
		select {
		case <-done:
			return true
		case <-time.After(wait):
		}
	}
	return false
}

// unlessDiskHangs returns what stop does, or leaves it running if the disk hangs.
func (n *Node) unlessDiskHangs(stop func() error) error {
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = stop()
	}()
	for limit := min(closeLimit, n.hangLimit); !n.await(done, limit); {
		if hang := n.diskHang(limit); hang != nil {
			return fmt.Errorf("node %d stopped without closing its store, which loses nothing that it confirmed: %w", n.id, hang)
		}
	}
	return err
}
