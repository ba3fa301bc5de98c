package node

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/transport"
)

// stores are those of the named instances and of the log. They are on one disk, so they are
// opened together, and when one fails both are opened again.
type stores struct{ named, log *store.Store }

func (n *Node) openStores(mustExist bool) (*stores, error) {
	local := n.current.Load()
	named, err := store.Open(local.DataDir, store.Options{
		Owner: store.OwnerOf(local.LocalNode, local.protocol), Logger: n.logger.Named("store"), FS: n.fs, Monitor: &n.disk, MustExist: mustExist,
	})
	if err != nil {
		return nil, err
	}
	return withLog(named, named.OpenLog)
}

func (s *stores) reopen() (*stores, error) {
	named, err := s.named.Reopen()
	if err != nil {
		return nil, err
	}
	return withLog(named, s.log.Reopen)
}

func withLog(named *store.Store, openLog func() (*store.Store, error)) (*stores, error) {
	log, err := openLog()
	if err != nil {
		return nil, errors.Join(err, named.Close())
	}
	return &stores{named, log}, nil
}

func (s *stores) close() error { return errors.Join(s.log.Close(), s.named.Close()) }

// engines run on a pair of stores, which they close when they stop.
type engines struct {
	named  *engine.Engine
	log    *engine.Log
	stores *stores
}

// newEngines closes the stores if it fails.
func (n *Node) newEngines(s *stores) (*engines, error) {
	local := n.current.Load()
	o := engine.Options{
		Self: n.id, Protocol: local.protocol, Limits: local.Cluster.Limits,
		Store: s.log, Links: logLinks{n.transport}, Logger: n.logger.Named("log"), Metrics: n.metrics, HealthChanged: n.health.recheck,
	}
	log, err := engine.NewLog(engine.LogOptions{Options: o, Protocols: local.logProtocols, Settings: local.Cluster.Log, Machine: n.machine})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot use %s: %w", local.DataDir, err), s.close())
	}
	o.Store, o.Links, o.Logger = s.named, n.transport, n.logger
	return &engines{engine.New(o), log, s}, nil
}

// run returns once both have stopped, with the error of the first.
func (e *engines) run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return e.named.Run(ctx) })
	group.Go(func() error { return e.log.Run(ctx) })
	return group.Wait()
}

// either returns the first of the two engines' problems of one kind. e may be nil.
func (e *engines) either(problem func(*engine.Engine) error) error {
	if e == nil {
		return nil
	}
	if err := problem(e.named); err != nil {
		return err
	}
	return problem(e.log.Engine)
}

// peerHandler gives what the links bring to the current engines.
type peerHandler struct{ node *Node }

func (h peerHandler) engineOf(ofLog bool) *engine.Engine {
	e := h.node.engines.Load()
	if ofLog {
		return e.log.Engine
	}
	return e.named
}

func (h peerHandler) LinkChanged(peer int) {
	e := h.node.engines.Load()
	e.named.LinkChanged(peer)
	e.log.LinkChanged(peer)
	h.node.health.recheck()
}

func (h peerHandler) Deliver(ctx context.Context, from int, packets []transport.Packet) {
	for len(packets) > 0 {
		ofLog, run := packets[0].ID.OfLog(), 1
		for run < len(packets) && packets[run].ID.OfLog() == ofLog {
			run++
		}
		h.engineOf(ofLog).Deliver(ctx, from, packets[:run])
		packets = packets[run:]
	}
}

func (h peerHandler) Receive(ctx context.Context, from int, in *transport.Incoming) {
	h.engineOf(in.ID.OfLog()).Receive(ctx, peermsg.Header{From: from, ID: in.ID, Kind: in.Kind, Size: in.Size}, in)
}

func (h peerHandler) Outcomes(ctx context.Context, from int, after transport.Cursor, have uint64) (transport.Page, error) {
	return h.engineOf(false).Outcomes(ctx, from, after, have, transport.PageSize)
}

// logLinks counts a peer that runs a release without the log as down.
type logLinks struct{ *transport.Transport }

func (l logLinks) Reachable(peer int) bool { return l.OffersLog(peer) }
