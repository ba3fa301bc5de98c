package transport

import (
	"bytes"
	"fmt"
	"math"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// A frame is a coolv1.SignalRequest. It is written and read here without the
// generated types, which would cost several allocations for each bit.

// MaxFrameMessages is the most messages that a frame may have.
const MaxFrameMessages = 1024

// frameTarget is the size at which a frame takes no further message.
const frameTarget = 64 << 10

// The fields of SignalRequest.
const (
	fieldHello protowire.Number = iota + 1
	fieldMessages
)

// The fields of PeerMessage.
const (
	fieldName protowire.Number = iota + 1
	fieldLeader
	fieldKind
	fieldBit
	fieldWant
	fieldRound
	fieldStep
	fieldPayload
	fieldReport
)

type frameWriter struct{ wire, head []byte }

func (w *frameWriter) EncodeWire() []byte { return w.wire }

// fill makes a frame of the first packets, and returns how many it took.
func (w *frameWriter) fill(packets []Packet) int {
	w.wire = w.wire[:0]
	n := 0
	for ; n < min(len(packets), MaxFrameMessages) && len(w.wire) < frameTarget; n++ {
		w.add(&packets[n], n == 0 || packets[n].ID != packets[n-1].ID)
	}
	return n
}

func (w *frameWriter) add(p *Packet, named bool) {
	head, m := w.head[:0], &p.Message
	if named {
		head = protowire.AppendString(protowire.AppendTag(head, fieldName, protowire.BytesType), p.ID.Name)
		head = appendNumber(head, fieldLeader, p.ID.Leader)
	}
	head = appendNumber(head, fieldKind, int(m.Kind))
	head = appendNumber(head, fieldBit, int(m.Bit))
	head = appendNumber(head, fieldWant, int(m.Want))
	head = appendNumber(head, fieldRound, m.Round)
	head = appendNumber(head, fieldStep, m.Step)
	if m.Report != "" {
		head = protowire.AppendString(protowire.AppendTag(head, fieldReport, protowire.BytesType), string(m.Report))
	}
	payload := m.Payload.Bytes()
	if len(payload) > 0 {
		head = protowire.AppendVarint(protowire.AppendTag(head, fieldPayload, protowire.BytesType), uint64(len(payload)))
	}
	w.wire = protowire.AppendVarint(protowire.AppendTag(w.wire, fieldMessages, protowire.BytesType), uint64(len(head)+len(payload)))
	w.wire = append(append(w.wire, head...), payload...)
	w.head = head
}

func appendNumber(wire []byte, field protowire.Number, value int) []byte {
	if value == 0 {
		return wire
	}
	return protowire.AppendVarint(protowire.AppendTag(wire, field, protowire.VarintType), uint64(value))
}

// frameReader reads the frames of one stream. A bad message is left out, and
// the others stand. A frame that is bad as a whole gives no packets.
type frameReader struct {
	protocol, logProtocol *coolcore.Protocol
	from, to              int
	blame                 func(error)

	packets []Packet // of the last frame
	started bool
	id      names.ID // of the last message
	idError error
}

func (r *frameReader) DecodeWire(wire []byte) error {
	r.release()
	if err := r.readFrame(wire); err != nil {
		r.release()
		r.blame(err)
	}
	r.started = true
	return nil
}

func (r *frameReader) release() {
	clear(r.packets)
	r.packets = r.packets[:0]
}

func (r *frameReader) readFrame(wire []byte) error {
	count := 0
	for len(wire) > 0 {
		f, size := readField(wire)
		switch {
		case size < 0:
			return faulty("a frame that is not protobuf")
		case f.number == fieldHello:
			return faulty("a second hello")
		case f.number != fieldMessages || f.kind != protowire.BytesType:
		case count == MaxFrameMessages:
			return faulty("a frame of more than %d messages", MaxFrameMessages)
		default:
			if err := r.readMessage(f.content, count == 0); err != nil {
				r.blame(err)
			}
			count++
		}
		wire = wire[size:]
	}
	if count == 0 && r.started {
		return faulty("an empty frame")
	}
	return nil
}

func (r *frameReader) readMessage(wire []byte, first bool) error {
	var (
		name, payload, report []byte
		numbers               [fieldPayload]uint64
	)
	for len(wire) > 0 {
		f, size := readField(wire)
		switch {
		case size < 0:
			r.id, r.idError = names.ID{}, faulty("a message that is not protobuf")
			return r.idError
		case f.kind == protowire.VarintType && f.number < fieldPayload:
			numbers[f.number] = f.value
		case f.kind == protowire.BytesType && f.number == fieldName:
			name = f.content
		case f.kind == protowire.BytesType && f.number == fieldPayload:
			payload = f.content
		case f.kind == protowire.BytesType && f.number == fieldReport:
			report = f.content
		}
		wire = wire[size:]
	}
	if first || len(name) > 0 {
		r.setID(name, numbers[fieldLeader])
	}
	switch {
	case r.idError != nil:
		return r.idError
	case max(numbers[fieldKind], numbers[fieldBit], numbers[fieldWant]) > math.MaxUint8,
		max(numbers[fieldRound], numbers[fieldStep]) > math.MaxInt32:
		return faulty("a number out of range in %v", r.id)
	case len(payload) > InlineLimit && (len(payload) > LogInlineLimit || !r.id.OfLog()):
		return faulty("a payload of %d bytes among the signals of %v", len(payload), r.id)
	}
	m := coolcore.Message{
		Kind: coolcore.Kind(numbers[fieldKind]), Bit: bba.Bit(numbers[fieldBit]), Want: coolcore.Want(numbers[fieldWant]),
		Round: int(numbers[fieldRound]), Step: int(numbers[fieldStep]), Payload: coolcore.NewPayload(bytes.Clone(payload)),
		Report: coolcore.Report(report),
	}
	route := coolcore.Route{From: r.from, To: r.to, Leader: r.id.Leader}
	if r.id != names.Notice { // which the sequencer checks
		if err := protocolOf(r.id, r.protocol, r.logProtocol).Check(route, m); err != nil {
			return fmt.Errorf("%w, in %v", err, r.id)
		}
	}
	r.packets = append(r.packets, Packet{ID: r.id, Message: m})
	return nil
}

// setID spares a name that recurs its allocation and its check.
func (r *frameReader) setID(name []byte, leader uint64) {
	if r.id.Name == "" || r.id.Name != string(name) || uint64(r.id.Leader) != leader {
		r.id, r.idError = readID(r.protocol, r.logProtocol != nil, name, leader)
	}
}

func protocolOf(id names.ID, named, log *coolcore.Protocol) *coolcore.Protocol {
	if id.OfLog() {
		return log
	}
	return named
}

func readID(protocol *coolcore.Protocol, allowLog bool, name []byte, leader uint64) (names.ID, error) {
	if leader > uint64(protocol.Members()) {
		return names.ID{}, faulty("a broadcast led by node %d", leader)
	}
	id := names.ID{Name: string(name), Leader: int(leader)}
	var err error
	if allowLog && id.OfLog() {
		err = names.CheckLog(id)
	} else {
		err = names.Check(id.Name)
	}
	if err != nil {
		return names.ID{}, faulty("%w", err)
	}
	return id, nil
}

type field struct {
	number  protowire.Number
	kind    protowire.Type
	value   uint64 // of a varint
	content []byte // of bytes
}

// readField returns the first field and its size, which is negative if it is
// malformed.
func readField(wire []byte) (f field, size int) {
	var tagSize int
	if f.number, f.kind, tagSize = protowire.ConsumeTag(wire); tagSize < 0 {
		return f, tagSize
	}
	switch wire = wire[tagSize:]; f.kind {
	case protowire.VarintType:
		f.value, size = protowire.ConsumeVarint(wire)
	case protowire.BytesType:
		f.content, size = protowire.ConsumeBytes(wire)
	case protowire.Fixed32Type, protowire.Fixed64Type:
		size = protowire.ConsumeFieldValue(f.number, f.kind, wire)
	default:
		size = -1
	}
	if size < 0 {
		return f, size
	}
	return f, tagSize + size
}
