package service

import (
	"context"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
)

// rules are what follows from one configuration. A reload replaces them as a whole.
type rules struct {
	node       *config.LocalNode
	allowances map[identity.PublicKey]allowance

	downloads, downloadFiles *semaphore.Weighted // bytes of large values being sent, from memory and from files
}

// allowance is what one key's calls may do and use.
type allowance struct {
	*account
	writes  bool
	most    int             // of calls
	role    context.Context // ends when the key is revoked, or writes changes
	endRole context.CancelCauseFunc
}

// account lasts for as long as its key is admitted.
type account struct {
	client        int // the key's number, for the engine's own limits
	calls, probes openCalls
	queries       *semaphore.Weighted // one at a time, since the state machine applies no entry meanwhile
	admission     context.Context     // ends when the key is revoked
	revoke        context.CancelCauseFunc
}

func newAccount(client int) *account {
	a := &account{client: client, queries: semaphore.NewWeighted(1)}
	a.admission, a.revoke = context.WithCancelCause(context.Background())
	return a
}

// openCalls counts against a limit that can change.
type openCalls struct{ count atomic.Int64 }

// add counts one more call, unless there are most already.
func (o *openCalls) add(most int) bool {
	for count := o.count.Load(); count < int64(most); count = o.count.Load() {
		if o.count.CompareAndSwap(count, count+1) {
			return true
		}
	}
	return false
}

func (o *openCalls) done() { o.count.Add(-1) }

// errNewRole is no refusal, which would say that nothing of the call was stored.
var errNewRole = status.Error(codes.Unavailable, "the node's operator has changed what this key may do; call again")

// config returns the node's present configuration.
func (s *Service) config() *config.LocalNode { return s.rules.Load().node }

func (s *Service) limits() config.Limits { return s.config().Cluster.Limits }

// Reconfigure applies the keys and limits of node, and ends the calls that a key may no
// longer make. Other calls go on, also beyond a lowered limit. It must not run twice at once.
func (s *Service) Reconfigure(node *config.LocalNode) {
	old, limits := s.rules.Load(), node.Cluster.Limits
	next := &rules{node: node, allowances: map[identity.PublicKey]allowance{}, downloads: old.downloads, downloadFiles: old.downloadFiles}
	if old.node == nil || old.node.Cluster.Limits.InstanceBytes != limits.InstanceBytes {
		next.downloads, next.downloadFiles = semaphore.NewWeighted(int64(limits.InstanceBytes)), semaphore.NewWeighted(fileBytes(limits))
	}
	for _, key := range slices.Concat(node.Clients, node.Readers) {
		if _, repeated := next.allowances[key]; !repeated {
			next.allowances[key] = s.allow(node, key, old.allowances[key])
		}
	}
	s.rules.Store(next)
	s.uploads.spool.setLimit(fileBytes(limits))
	for key, was := range old.allowances {
		if is, admitted := next.allowances[key]; !admitted {
			was.revoke(s.notAdmitted())
		} else if is.writes != was.writes {
			was.endRole(errNewRole)
		}
	}
}

// allow returns a key's next allowance. Each reader has an equal share of the calls, so that
// none can shut another key out.
func (s *Service) allow(node *config.LocalNode, key identity.PublicKey, a allowance) allowance {
	if a.account == nil {
		a.account = newAccount(s.accounts)
		s.accounts++
	}
	if writes := node.AdmitsWriter(key); a.role == nil || writes != a.writes {
		a.writes = writes
		a.role, a.endRole = context.WithCancelCause(a.admission)
	}
	if a.most = node.Cluster.Limits.ClientStreams; !a.writes {
		a.most = max(a.most/(len(node.Readers)+1), 1)
	}
	return a
}
