package main

import (
	"time"

	"github.com/cool-bft/cool/test/relay"
)

const (
	linkBits  = 100e6 // a second, for all that one node sends
	linkDelay = 25 * time.Millisecond

	slowID    = 1
	slowDelay = 50 * time.Millisecond // on top of the network's
)

// A network is what lies between the nodes. The client's links are always direct.
type network int

const (
	direct  network = iota
	delayed         // by linkDelay
	shaped          // delayed, and limited to linkBits
)

// shapeLinks puts relays only where they are needed, as they take processor time.
func (c cluster) shapeLinks(s *system) (err error) {
	var mesh *relay.Mesh
	switch {
	case c.network != direct:
		mesh, err = relay.NewMesh(s.dir)
	case c.fault == slow:
		mesh, err = relay.NewMeshAround(s.dir, slowID)
	}
	if mesh == nil {
		return err
	}
	s.closers = append(s.closers, mesh.Close)
	for node := 1; node <= c.nodes(); node++ {
		mesh.SetUplink(node, c.uplink(node))
	}
	return nil
}

func (c cluster) uplink(node int) (shape relay.Shape) {
	if c.network != direct {
		shape.Delay = linkDelay
	}
	if c.network == shaped {
		shape.Limit = relay.NewLimit(linkBits)
	}
	if c.fault == slow && node == slowID {
		shape.Delay += slowDelay
	}
	return shape
}
