package service

import (
	"errors"
	"io"
	"time"

	"github.com/hashicorp/go-hclog"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/backup"
	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/rpc"
	"github.com/cool-bft/cool/internal/version"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// backupStallLimit is longer than the engine's, so that a caller which wakes is told why its backup has ended.
const backupStallLimit = 2 * time.Minute

type backupService struct {
	coolv1.UnimplementedBackupServiceServer
	*Service
	logger hclog.Logger
}

// BackupService returns the service that copies the node's data, which shares this one's guard and limits.
func (s *Service) BackupService(logger hclog.Logger) coolv1.BackupServiceServer {
	return backupService{Service: s, logger: logger}
}

// Backup implements [coolv1.BackupServiceServer]. Another goroutine reads the stores, so that it
// can let go of them while this one waits for the caller.
func (b backupService) Backup(_ *coolv1.BackupRequest, stream coolv1.BackupService_BackupServer) error {
	ctx := stream.Context()
	job := engine.Backup{Named: b.Engine(), Log: b.Log(), Header: backup.Header{Cluster: b.config().Cluster.ID, Node: b.self, Release: version.String()}}
	from, to := io.Pipe()
	defer from.Close()
	key, _ := rpc.Caller(ctx)
	b.helpers.Go(func() {
		switch err := job.Run(ctx, to); {
		case err == nil:
			b.logger.Info("sent a backup", "to", key)
		case !errors.Is(err, engine.ErrBusy):
			b.logger.Warn("a backup did not finish", "to", key, "error", err)
		}
	})
	stall := rpc.NewAlarm(ctx, rpc.Sending, backupStallLimit, func() { rpc.HangUp(ctx) })
	for buffer := make([]byte, 2*chunkSize); ; {
		n, err := from.Read(buffer)
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, engine.ErrBackupEnded):
			return status.Error(codes.Aborted, err.Error())
		case err != nil:
			return err
		}
		if err := stall.During(func() error { return stream.Send(&coolv1.BackupResponse{Data: buffer[:n]}) }); err != nil {
			return err
		}
	}
}
