package transport

import (
	"fmt"
	"math"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// stallBytes is what must come within the stall timeout while a payload is awaited. It is
// counted on the connection, since one chunk can take longer, and is more than pings bring.
const stallBytes = 2 << 10

var errStalled = status.Error(codes.DeadlineExceeded, "the payload stalled")

// chunkReader reads a bulk stream. Any fault ends the stream, since the next
// payload could not be told from the rest of this one.
type chunkReader struct {
	protocol, logProtocol *coolcore.Protocol
	from, to              int
	blame                 func(error)
	receive               func(message any) error

	request coolv1.BulkRequest
	chunk   rpc.Bulk // the last that was read

	// Only time spent waiting for the sender counts, and none spent in the handler.
	stallTimer *time.Timer
	stall      time.Duration
	stalled    func()
	arrived    func() int64 // bytes, on the connection

	mu      sync.Mutex
	waiting bool
	seen    int64         // what had arrived when the sender's time was last restored
	waited  time.Duration // since then, for earlier chunks
	since   time.Time
}

func newChunkReader(receive func(any) error, stall time.Duration, stalled func()) *chunkReader {
	r := &chunkReader{receive: receive, stall: stall, stalled: stalled, arrived: func() int64 { return 0 }}
	r.stallTimer = time.AfterFunc(math.MaxInt64, r.checkStall)
	r.chunk.Message = &r.request
	return r
}

func (r *chunkReader) close() {
	r.stallTimer.Stop()
	r.chunk.Free()
}

// nextPayload reads the first chunk of a payload.
func (r *chunkReader) nextPayload() (*Incoming, error) {
	r.chunk.Free()
	if err := r.receive(&r.chunk); err != nil {
		return nil, err
	}
	in, err := r.readHeader()
	if err != nil {
		r.blame(err)
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waited = 0
	return in, nil
}

func (r *chunkReader) readHeader() (*Incoming, error) {
	header := r.request.Header
	if header == nil || r.request.Hello != nil {
		return nil, faulty("a chunk outside any payload")
	}
	id, err := readID(r.protocol, r.logProtocol != nil, header.Name, uint64(header.Leader))
	if err != nil {
		return nil, err
	}
	if id == names.Notice || header.Kind < 0 || header.Kind > math.MaxUint8 || header.Size <= InlineLimit || header.Size > math.MaxInt32 {
		return nil, faulty("a large payload of kind %d and %d bytes, in %v", header.Kind, header.Size, id)
	}
	in := &Incoming{ID: id, Kind: coolcore.Kind(header.Kind), Size: int(header.Size), chunks: r}
	if err := protocolOf(id, r.protocol, r.logProtocol).CheckPayload(coolcore.Route{From: r.from, To: r.to, Leader: id.Leader}, in.Kind, in.Size); err != nil {
		return nil, fmt.Errorf("%w, in %v", err, id)
	}
	if r.chunk.Len() > in.Size {
		return nil, faulty("a chunk of %d bytes in a payload of %d, in %v", r.chunk.Len(), in.Size, id)
	}
	return in, nil
}

// nextChunk reads a further chunk of a payload that lacks missing bytes.
func (r *chunkReader) nextChunk(missing int) error {
	r.chunk.Free()
	r.beginWait()
	err := r.receive(&r.chunk)
	if r.endWait(); err != nil {
		return err
	}
	size := r.chunk.Len()
	switch {
	case r.request.Header != nil || r.request.Hello != nil:
		err = faulty("a payload that ends %d bytes early", missing)
	case size == 0 || size > missing:
		err = faulty("a chunk of %d bytes in a payload that lacks %d", size, missing)
	default:
		return nil
	}
	r.blame(err)
	return err
}

func (r *chunkReader) beginWait() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.restoreTime()
	r.waiting, r.since = true, time.Now()
	r.stallTimer.Reset(r.stall - r.waited)
}

func (r *chunkReader) endWait() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiting, r.waited = false, r.waited+time.Since(r.since)
	r.stallTimer.Stop()
}

func (r *chunkReader) restoreTime() {
	if arrived := r.arrived(); arrived-r.seen >= stallBytes {
		r.seen, r.waited, r.since = arrived, 0, time.Now()
	}
}

func (r *chunkReader) checkStall() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.waiting {
		return
	}
	r.restoreTime()
	if left := r.stall - r.waited - time.Since(r.since); left > 0 {
		r.stallTimer.Reset(left)
	} else {
		r.stalled()
	}
}
