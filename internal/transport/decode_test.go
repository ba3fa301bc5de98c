package transport

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// readFrame decodes a frame from node 1 that is not its stream's first.
func readFrame(p *coolcore.Protocol, wire []byte) (packets []Packet, faults []error) {
	r := frameReader{protocol: p, from: 1, to: 2, started: true, blame: func(err error) { faults = append(faults, err) }}
	_ = r.DecodeWire(wire)
	return r.packets, faults
}

func writeFrame(packets []Packet) []byte {
	var w frameWriter
	w.fill(packets)
	return w.wire
}

// generated decodes a frame with the generated types.
func generated(t *testing.T, wire []byte) (packets []Packet) {
	var frame coolv1.SignalRequest
	if err := proto.Unmarshal(wire, &frame); err != nil {
		t.Fatal(err)
	}
	var id names.ID
	for _, m := range frame.Messages {
		if len(m.Name) > 0 {
			id = names.ID{Name: string(m.Name), Leader: int(m.Leader)}
		}
		packets = append(packets, Packet{ID: id, Message: coolcore.Message{
			Kind: coolcore.Kind(m.Kind), Bit: bba.Bit(m.Bit), Want: coolcore.Want(m.Want),
			Round: int(m.Round), Step: int(m.Step), Payload: coolcore.NewPayload(m.Payload),
		}})
	}
	return packets
}

func TestFrameIsTheProtobufOfTheSchema(t *testing.T) {
	if want := everyKindOfField(); !slices.EqualFunc(generated(t, writeFrame(want)), want, samePacket) {
		t.Error("the generated types read other packets")
	}
	if wire := writeFrame([]Packet{bit("shared"), bit("shared")}); bytes.Count(wire, []byte("shared")) != 1 {
		t.Errorf("the name is repeated in %q", wire)
	}
}

func TestCoreNumbersAreThoseOfTheSchema(t *testing.T) {
	for kind := coolcore.KindValue; kind <= coolcore.KindAsk; kind++ {
		if want := "PEER_KIND_" + strings.ToUpper(strings.ReplaceAll(kind.String(), "-", "_")); coolv1.PeerKind(kind).String() != want {
			t.Errorf("%v is %v on the wire", kind, coolv1.PeerKind(kind))
		}
	}
	got := []int{int(bba.Zero), int(bba.One), int(bba.Neither), int(coolcore.WantValue), int(coolcore.WantOffer), int(coolcore.WantShare), int(coolcore.WantRepair)}
	if !slices.Equal(got, []int{1, 2, 3, 1, 2, 4, 8}) {
		t.Errorf("bits and wants are %v", got)
	}
}

var badMessages = map[string]*coolv1.PeerMessage{
	"no name":                decided(""),
	"long name":              decided(strings.Repeat("x", 256)),
	"not UTF-8":              decided("\xff"),
	"no such leader":         {Name: []byte("a"), Leader: 5, Kind: 13},
	"no kind":                {Name: []byte("a")},
	"kind that wraps":        {Name: []byte("a"), Kind: 256 + 13},
	"bit that wraps":         {Name: []byte("a"), Kind: 10, Bit: 256 + 1},
	"huge round":             {Name: []byte("a"), Kind: 7, Bit: 1, Round: 1 << 31},
	"another leader's value": {Name: []byte("a"), Leader: 3, Kind: 1},
	"bit with a payload":     {Name: []byte("a"), Kind: 10, Bit: 1, Payload: []byte{1}},
	"large payload":          {Name: []byte("a"), Kind: 2, Payload: make([]byte, InlineLimit+1)},
}

func badFrames() map[string][]byte {
	good := must(proto.Marshal(frameOf(decided("a"))))
	return map[string][]byte{
		"empty":          nil,
		"cut short":      append(slices.Clone(good), good[:len(good)-1]...),
		"claimed length": {0x12, 0xff, 0xff, 0xff, 0xff, 0x7f},
		"hello":          append(slices.Clone(good), 0x0a, 0),
		"too many":       bytes.Repeat(good, MaxFrameMessages+1),
	}
}

func TestBadInputInFrames(t *testing.T) {
	p := newWorld(t, 4, 1).protocol
	for name, m := range badMessages {
		packets, faults := readFrame(p, must(proto.Marshal(frameOf(m, decided("good")))))
		if len(faults) != 1 || !errors.Is(faults[0], coolcore.ErrFaulty) || len(packets) != 1 || !samePacket(packets[0], bit("good")) {
			t.Errorf("%s: %d packets, faults %v", name, len(packets), faults)
		}
	}
	for name, wire := range badFrames() {
		if packets, faults := readFrame(p, wire); len(faults) != 1 || len(packets) != 0 {
			t.Errorf("%s: %d packets, faults %v", name, len(packets), faults)
		}
	}
}

