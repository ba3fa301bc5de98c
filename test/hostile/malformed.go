package hostile

import (
	"context"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"google.golang.org/grpc"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/rpc"
	"github.com/cool-bft/cool/internal/transport"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// streamPause stays within the rate at which a node lets a peer open streams.
const streamPause = 500 * time.Millisecond

// nonsense returns messages that no honest member sends, in good frames.
func (f *flood) nonsense() []transport.Packet {
	packets := packetsOf(f.nextID(0),
		coolcore.Message{Kind: math.MaxUint8},
		coolcore.Message{Kind: coolcore.KindSuccess, Step: 4, Bit: bba.One},
		coolcore.Message{Kind: coolcore.KindEstimate, Round: math.MaxInt32, Bit: bba.One},
		coolcore.Message{Kind: coolcore.KindAux, Round: 1, Bit: math.MaxUint8},
		coolcore.Message{Kind: coolcore.KindKing, Round: 2, Step: -1, Bit: bba.One},
		coolcore.Message{Kind: coolcore.KindAsk, Want: math.MaxUint8},
		withPayload(coolcore.KindOffer, nil),
		withPayload(coolcore.KindValue, junk[:1]),
		withPayload(coolcore.KindPresent, junk[:1]),
	)
	for _, id := range []names.ID{
		{Name: "\x1b[2J"}, {Name: "\xff"}, {Name: strings.Repeat("x", names.MaxLength+1)}, {Name: "x", Leader: math.MaxInt32},
	} {
		packets = append(packets, packetsOf(id, coolcore.Message{Kind: coolcore.KindPresent})...)
	}
	return packets
}

// rawFrame is sent as it is.
type rawFrame []byte

func (f rawFrame) EncodeWire() []byte { return f }

// breakStreams opens streams beside the member's link, and sends one bad frame or
// payload on each.
func (m *Member) breakStreams(to int) {
	conn, err := rpc.Dial(m.local.Dial[to], m.local.Key, m.local.Cluster.Nodes[to-1].Key)
	if err != nil {
		return // the link's own dial fails for the same reason, and reports it
	}
	defer conn.Close()
	peer, hello := coolv1.NewPeerServiceClient(conn), transport.Hello(m.local.Cluster, m.protocol)
	random := rand.New(rand.NewPCG(m.options.Seed, uint64(to)))
	for m.pause(max(m.options.Pause, streamPause)) {
		ctx, cancel := context.WithTimeout(m.ctx, streamPause)
		if random.IntN(2) == 0 {
			if stream, err := peer.Signal(ctx); err == nil {
				sendAll(stream, &coolv1.SignalRequest{Hello: hello}, badFrame(random, hello))
			}
		} else if stream, err := peer.Bulk(ctx); err == nil {
			sendAll(stream, &coolv1.BulkRequest{Hello: hello}, badChunks(random)...)
		}
		cancel()
	}
}

// sendAll returns when the node has ended the stream.
func sendAll(stream grpc.ClientStream, hello any, messages ...any) {
	for _, message := range append([]any{hello}, messages...) {
		if stream.SendMsg(message) != nil {
			return
		}
	}
	for err := stream.CloseSend(); err == nil; {
		err = stream.RecvMsg(new(coolv1.SignalResponse))
	}
}

func badFrame(random *rand.Rand, hello *coolv1.Hello) any {
	noise := make(rawFrame, 1+random.IntN(200))
	for i := range noise {
		noise[i] = byte(random.Uint32())
	}
	choices := [...]any{
		noise,
		rawFrame("\x12\xff\xff\xff\xff\x07"), // a message that claims 2 GiB
		rawFrame(strings.Repeat("\x12\x00", transport.MaxFrameMessages+1)),
		rawFrame(junk[:rpc.MaxMessage]),
		&coolv1.SignalRequest{Hello: hello},
	}
	return choices[random.IntN(len(choices))]
}

func badChunks(random *rand.Rand) []any {
	const size = 2 * transport.InlineLimit
	start := func(size uint64, sent int) *coolv1.BulkRequest {
		header := &coolv1.PayloadHeader{Name: []byte(MadeUp + "chunks"), Kind: coolv1.PeerKind_PEER_KIND_OFFER, Size: size}
		return &coolv1.BulkRequest{Header: header, Data: junk[:sent]}
	}
	choices := [...][]any{
		{&coolv1.BulkRequest{Data: junk[:1]}},
		{start(math.MaxUint64, 1)},
		{start(size, size+1)},
		{start(size, 1), start(size, 1)},
		{start(size, 1), &coolv1.BulkRequest{}},
		{rawFrame("\x1a\xff\xff\xff\xff\x07")},
	}
	return choices[random.IntN(len(choices))]
}
