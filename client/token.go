package client

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/cool-bft/cool/internal/names"
)

// A token is tokenPrefix and then, in base64: the cluster's id; for each member its
// start and any cursor; the leader and name of some outcomes not to repeat; and a
// checksum, since a mistyped cursor could skip outcomes.
const (
	tokenPrefix = "w1."
	tokenNames  = 16
)

// Token returns a text from which [Client.Watch] goes on after the last outcome that
// [Watcher.Next] returned. It suits any client of the same cluster, and does not expire.
func (w *Watcher) Token() string {
	data := protowire.AppendString(nil, w.client.cluster.ID)
	for _, f := range w.feeds {
		at := f.next
		if oldest := f.unconfirmed.Front(); oldest != nil {
			at = oldest.Value.(loggedOutcome).at
		}
		if data = protowire.AppendVarint(data, uint64(f.start)); f.start != unknown {
			data = protowire.AppendVarint(protowire.AppendVarint(data, at.epoch), at.position)
		}
	}
	// The members that have yet to show these could confirm them a second time.
	for _, id := range w.reported.order[max(0, len(w.reported.order)-tokenNames):] {
		if w.reported.shown[id] < len(w.feeds) {
			data = protowire.AppendString(protowire.AppendVarint(data, uint64(id.Leader)), id.Name)
		}
	}
	data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
	return tokenPrefix + base64.RawURLEncoding.EncodeToString(data)
}

func (w *Watcher) restore(token string) error {
	text, ok := strings.CutPrefix(token, tokenPrefix)
	if !ok {
		return errorf(ErrInvalid, "the token does not begin with %q; it is no watch token, or is from a newer release", tokenPrefix)
	}
	damaged := errorf(ErrInvalid, "the watch token is damaged; copy all of it, or watch from the start")
	data, err := base64.RawURLEncoding.DecodeString(text)
	end := len(data) - crc32.Size
	if err != nil || end < 0 || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return damaged
	}
	r := tokenReader{data: data[:end]}
	if id := r.text(); id != w.client.cluster.ID {
		return errorf(ErrInvalid, "the watch token is from cluster %q, and this is %q", id, w.client.cluster.ID)
	}
	for _, f := range w.feeds {
		if f.start = start(r.number()); f.start != unknown {
			f.next = cursor{r.number(), r.number()}
		}
	}
	for len(r.data) > 0 {
		w.reported.add(names.ID{Leader: int(r.number()), Name: r.text()}, w.client.witnesses())
	}
	if r.short {
		return damaged
	}
	return nil
}

type tokenReader struct {
	data  []byte
	short bool
}

func (r *tokenReader) number() uint64 {
	number, size := protowire.ConsumeVarint(r.data)
	r.skip(size)
	return number
}

func (r *tokenReader) text() string {
	text, size := protowire.ConsumeString(r.data)
	r.skip(size)
	return text
}

func (r *tokenReader) skip(size int) {
	if size < 0 {
		r.data, r.short = nil, true
	} else {
		r.data = r.data[size:]
	}
}