func TestFramesOfBitsDoNotAllocate(t *testing.T) {
	var w frameWriter
	r := frameReader{protocol: newWorld(t, 4, 1).protocol, from: 1, to: 2}
	packets := []Packet{bit("name"), bit("name")}
	if n := testing.AllocsPerRun(100, func() { w.fill(packets); _ = r.DecodeWire(w.wire) }); n > 0 || len(r.packets) != 2 {
		t.Errorf("%v allocations for %d packets", n, len(r.packets))
	}
}

func printable(t *testing.T, err error) {
	if text := err.Error(); strings.ContainsFunc(text, unicode.IsControl) || len(text) > 4096 {
		t.Errorf("unfit for a terminal: %q", text)
	}
}

func FuzzFrame(f *testing.F) {
	p := newWorld(f, 4, 1).protocol
	f.Add(writeFrame(everyKindOfField()[:5]))
	for _, m := range badMessages {
		f.Add(must(proto.Marshal(frameOf(m, decided("")))))
	}
	for _, wire := range badFrames() {
		f.Add(wire)
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		packets, faults := readFrame(p, wire)
		for _, err := range faults {
			printable(t, err)
		}
		for _, packet := range packets {
			if err := errors.Join(names.Check(packet.ID.Name), p.Check(coolcore.Route{From: 1, To: 2, Leader: packet.ID.Leader}, packet.Message)); err != nil {
				t.Error(err)
			}
		}
		if len(faults) == 0 && (len(packets) == 0 || !slices.EqualFunc(packets, generated(t, wire), samePacket)) {
			t.Error("the generated types read other packets")
		}
	})
}

