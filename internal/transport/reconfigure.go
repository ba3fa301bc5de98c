package transport

import (
	"context"
	"errors"
	"fmt"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// setup is what follows from one configuration. It never changes.
type setup struct {
	node                  *config.LocalNode
	protocol, logProtocol *coolcore.Protocol
	hello                 *coolv1.Hello
	links                 []*link // by node id, and nil where there is no link
	byKey                 map[identity.PublicKey]*link

	replaced chan struct{} // closed once there is a later one
}

func (s *setup) admits(key identity.PublicKey) bool { return s.byKey[key] != nil }

// newSetup keeps the link of each peer whose key is the same, and makes the others.
func (t *Transport) newSetup(node *config.LocalNode, protocol, logProtocol *coolcore.Protocol) *setup {
	s := &setup{
		node: node, protocol: protocol, logProtocol: logProtocol, hello: Hello(node.Cluster, protocol),
		links: make([]*link, node.Cluster.LastID()+1), byKey: map[identity.PublicKey]*link{}, replaced: make(chan struct{}),
	}
	s.hello.Incarnation, s.hello.Node = t.incarnation, uint32(t.self)
	queueBytes := node.Cluster.Limits.WithDefaults().PeerQueueBytes
	for _, peer := range node.Cluster.Nodes {
		if peer.ID == t.self || min(peer.ID, t.self) > protocol.Members() {
			continue
		}
		l := t.latest[peer.ID]
		if l == nil || l.key != peer.Key || l.ctx.Err() != nil {
			l = newLink(t, peer, queueBytes, l)
		}
		l.outbox.setBulkLimit(queueBytes)
		t.latest[peer.ID], s.links[peer.ID], s.byKey[peer.Key] = l, l, l
	}
	return s
}

// Reconfigure changes the peers, their keys and addresses, this node's own keys, and the hello.
// The metrics must have the new peers, and the handler must be ready for them. Only links that
// the change rules out are ended. It waits neither for a peer nor for the handler.
func (t *Transport) Reconfigure(node *config.LocalNode, protocol, logProtocol *coolcore.Protocol) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return
	}
	old, next := t.setup.Load(), t.newSetup(node, protocol, logProtocol)
	for key, l := range old.byKey {
		if next.byKey[key] != l {
			l.end()
		}
	}
	t.setup.Store(next)
	t.access.Change(node.Keyring(), next.admits)
	close(old.replaced)
	if t.started {
		t.startLinks()
	}
}

// startLinks also has a link that is down try again at once. It needs t.mu.
func (t *Transport) startLinks() {
	for _, l := range t.setup.Load().byKey {
		if l.started {
			wake(l.dialNow)
		} else {
			l.started = true
			t.goroutines.Go(l.keepDialing)
		}
	}
}

// after returns the setup that follows last, or nil if ctx ends first.
func (t *Transport) after(ctx context.Context, last *setup) *setup {
	select {
	case <-last.replaced:
		return t.setup.Load()
	case <-ctx.Done():
		return nil
	}
}

// followSetup tells the peer of each new hello, which it then judges. A peer that cannot reload
// is judged here, by its first one.
func (in *inbound) followSetup(theirs *coolv1.Hello) {
	l := in.link
	for now := l.t.after(in.ctx, in.setup); now != nil; now = l.t.after(in.ctx, now) {
		if featuresOf(theirs).reload {
			in.answer(&coolv1.SignalResponse{Hello: now.hello})
		} else if err := l.judge(theirs, now.hello); err != nil {
			l.refuse(err)
		}
	}
}

// greetedAgain takes the hello of a peer that has reloaded.
func (s *session) greetedAgain(theirs *coolv1.Hello) {
	if err := s.link.judge(theirs, s.link.t.setup.Load().hello); err != nil {
		s.end(err)
		s.link.refuse(err)
	}
	sleep(s.ctx, receiptDelay) // a faulty peer could send any number
}

// refuse ends both directions of a link whose hellos no longer fit.
func (l *link) refuse(why error) {
	l.failed(why)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return // the calls may be those of the next key
	}
	if l.session != nil {
		l.session.end(why)
	}
	l.signal.endNewest(why)
	l.bulk.endNewest(why)
}

var (
	errKeyGone = errors.New("this node no longer has the key that it proved")
	errMoved   = errors.New("it has moved to another address")
)

// followSetup ends the session once a new setup rules it out.
func (s *session) followSetup() {
	l := s.link
	for now := l.t.after(s.ctx, s.setup); now != nil; now = l.t.after(s.ctx, now) {
		if err := l.judge(s.hello, now.hello); err != nil && !s.features.reload {
			s.end(err)
			l.refuse(err)
		} else if now.node.Keyring().Find(s.key.Public()) == nil {
			s.end(errKeyGone)
		} else if now.node.Dial[l.id] != s.address() && s.awaitMove(now) {
			s.end(errMoved)
		}
	}
}

// awaitMove reports whether the peer answers at its new address before there is a later setup.
// Nodes reload one by one, so the old address may be the only one that works for a while.
func (s *session) awaitMove(now *setup) bool {
	l, address := s.link, now.node.Dial[s.link.id]
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	l.t.goroutines.Go(func() {
		l.t.after(ctx, now)
		cancel()
	})
	conn, err := rpc.Dial(address, s.key, l.key, grpc.WithContextDialer(func(dialing context.Context, address string) (net.Conn, error) {
		conn, err := l.t.options.Dial(dialing, address)
		if err != nil {
			return nil, err
		}
		return l.t.wire(ctx, conn), nil
	}))
	if err != nil {
		return true // the next session reports it
	}
	defer conn.Close()
	conn.Connect()
	for state, told := conn.GetState(), false; state != connectivity.Ready; state = conn.GetState() {
		if state == connectivity.TransientFailure && !told {
			told = true
			l.log.Warn(fmt.Sprintf("the peer does not answer at its new address; the link stays at %s until it does", s.address()), "address", address)
		}
		if conn.Connect(); !conn.WaitForStateChange(ctx, state) {
			return false
		}
	}
	return true
}

// keyToProve returns the key that the peer expects of this node, as far as that is known.
func (l *link) keyToProve(keys identity.Keyring) *identity.PrivateKey {
	l.mu.Lock()
	defer l.mu.Unlock()
	if key := keys.Find(l.expects); key != nil {
		return key
	}
	return keys.Current
}

func (l *link) setExpects(key identity.PublicKey) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.expects = key
}

// tryOtherKey follows a session that has failed. A refusal of its key is not always seen as one.
func (l *link) tryOtherKey(failed *session) {
	if keys := failed.setup.node.Keyring(); failed.key == keys.Previous {
		l.setExpects(keys.Current.Public())
	} else if keys.Previous != nil {
		l.setExpects(keys.Previous.Public())
	}
}
