package client

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/cool-bft/cool/internal/entry"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// These keep a request under what a node accepts, even if it has the largest entry.
const (
	requestBytes    = 256 << 10
	requestEntries  = entry.MaxSubmissions
	requestAbandons = 2048
	maxReleases     = 1 << 16 // more than an honest member holds for one key
)

// retryBytes is about how much is sent again after each pause.
const retryBytes = 2 << 20

// appendStream carries all entries to one member. What queues up while a request is being
// sent goes into the next. Its fields below work are under the lock of appends.
type appendStream struct {
	appends *appends
	node    *node
	work    chan struct{}

	live      bool  // the member has answered on the present stream
	problem   error // why the last stream ended, until another is live
	restart   context.CancelFunc
	writable  bool
	window    uint64
	lastIndex uint64
	excludes  []uint32 // by this member's word
	excluded  bool     // by the word of t+1

	queue       []*openEntry // to be sent; some may have finished
	abandoned   []uint64
	retries     []*openEntry // refused, and waiting for one timer
	retrying    bool         // the timer is set
	retryRounds int          // since the member last gave an index
	resultBytes int          // of its results that wait for others' support
}

// expected reports whether the member has yet to answer, and is not known to be down.
func (s *appendStream) expected() bool {
	return !s.live && (s.problem == nil || severityOf(s.problem) == busy)
}

func (s *appendStream) lacksLog() bool { return errors.Is(s.problem, errNoLog) }

func (s *appendStream) takes(e *openEntry) bool { return s.live && s.writable && e.isFor(s.node.id) }

func (s *appendStream) enqueue(e *openEntry) {
	s.queue = append(s.pruned(s.queue), e)
	signal(s.work)
}

// release tells a member that has missed an entry to stop waiting for it, or the entry would
// keep a place in its queue for as long as the stream lasts.
func (s *appendStream) release(tag uint64) {
	if len(s.abandoned) < maxReleases {
		s.abandoned = append(s.abandoned, tag)
		signal(s.work)
	}
}

// pruned keeps a list short while its member is frozen, and the others finish its entries.
func (s *appendStream) pruned(entries []*openEntry) []*openEntry {
	if len(entries) < 2*len(s.appends.open)+64 {
		return entries
	}
	return slices.DeleteFunc(entries, func(e *openEntry) bool { return e.finished })
}

// run keeps a stream open until the client's end. A member that fails is left alone
// while there is nothing to append.
func (s *appendStream) run() {
	ctx := s.appends.client.life
	for failures := 0; ; failures++ {
		began := time.Now()
		s.reset(logFailure(s.serve(ctx)))
		if time.Since(began) > time.Second {
			failures = 0
		}
		if !s.node.pause(ctx, failures) {
			return
		}
		for s.idle() {
			select {
			case <-s.work:
			case <-ctx.Done():
				return
			}
		}
	}
}

func (s *appendStream) idle() bool {
	a := s.appends
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.open) == 0 {
		s.problem = nil // it will be out of date
	}
	return len(a.open) == 0
}

// serve runs one stream, and returns what ended it.
func (s *appendStream) serve(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var sender sync.WaitGroup
	defer sender.Wait()
	defer cancel()
	stream, err := s.node.log.Append(ctx)
	if err != nil {
		return err
	}
	for first := true; ; first = false {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		if len(response.GetExcluded()) > len(s.appends.streams) {
			return errNonsense
		}
		if first {
			s.begin(response, cancel)
			sender.Go(func() { s.send(ctx, stream) })
		} else {
			s.receive(response)
		}
	}
}

// begin takes a stream's first response, and queues all that the member has yet to answer.
func (s *appendStream) begin(response *coolv1.AppendResponse, restart context.CancelFunc) {
	a := s.appends
	a.mu.Lock()
	defer a.mu.Unlock()
	s.live, s.problem, s.restart = true, nil, restart
	if s.writable, s.window = response.GetWritable(), response.GetDedupeWindow(); !s.writable {
		a.hasReaders.Store(true)
	}
	if s.window > 0 && a.count(func(other *appendStream) bool { return other.window == s.window }) >= a.client.witnesses() {
		a.window = s.window
	}
	a.noteIndex(s, response.GetLastIndex())
	a.noteExcluded(s, response.GetExcluded())
	for _, e := range a.open {
		if e.released && e.copies[s.node.id-1].state == unsent {
			s.queue = append(s.queue, e)
		}
	}
	slices.SortFunc(s.queue, byTag)
	a.reconsider()
}

func byTag(a, b *openEntry) int { return cmp.Compare(a.tag, b.tag) }

func (s *appendStream) receive(response *coolv1.AppendResponse) {
	a := s.appends
	a.mu.Lock()
	defer a.mu.Unlock()
	a.noteIndex(s, response.GetLastIndex())
	a.noteExcluded(s, response.GetExcluded())
	for _, r := range response.GetReceipts() {
		a.takeReceipt(s, r)
	}
}

