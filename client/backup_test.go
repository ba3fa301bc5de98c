package client

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/cool-bft/cool/internal/backup"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

type fakeBackups struct {
	coolv1.UnimplementedBackupServiceServer
	file []byte
}

func (f fakeBackups) Backup(_ *coolv1.BackupRequest, stream coolv1.BackupService_BackupServer) error {
	return stream.Send(&coolv1.BackupResponse{Data: f.file})
}

func TestANodeOfAnEarlierReleaseCannotBeBackedUp(t *testing.T) {
	_, err := newFakes(t, 1).client.Backup(clustertest.Context(t), 1, io.Discard)
	if !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "upgrade it") {
		t.Error(err)
	}
}

func TestABackupIsVerifiedAsItComes(t *testing.T) {
	for want, alter := range map[string]func(h *backup.Header, write func() []byte) []byte{
		"":             func(_ *backup.Header, write func() []byte) []byte { return write() },
		"cut short":    func(_ *backup.Header, write func() []byte) []byte { return write()[:40] },
		"more bytes":   func(_ *backup.Header, write func() []byte) []byte { return append(write(), 0) },
		"another node": func(h *backup.Header, write func() []byte) []byte { h.Node = 2; return write() },
	} {
		f := newFakes(t, 1, dead)
		local, header := f.members[0].local, backup.Header{Cluster: f.client.Cluster().ID, Node: 1, Release: "\x1b[2J"}
		file := alter(&header, func() []byte {
			var file bytes.Buffer
			_ = must(backup.NewWriter(&file, header)).Finish() // a buffer takes all
			return file.Bytes()
		})
		server, listener := rpc.NewServer(local.Key, local.AdmitsClient, nil), must(net.Listen("tcp", local.Listen.Client))
		coolv1.RegisterBackupServiceServer(server, fakeBackups{file: file})
		go func() { _ = server.Serve(listener) }()
		t.Cleanup(server.Stop)

		var got bytes.Buffer
		info, err := f.client.Backup(clustertest.Context(t), 1, &got)
		if want == "" && (err != nil || !bytes.Equal(got.Bytes(), file) || info.Size != int64(len(file)) || strings.Contains(info.Release, "\x1b")) ||
			want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("got %+v and %v, want %q", info, err, want)
		}
	}
}
