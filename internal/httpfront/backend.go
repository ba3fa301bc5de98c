package httpfront

import (
	"context"
	"io"
	"iter"
	"sync"
	"time"

	"github.com/cool-bft/cool/client"
)

// Backend is a client of the cluster that words its results as coolctl does with --json.
// Its errors are those of package client. It must be safe for concurrent use.
type Backend interface {
	// Propose returns the JSON of coolctl propose or broadcast, whatever the outcome is.
	Propose(ctx context.Context, p Proposal) ([]byte, error)
	// Append returns the JSON of coolctl append.
	Append(ctx context.Context, value []byte, options ...client.Option) ([]byte, error)
	// WriteEntry writes a line of coolctl log.
	WriteEntry(w io.Writer, e client.LogEntry) error

	Get(ctx context.Context, name string, options ...client.Option) (client.Result, error)
	Log(ctx context.Context, options client.LogOptions) iter.Seq2[client.LogEntry, error]
	Cluster() client.Cluster
	MaxEntry() int
	Close() error
}

// Proposal is a value for a name.
type Proposal struct {
	Name    string
	Leader  int   // 0 unless it is a broadcast
	Nodes   []int // nil for all members
	Value   []byte
	NoWait  bool          // return once the value is stored
	Timeout time.Duration // 0 for no limit
}

// backends keeps each backend open for as long as it is the newest, or a call uses it.
type backends struct {
	mu      sync.Mutex
	newest  *sharedBackend
	closing sync.WaitGroup
}

type sharedBackend struct {
	Backend
	users sync.WaitGroup
	// inService ends when the backend is replaced, or with errShuttingDown.
	inService context.Context
	retire    context.CancelCauseFunc
}

func newBackends(first Backend) *backends { return &backends{newest: share(first)} }

func share(backend Backend) *sharedBackend {
	shared := &sharedBackend{Backend: backend}
	shared.inService, shared.retire = context.WithCancelCause(context.Background())
	return shared
}

// use returns the newest backend, which stays open until done is called.
func (b *backends) use() (_ *sharedBackend, done func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.newest.users.Add(1)
	return b.newest, b.newest.users.Done
}

func (b *backends) replace(backend Backend) {
	b.mu.Lock()
	defer b.mu.Unlock()
	old := b.newest
	b.newest = share(backend)
	if old.inService.Err() != nil {
		b.newest.retire(errShuttingDown)
	}
	old.retire(nil)
	b.closing.Go(old.closeWhenUnused)
}

// stop tells the calls that would never finish to end.
func (b *backends) stop() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.newest.retire(errShuttingDown)
}

func (b *backends) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.newest.closeWhenUnused()
	b.closing.Wait()
}

func (s *sharedBackend) closeWhenUnused() {
	s.users.Wait()
	_ = s.Close() // every call has had its answer
}