// reset notes that a stream has ended, and with it all that the member was waiting for.
func (s *appendStream) reset(problem error) {
	a := s.appends
	a.mu.Lock()
	defer a.mu.Unlock()
	if s.live {
		for _, e := range a.open {
			if c := &e.copies[s.node.id-1]; c.state != answered {
				e.exposed = e.exposed || c.whole && c.state == onStream
				c.state = unsent
			}
		}
	}
	s.live, s.problem = false, clearer(s.problem, problem)
	s.queue, s.abandoned, s.retries = nil, nil, nil
	a.noteExcluded(s, nil)
	a.reconsider()
}

// retry has a refused entry sent again after a pause.
func (s *appendStream) retry(e *openEntry) {
	s.retries = append(s.pruned(s.retries), e)
	s.planRetry()
}

func (s *appendStream) planRetry() {
	if !s.retrying && len(s.retries) > 0 {
		time.AfterFunc(backoff(s.retryRounds), s.requeue)
		s.retrying, s.retryRounds = true, s.retryRounds+1
	}
}

// requeue sends only the oldest refused entries again. To send all would keep a full member
// busy with refusing them.
func (s *appendStream) requeue() {
	s.appends.mu.Lock()
	defer s.appends.mu.Unlock()
	slices.SortFunc(s.retries, byTag)
	count := 0
	for size := 0; count < len(s.retries) && size < retryBytes; count++ {
		size += len(s.retries[count].value)
	}
	s.queue = append(s.pruned(s.queue), s.retries[:count]...)
	slices.SortFunc(s.queue, byTag)
	signal(s.work)
	s.retries, s.retrying = slices.Delete(s.retries, 0, count), false
	s.planRetry()
}

// send leaves it to serve to learn why the stream has failed.
func (s *appendStream) send(ctx context.Context, stream coolv1.LogService_AppendClient) {
	request := new(appendRequest)
	for {
		if s.fill(request); len(request.wire) > 0 {
			if stream.SendMsg(request) != nil {
				return
			}
			continue
		}
		select {
		case <-s.work:
			runtime.Gosched() // callers that are ready to run get into the same request
		case <-ctx.Done():
			return
		}
	}
}

// fill moves what is queued into request.
func (s *appendStream) fill(request *appendRequest) {
	a := s.appends
	a.mu.Lock()
	defer a.mu.Unlock()
	request.wire = request.wire[:0]
	taken := 0
	for _, e := range s.queue[:min(len(s.queue), requestEntries)] {
		if len(request.wire) > 0 && len(request.wire)+len(e.value) > requestBytes {
			break
		}
		if taken++; e.finished {
			continue
		}
		c := &e.copies[s.node.id-1]
		if !e.stamped {
			a.stamp(e)
		} else if c.whole { // it is sent again, perhaps because its carrier has failed
			e.carrier = cmp.Or(a.carrierFor(e), e.carrier)
		}
		c.state, c.whole, c.refusal = onStream, s.takes(e), nil
		request.submit(e, c)
	}
	if s.queue = slices.Delete(s.queue, 0, taken); len(s.queue) > 0 {
		signal(s.work)
	}
	count := min(len(s.abandoned), requestAbandons)
	for _, tag := range s.abandoned[:count] {
		request.number(2, tag)
	}
	s.abandoned = s.abandoned[count:]
}

// appendRequest is a coolv1.AppendRequest that is written straight from the callers'
// values, so that an entry needs no copy and no message of its own.
type appendRequest struct{ wire []byte }

// EncodeWire implements rpc.Encoder.
func (r *appendRequest) EncodeWire() []byte { return r.wire }

func (r *appendRequest) submit(e *openEntry, c *entryCopy) {
	const tags = 4 // of a byte each
	size := tags + protowire.SizeVarint(e.tag) + protowire.SizeVarint(uint64(e.carrier)) + protowire.SizeVarint(c.since)
	if c.whole {
		r.head(1, size+protowire.SizeBytes(len(e.id))+1+protowire.SizeBytes(len(e.value)))
		r.head(2, len(e.id))
		r.wire = append(r.wire, e.id...)
		r.head(3, len(e.value))
		r.wire = append(r.wire, e.value...)
	} else {
		digest := e.ownDigest()
		r.head(1, size+protowire.SizeBytes(len(digest)))
		r.head(4, len(digest))
		r.wire = append(r.wire, digest[:]...)
	}
	r.number(1, e.tag)
	r.number(5, uint64(e.carrier))
	r.number(6, c.since)
}

func (r *appendRequest) head(field protowire.Number, size int) {
	r.wire = protowire.AppendVarint(protowire.AppendTag(r.wire, field, protowire.BytesType), uint64(size))
}

func (r *appendRequest) number(field protowire.Number, value uint64) {
	r.wire = protowire.AppendVarint(protowire.AppendTag(r.wire, field, protowire.VarintType), value)
}