func FuzzHello(f *testing.F) {
	w := newWorld(f, 4, 1)
	here := Hello(w.cluster, w.protocol)
	here.ClusterId = "fuzz"
	for i := range here.MemberKeys {
		here.MemberKeys[i] = randomBytes(byte(i), 32)
	}
	same := must(proto.Marshal(here))
	f.Add(same)
	f.Add([]byte{})
	f.Add(append(slices.Clone(same), 0x12, 1, 0x1b))
	f.Add(append(slices.Clone(same), 0x2a, 0))
	f.Fuzz(func(t *testing.T, wire []byte) {
		there := new(coolv1.Hello)
		if (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(wire, there) != nil {
			return
		}
		err := compareHellos(there, here)
		if !featuresOf(there).log {
			there.Application = here.Application
		}
		if featuresOf(there).reload && len(there.MemberKeys) == len(here.MemberKeys) && compareMembers(there, here) == nil {
			there.RoundTimeoutNanos, there.InputWaitNanos, there.MinBandwidth = here.RoundTimeoutNanos, here.InputWaitNanos, here.MinBandwidth
			there.MaxValue, there.MemberKeys = here.MaxValue, here.MemberKeys
		}
		if there.Incarnation, there.Node, there.Features = 0, 0, here.Features; (err == nil) != proto.Equal(there, here) {
			t.Errorf("comparing %v gave %v", there, err)
		}
		if err != nil {
			printable(t, err)
		}
	})
}

// scripted reads requests as if they were a bulk stream from node 1.
func scripted(tb testing.TB, p *coolcore.Protocol, faults *int, requests ...*coolv1.BulkRequest) *chunkReader {
	r := newChunkReader(func(message any) error {
		if len(requests) == 0 {
			return io.EOF
		}
		in, next := message.(*rpc.Bulk), requests[0]
		request := in.Message.(*coolv1.BulkRequest)
		request.Hello, request.Header = next.Hello, next.Header
		half := len(next.Data) / 2
		in.Data, requests = mem.BufferSlice{mem.SliceBuffer(next.Data[:half]), mem.SliceBuffer(next.Data[half:])}, requests[1:]
		return nil
	}, time.Hour, func() {})
	r.protocol, r.from, r.to, r.blame = p, 1, 2, func(error) { *faults++ }
	tb.Cleanup(r.close)
	return r
}

func chunked(data []byte, size int) []*coolv1.BulkRequest {
	requests := []*coolv1.BulkRequest{{Header: header(uint64(len(data)))}}
	for chunk := range slices.Chunk(data, size) {
		requests = append(requests, &coolv1.BulkRequest{Data: chunk})
	}
	return requests
}

func TestCompare(t *testing.T) {
	p := newWorld(t, 16, 5).protocol
	for _, point := range []int{1, 16} {
		want := symbol(p, randomBytes(1, 1<<20), point)
		flipped := func(at int) []byte {
			data := slices.Clone(want.Bytes())
			data[at]++
			return data
		}
		for name, sent := range map[string][]byte{
			"equal": want.Bytes(), "first": flipped(0), "middle": flipped(200_000), "last": flipped(want.Len() - 1),
			"shorter": want.Bytes()[:want.Len()-1], "longer": append(slices.Clone(want.Bytes()), 0),
		} {
			for _, keep := range []bool{false, true} {
				in, asked := must(scripted(t, p, nil, chunked(sent, 50_000)...).nextPayload()), 0
				equal, data, err := in.Compare(want, func() bool { asked++; return keep })
				wantAsked, wantData := 1, sent
				if name == "equal" {
					wantAsked = 0
				}
				if name == "equal" || !keep {
					wantData = nil
				}
				if err != nil || equal != (name == "equal") || asked != wantAsked || !bytes.Equal(data, wantData) || in.skip() != nil {
					t.Errorf("%s at point %d, keep %v: equal %v, %d bytes, asked %d times, error %v", name, point, keep, equal, len(data), asked, err)
				}
				if _, err := in.Read(); !errors.Is(err, errReadTwice) {
					t.Errorf("a second read gave %v", err)
				}
			}
		}
	}
}

func TestCutPayloadIsNeverEqual(t *testing.T) {
	data := make([]byte, 100_000)
	in := must(scripted(t, newWorld(t, 4, 1).protocol, nil, chunked(data, 50_000)[:2]...).nextPayload())
	if equal, _, err := in.Compare(coolcore.NewPayload(data), nil); equal || err == nil {
		t.Errorf("got %v, %v", equal, err)
	}
}

func TestClaimedSizeAllocatesNothing(t *testing.T) {
	in := must(scripted(t, newWorld(t, 4, 1).protocol, nil, &coolv1.BulkRequest{Header: header(largeSize), Data: make([]byte, 1000)}).nextPayload())
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := in.Read()
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; err == nil || used > largeSize/16 {
		t.Errorf("allocated %d bytes for 1000, and the error is %v", used, err)
	}
}

func TestBadInputInChunks(t *testing.T) {
	const size = InlineLimit + 1
	p, start := newWorld(t, 4, 1).protocol, &coolv1.BulkRequest{Header: header(size)}
	for name, requests := range map[string][]*coolv1.BulkRequest{
		"no header":        {{Data: []byte{1}}},
		"small":            {{Header: header(InlineLimit)}},
		"huge":             {{Header: header(1 << 63)}},
		"no name":          {{Header: &coolv1.PayloadHeader{Kind: 2, Size: size}}},
		"kind of a bit":    {{Header: &coolv1.PayloadHeader{Name: []byte("a"), Kind: 10, Size: size}}},
		"kind that wraps":  {{Header: &coolv1.PayloadHeader{Name: []byte("a"), Kind: 256 + 2, Size: size}}},
		"long first chunk": {{Header: header(size), Data: make([]byte, size+1)}},
		"long later chunk": {start, {Data: []byte{1}}, {Data: make([]byte, size)}},
		"empty chunk":      {start, {}},
		"second header":    {start, {Header: header(size), Data: make([]byte, size)}},
	} {
		faults := 0
		in, err := scripted(t, p, &faults, requests...).nextPayload()
		if err == nil {
			_, err = in.Read()
		}
		if !errors.Is(err, coolcore.ErrFaulty) || faults != 1 {
			t.Errorf("%s: %d faults, error %v", name, faults, err)
		}
	}
}

// FuzzChunks sends the request in first, and then a chunk for each byte of sizes.
func FuzzChunks(f *testing.F) {
	p, source := newWorld(f, 4, 1).protocol, randomBytes(1, 256*256)
	for _, size := range []uint64{0, 0x5001, 0x6001, 1 << 40} {
		f.Add(must(proto.Marshal(&coolv1.BulkRequest{Header: header(size), Data: source[:1]})), []byte{0x10, 0x40, 0}, size%3 == 0)
	}
	f.Fuzz(func(t *testing.T, first, sizes []byte, compare bool) {
		requests := []*coolv1.BulkRequest{{}}
		if proto.Unmarshal(first, requests[0]) != nil {
			return
		}
		sent := slices.Clone(requests[0].Data)
		for _, size := range sizes[:min(len(sizes), 16)] {
			requests = append(requests, &coolv1.BulkRequest{Data: source[:256*int(size)]})
			sent = append(sent, source[:256*int(size)]...)
		}
		in, err := scripted(t, p, new(int), requests...).nextPayload()
		if err != nil {
			printable(t, err)
			return
		}
		var data []byte
		if compare {
			other := make([]byte, in.Size)
			copy(other, sent)
			other[in.Size-1]++
			_, data, err = in.Compare(coolcore.NewPayload(other), func() bool { return true })
		} else {
			data, err = in.Read()
		}
		if err == nil && (len(data) != in.Size || !bytes.HasPrefix(sent, data)) {
			t.Errorf("read %d bytes of %d, or other bytes", len(data), in.Size)
		}
	})
}
