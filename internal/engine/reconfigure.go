package engine

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sequencer"
)

// change is a new configuration that the core has yet to be given.
type change struct {
	cluster *config.Cluster
	apply   func(now time.Duration)
}

// Reconfigure is [core.Core.Reconfigure]. It takes no lock, so it returns while the disk hangs.
// Every later event meets the new configuration.
func (e *Engine) Reconfigure(cluster *config.Cluster, protocol *coolcore.Protocol) {
	e.post(cluster, func(now time.Duration) { e.core.Reconfigure(now, protocol, cluster.Limits) })
}

// Reconfigure is [Engine.Reconfigure] for the log.
func (l *Log) Reconfigure(cluster *config.Cluster, protocols sequencer.Protocols) {
	l.post(cluster, func(now time.Duration) { l.sequencer.Reconfigure(now, protocols, cluster.Log) })
}

func (e *Engine) post(cluster *config.Cluster, apply func(now time.Duration)) {
	e.change.Store(&change{cluster, apply})
	signal(e.wake)
}

// applyChange needs the lock.
func (e *Engine) applyChange(now time.Duration) {
	if e.change.Load() == nil {
		return
	}
	c := e.change.Swap(nil)
	c.apply(now)
	for _, node := range c.cluster.IDs() {
		if node != e.self && node <= e.core.LastPeer() {
			e.addPeer(node)
		}
	}
}

// addPeer needs the lock. A learner that is removed keeps its idle goroutine.
func (e *Engine) addPeer(peer int) {
	if e.answerable[peer] == nil {
		e.answerable[peer], e.newPeers = make(chan struct{}, 1), append(e.newPeers, peer)
		signal(e.peersAdded)
	}
}

// servePeers starts what each peer needs, also for those that are added later.
func (e *Engine) servePeers(ctx context.Context, group *errgroup.Group) {
	answerable := map[int]chan struct{}{}
	_ = e.do(func(time.Duration) { // the engine stops only after its goroutines have
		for _, peer := range e.newPeers {
			answerable[peer] = e.answerable[peer]
		}
		e.newPeers = nil
	})
	for peer, requests := range answerable {
		if e.links.Reachable(peer) {
			e.LinkChanged(peer) // it may have come up under an earlier engine
		}
		if e.self <= e.protocol.Members() {
			group.Go(func() error { e.answer(ctx, peer, requests); return nil })
		}
	}
	group.Go(func() error {
		select {
		case <-e.peersAdded:
			e.servePeers(ctx, group)
		case <-ctx.Done():
		}
		return nil
	})
}
