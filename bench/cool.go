package main

import (
	"context"
	"fmt"
	"os"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/loadgen"
	"github.com/cool-bft/cool/test/hostile"
)

const (
	liarFlag    = "lie-as"
	faultFlag   = "fault"
	pprofOffset = 3 // after the peer, client and HTTP ports
)

// A cluster is a kind of COOL cluster. Its settings are the defaults, with the
// largest t. The faulty members are the first t, whose symbols are the pieces.
type cluster struct {
	members, learners int
	profile           profile
	network           network
	fault             fault
	retention         config.Retention
	log               bool // its operation is an append, and not a proposal
	released          bool // it runs the release's coold
}

// A fault is what is wrong with a cluster, in the words of the report.
type fault string

const (
	dead       fault = "t dead"
	frozen     fault = "t frozen"
	slow       fault = "one 50 ms slow"
	lying      fault = "t send wrong symbols"
	justInTime fault = "t just in time"
)

// behaviours are the faults that take a hostile member.
var behaviours = map[fault]hostile.Behaviour{lying: hostile.WrongSymbols, justInTime: hostile.JustInTime}

func (c cluster) String() string {
	name := "COOL"
	if c.released {
		name = "the release"
	}
	if c.fault != "" {
		name += ", " + string(c.fault)
	}
	return name
}

func (c cluster) faults() int { return (c.members - 1) / 3 }

func (c cluster) nodes() int { return c.members + c.learners }

func (b *bench) startCOOL(c cluster) starter {
	return func(ctx context.Context, s *system) error {
		s.name, s.pprof = c.String(), b.address(c.nodes(), pprofOffset)
		options := config.InitOptions{Nodes: c.nodes(), Faults: new(c.faults()), BasePort: b.basePort, Retention: c.retention}
		if err := options.Profile.UnmarshalText([]byte(c.profile)); err != nil {
			return err
		}
		settings, err := config.Init(s.dir, options)
		if err != nil {
			return err
		}
		if err := c.shapeLinks(s); err != nil {
			return err
		}
		for _, node := range settings.Nodes {
			if err := b.spawnNode(s, c, node); err != nil {
				return err
			}
		}
		if err := s.await(ctx, func() error { return c.linked(ctx, s.nodes) }); err != nil {
			return err
		}
		if c.fault == dead {
			s.killFirst(c.faults())
		}
		if err := c.connect(ctx, s); err != nil || !c.log {
			return err
		}
		return b.useLog(ctx, s, c)
	}
}

func (c cluster) connect(ctx context.Context, s *system) error {
	proposer, err := client.Open(s.dir)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, func() { _ = proposer.Close() }) // the cluster is gone by then
	s.client, s.operation = proposer, loadgen.Propose(proposer)
	if c.learners == 0 {
		return nil
	}
	learner := s.nodes[len(s.nodes)-1]
	s.operation = proposeAndRead(proposer, learner.ID)
	if c.fault == lying {
		s.check = func(values int) error { return checkCorrected(ctx, learner, values, c.faults()) }
	}
	return nil
}

func (b *bench) spawnNode(s *system, c cluster, node config.Node) error {
	dir := config.NodeDir(s.dir, node.ID)
	if behaviours[c.fault] != 0 && node.ID <= c.faults() {
		self, err := os.Executable()
		if err != nil {
			return err
		}
		return s.spawn(b.procs, self, "-"+liarFlag, dir, "-"+faultFlag, string(c.fault))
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

func (c cluster) linked(ctx context.Context, nodes []config.Node) error {
	for _, node := range nodes {
		sums, err := loadgen.Scrape(ctx, node.HTTP)
		if err != nil {
			return err
		}
		peers := c.nodes() - 1
		if node.ID > c.members {
			peers = c.members
		}
		if links := int(sums["cool_link_up"]); links != peers {
			return fmt.Errorf("node %d has %d of %d links", node.ID, links, peers)
		}
	}
	return nil
}

// lie runs a faulty member in a process of its own, as the honest ones are.
func lie(ctx context.Context, dir string, f fault) error {
	member, err := hostile.Start(dir, hostile.Options{Behaviour: behaviours[f]})
	if err != nil {
		return err
	}
	defer member.Close()
	<-ctx.Done()
	return nil
}
