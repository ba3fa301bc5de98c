package transport

import (
	"fmt"
	"math"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// stallBytes is the progress that restores a sender's time. A byte is not enough,
// or a trickle would hold a payload's buffer for years.
const stallBytes = 64 << 10

var errStalled = status.Error(codes.DeadlineExceeded, "the payload stalled")

// chunkReader reads a bulk stream. Any fault ends the stream, since the next
// payload could not be told from the rest of this one.
type chunkReader struct {
	protocol *coolcore.Protocol
	from, to int
	blame    func(error)
	receive  func(message any) error

	request coolv1.BulkRequest
	chunk   rpc.Bulk // the last that was read

	// Only time spent waiting for the sender counts, and none spent in the handler.
	stallTimer    *time.Timer
	stall, waited time.Duration
	progress      int
}

func newChunkReader(receive func(any) error, stall time.Duration, stalled func()) *chunkReader {
	r := &chunkReader{receive: receive, stall: stall, stallTimer: time.AfterFunc(math.MaxInt64, stalled)}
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
	r.waited, r.progress = 0, 0
	return in, nil
}

func (r *chunkReader) readHeader() (*Incoming, error) {
	header := r.request.Header
	if header == nil || r.request.Hello != nil {
		return nil, faulty("a chunk outside any payload")
	}
	id, err := readID(r.protocol, header.Name, uint64(header.Leader))
	if err != nil {
		return nil, err
	}
	if header.Kind < 0 || header.Kind > math.MaxUint8 || header.Size <= InlineLimit || header.Size > math.MaxInt32 {
		return nil, faulty("a large payload of kind %d and %d bytes, in %v", header.Kind, header.Size, id)
	}
	in := &Incoming{ID: id, Kind: coolcore.Kind(header.Kind), Size: int(header.Size), chunks: r}
	if err := r.protocol.CheckPayload(coolcore.Route{From: r.from, To: r.to, Leader: id.Leader}, in.Kind, in.Size); err != nil {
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
	began := time.Now()
	r.stallTimer.Reset(r.stall - r.waited)
	err := r.receive(&r.chunk)
	if r.stallTimer.Stop(); err != nil {
		return err
	}
	size := r.chunk.Len()
	r.waited += time.Since(began)
	if r.progress += size; r.progress >= stallBytes {
		r.waited, r.progress = 0, 0
	}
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
