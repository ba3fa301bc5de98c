package rpc

import "golang.org/x/net/http2"

const (
	frameHeader = 9
	// bulkFrame is the least DATA that counts as part of a transfer. Requests, receipts
	// and pings are smaller, and must not hide that a transfer stands still.
	bulkFrame = 1 << 10
	// frameAck is a type that HTTP/2 does not define, so every other implementation must
	// skip it. gRPC would queue a frame of a known type, and stop reading after a hundred.
	frameAck http2.FrameType = 0xf0
)

var ack = [frameHeader]byte{3: byte(frameAck)}

// frameScanner follows the HTTP/2 frames in one direction of a connection.
type frameScanner struct {
	header    [frameHeader]byte
	filled    int  // of header
	left      int  // of the present frame's payload, or of the client's preface
	bulk      bool // that payload is part of a transfer
	canFollow bool // any frame may follow the present one
}

// scanned is what some bytes held.
type scanned struct {
	bulk    int  // bytes of transfers
	headers int  // frames that begin or end a call
	taken   bool // word that the other end is taking a transfer
}

func (s *frameScanner) scan(p []byte) (found scanned) {
	for len(p) > 0 {
		if n := min(s.left, len(p)); n > 0 {
			if s.left, p = s.left-n, p[n:]; s.bulk {
				found.bulk += n
			}
			continue
		}
		n := copy(s.header[s.filled:], p)
		if s.filled, p = s.filled+n, p[n:]; s.filled == frameHeader {
			s.begin(&found)
		}
	}
	return found
}

func (s *frameScanner) begin(found *scanned) {
	s.left = int(s.header[0])<<16 | int(s.header[1])<<8 | int(s.header[2])
	s.filled, s.bulk, s.canFollow = 0, false, true
	switch http2.FrameType(s.header[3]) {
	case http2.FrameData:
		s.bulk = s.left >= bulkFrame
	case http2.FrameHeaders, http2.FrameContinuation:
		found.headers++
		s.canFollow = http2.Flags(s.header[4]).Has(http2.FlagHeadersEndHeaders)
	case http2.FrameWindowUpdate, frameAck:
		found.taken = true
	default:
	}
}

// between reports whether a frame could be put in here.
func (s *frameScanner) between() bool { return s.canFollow && s.left == 0 && s.filled == 0 }
