package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/loadgen"
	"github.com/cool-bft/cool/test/hostile"
	"github.com/cool-bft/cool/test/relay"
)

// The shaped links.
const (
	linkBits  = 100e6 // a second, for all that one node sends
	linkDelay = 25 * time.Millisecond
)

const (
	liarFlag    = "lie-as"
	pprofOffset = 3 // after the peer, client and HTTP ports
)

// A cluster is a kind of COOL cluster. Its settings are the defaults, with the
// largest t. The faulty members are the first t, whose symbols are the pieces.
type cluster struct {
	nodes       int
	profile     coolcore.Profile
	dead, lying bool
	shaped      bool
	released    bool // it runs the release's coold
}

func (c cluster) String() string {
	name := "COOL"
	if c.released {
		name = "the release"
	}
	switch {
	case c.dead:
		return name + ", t dead"
	case c.lying:
		return name + ", t lying"
	}
	return name
}

func (c cluster) faults() int { return (c.nodes - 1) / 3 }

// formula returns the bytes of the symbols that all members send in a unanimous
// run. The few bits beside them count as overhead.
func (c cluster) formula(size int) (float64, error) {
	protocol, err := coolcore.New(coolcore.Config{
		Nodes: c.nodes, Faults: c.faults(), Profile: c.profile,
		RoundTimeout: config.DefaultRoundTimeout, InputWait: config.DefaultInputWait,
	})
	if err != nil {
		return 0, err
	}
	symbols := protocol.Members() * (protocol.Members() - 1)
	if c.profile == coolcore.Paper {
		symbols *= 2
	}
	return float64(symbols) * float64(protocol.Code().SymbolSize(size)), nil
}

// linkTime returns the least time of a unanimous run on the shaped links: one
// node's share of the formula's bytes, and a delay for each round.
func (c cluster) linkTime(size int) (time.Duration, error) {
	delays := 7 * linkDelay
	if c.profile == coolcore.Paper {
		delays -= linkDelay // no match bits
	}
	bytes, err := c.formula(size)
	sending := bytes / float64(c.nodes) * 8 / linkBits
	return time.Duration(sending*float64(time.Second)) + delays, err
}

func (b *bench) startCOOL(c cluster) starter {
	return func(ctx context.Context, s *system) error {
		s.name, s.pprof = c.String(), b.address(c.nodes, pprofOffset)
		settings, err := config.Init(s.dir, config.InitOptions{Nodes: c.nodes, Profile: c.profile, BasePort: b.basePort})
		if err != nil {
			return err
		}
		if c.shaped {
			if err := shapeLinks(s, c.nodes); err != nil {
				return err
			}
		}
		for _, node := range settings.Nodes {
			if err := b.spawnNode(s, c, node); err != nil {
				return err
			}
		}
		if err := s.await(ctx, func() error { return linked(ctx, s.nodes, c.nodes-1) }); err != nil {
			return err
		}
		if c.dead {
			s.killFirst(c.faults())
		}
		return connectCOOL(s)
	}
}

func connectCOOL(s *system) error {
	c, err := client.Open(s.dir)
	if err != nil {
		return err
	}
	s.operation = loadgen.Propose(c)
	s.closers = append(s.closers, func() { _ = c.Close() }) // the cluster is gone by then
	return nil
}

func (b *bench) spawnNode(s *system, c cluster, node config.Node) error {
	dir := config.NodeDir(s.dir, node.ID)
	if c.lying && node.ID <= c.faults() {
		self, err := os.Executable()
		if err != nil {
			return err
		}
		return s.spawn(b.procs, self, "-"+liarFlag, dir)
	}
	args := []string{"run", "--dir", dir}
	if b.profiles != "" {
		args = append(args, "--pprof", b.address(node.ID, pprofOffset))
	}
	s.nodes = append(s.nodes, node)
	if c.released {
		return s.spawn(b.procs, b.release, args...)
	}
	return s.spawn(b.procs, b.coold, args...)
}

func shapeLinks(s *system, nodes int) error {
	mesh, err := relay.NewMesh(s.dir)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, mesh.Close)
	for node := 1; node <= nodes; node++ {
		mesh.SetUplink(node, relay.Shape{Delay: linkDelay, Limit: relay.NewLimit(linkBits)})
	}
	return nil
}

func linked(ctx context.Context, nodes []config.Node, peers int) error {
	for _, node := range nodes {
		sums, err := loadgen.Scrape(ctx, node.HTTP)
		if err != nil {
			return err
		}
		if links := int(sums["cool_link_up"]); links != peers {
			return fmt.Errorf("node %d has %d of %d links", node.ID, links, peers)
		}
	}
	return nil
}

// lie runs a faulty member in a process of its own, as the honest ones are.
func lie(ctx context.Context, dir string) error {
	member, err := hostile.Start(dir, hostile.Options{Behaviour: hostile.WrongSymbols})
	if err != nil {
		return err
	}
	defer member.Close()
	<-ctx.Done()
	return nil
}
