package transport

import (
	"errors"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// maxProcesses is how many of a peer's latest processes are remembered.
	maxProcesses = 8
	// proofReturns is how often a process must come back after another has had the key.
	// A process that has ended never does, but its last hello may be late.
	proofReturns = 3
	// copyLife is how long the notice outlasts its last proof. A process that is refused
	// tries again every second.
	copyLife = 10 * time.Second
)

var (
	errRestarted = errors.New("it has restarted")
	errCopy      = status.Error(codes.AlreadyExists,
		"two processes hold this node's key, and the other one is at the node's address; stop one of them")
)

// process is one run of a peer.
type process struct {
	incarnation uint64
	firstHeard  time.Time
	returns     int
}

// processes tells two processes with one key from one that restarts. It needs the link's lock.
type processes struct {
	known    []*process // the latest last
	admitted uint64     // the incarnation whose streams were taken last
	provedAt time.Time  // zero while there is no notice
}

// heard returns the process of a hello.
func (ps *processes) heard(incarnation uint64) (p *process, known bool) {
	i := slices.IndexFunc(ps.known, func(p *process) bool { return p.incarnation == incarnation })
	if known = i >= 0; known {
		p = ps.known[i]
		ps.known = slices.Delete(ps.known, i, i+1)
	} else {
		p = &process{incarnation: incarnation, firstHeard: time.Now()}
	}
	ps.known = append(ps.known[max(0, len(ps.known)+1-maxProcesses):], p)
	return p, known
}

// greeted acts on a good hello from the peer: it is there to be dialled, and a
// session with an earlier run of it is dead even if TCP has not said so.
//
// Two processes would take the link from each other for ever. So it refuses one once the
// other has answered at the peer's address since, and for as long as that session lasts.
func (l *link) greeted(incarnation uint64, from string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.mismatch = nil
	s := l.session
	other := s != nil && s.incarnation != incarnation
	if incarnation != 0 { // a caller need not give one
		p, known := l.processes.heard(incarnation)
		refused := other && s.began.After(p.firstHeard)
		if refused || known && incarnation != l.processes.admitted {
			if p.returns++; p.returns >= proofReturns {
				l.noticeCopy(from)
			}
		}
		if refused {
			return errCopy
		}
	}
	if l.processes.admitted = incarnation; other {
		s.end(errRestarted)
	}
	wake(l.dialNow)
	return nil
}

// dismissOthers ends the stream of any process but the one that s reaches. If it is
// still running, it greets again. It needs l.mu.
func (l *link) dismissOthers(s *session) {
	if admitted := l.processes.admitted; admitted != 0 && admitted != s.incarnation {
		l.signal.endNewest(errReplaced)
	}
}

// noticeCopy needs l.mu.
func (l *link) noticeCopy(from string) {
	if l.processes.provedAt.IsZero() {
		l.metrics.Duplicated.Set(1)
		l.log.Error("two processes hold this peer's key, so it counts as faulty; stop the copy", "address", l.address(), "caller", from)
		l.t.goroutines.Go(l.awaitCopysEnd)
	}
	l.processes.provedAt = time.Now()
}

func (l *link) awaitCopysEnd() {
	for left := copyLife; left > 0; {
		if sleep(l.ctx, left); l.ctx.Err() != nil {
			l.metrics.Duplicated.Set(0)
			return
		}
		l.mu.Lock()
		if left = copyLife - time.Since(l.processes.provedAt); left <= 0 {
			l.processes.provedAt = time.Time{}
			l.metrics.Duplicated.Set(0)
			l.log.Info("only one process uses this peer's key now")
		}
		l.mu.Unlock()
	}
}
