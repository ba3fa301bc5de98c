package transport

import (
	"google.golang.org/grpc/mem"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// chunkSize leaves room for the header within maxRequest.
const chunkSize = maxRequest - 4<<10

// sendSignals sends all that is queued, as often as there is any. What comes
// meanwhile forms the next batch, so nothing ever waits for a timer.
func (s *session) sendSignals() {
	var (
		frame  frameWriter
		batch  []Packet
		outbox = s.link.outbox
	)
	// The empty frame tells the peer that this node can now answer it.
	if s.frames.add(); s.signal.SendMsg(&frame) != nil {
		return
	}
	for {
		select {
		case <-outbox.signalReady:
		case <-s.ctx.Done():
			return
		}
		batch = outbox.takeSignals(batch)
		for rest := batch; len(rest) > 0; {
			n := s.frames.takeRepeats(rest[:min(len(rest), MaxFrameMessages)])
			if n == 0 {
				n = frame.fill(rest)
				if s.frames.add(rest[:n]...); s.signal.SendMsg(&frame) != nil {
					s.link.metrics.DroppedOutgoing.Add(float64(len(rest)))
					return
				}
			}
			s.count(rest[:n]...)
			outbox.signalsSent(rest[:n])
			clear(rest[:n])
			rest = rest[n:]
		}
	}
}

func (s *session) sendBulk() {
	outbox := s.link.outbox
	for {
		for p := outbox.nextPayload(); p != nil; p = outbox.nextPayload() {
			if !outbox.sealRepeat(&s.payloads) && s.sendPayload(p) != nil {
				return
			}
			s.count(*p)
			outbox.payloadSent()
		}
		select {
		case <-outbox.bulkReady:
		case <-s.ctx.Done():
			return
		}
	}
}

func (s *session) sendPayload(p *Packet) error {
	payload := p.Message.Payload
	size := payload.Len()
	request := &coolv1.BulkRequest{Header: &coolv1.PayloadHeader{
		Name: []byte(p.ID.Name), Leader: uint32(p.ID.Leader), Kind: coolv1.PeerKind(p.Message.Kind), Size: uint64(size),
	}}
	for offset := 0; offset < size; offset += chunkSize {
		if size-offset <= chunkSize {
			s.link.outbox.seal()
			s.payloads.add(*p)
		}
		chunk := chunkOf(payload, offset, min(chunkSize, size-offset))
		if err := s.bulk.SendMsg(&rpc.Bulk{Message: request, Data: mem.BufferSlice{chunk}}); err != nil {
			return err
		}
		request = new(coolv1.BulkRequest)
	}
	return nil
}

// chunkOf returns part of a payload: in place if it is stored, and in a pooled
// buffer if it has to be computed.
func chunkOf(payload coolcore.Payload, offset, size int) mem.Buffer {
	scratch := rpc.Buffers.Get(size)
	chunk := payload.Range(*scratch, offset)
	if &chunk[0] == &(*scratch)[0] {
		return mem.NewBuffer(scratch, rpc.Buffers)
	}
	rpc.Buffers.Put(scratch)
	return mem.SliceBuffer(chunk)
}

// count records the protocol bits of packets that a stream has taken.
func (s *session) count(packets ...Packet) {
	var named, log [coolcore.Phases]uint64
	for i := range packets {
		if p := &packets[i]; p.ID.OfLog() {
			log[p.Phase] += p.Bits
		} else {
			named[p.Phase] += p.Bits
		}
	}
	m := s.link.t.options.Metrics
	for phase := range coolcore.Phases {
		if named[phase] > 0 {
			m.ProtocolSent[phase].Add(float64(named[phase]) / 8)
		}
		if log[phase] > 0 {
			m.Log.ProtocolSent[phase].Add(float64(log[phase]) / 8)
		}
	}
}
