package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/backup"
	"github.com/cool-bft/cool/internal/words"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// backupSilence is how long a node may send nothing of a backup. It reads all its records first.
const backupSilence = 10 * time.Minute

var errNoBackups = &nodeError{"it runs a release that cannot make backups; upgrade it, or stop it and copy its folder", final}

// BackupInfo describes a whole backup. It is one node's word, and its text is safe to print.
type BackupInfo struct {
	Cluster  string
	Node     int
	Release  string    // that the node ran
	Taken    time.Time // by the node's clock
	Outcomes uint64    // of named instances
	LogIndex uint64    // of the last entry
	LogGap   bool      // the node was still fetching entries that it had skipped

	Size   int64 // of the file
	SHA256 [32]byte
}

// Backup writes a copy of a running node's data to w, for coold restore. The copy is of one moment,
// has all that the node had confirmed before the call, and holds no private key. It is verified as
// it comes, and what was written is of no use unless the error is nil. An error of w is returned as it is.
//
// The node must admit the key as a client, and not only as a reader. It makes one backup at a time,
// and ends one whose w takes under 64 KiB a second. Backup takes the option [Progress].
func (c *Client) Backup(ctx context.Context, node int, w io.Writer, options ...Option) (BackupInfo, error) {
	s, err := settingsOf("Backup", options, "Progress")
	if err != nil {
		return BackupInfo{}, err
	}
	chosen, err := c.choose([]int{node})
	if err != nil {
		return BackupInfo{}, err
	}
	ctx, cancel := c.begin(ctx)
	defer cancel()
	what := fmt.Sprint("cannot back up node ", node)
	if problems := c.reach(ctx, chosen, 1); problems != nil {
		return BackupInfo{}, failed(ctx, shortfall(what, problems))
	}
	call, hangUp := context.WithCancel(ctx)
	defer hangUp()
	in := &backupStream{to: w, hangUp: hangUp}
	var info BackupInfo
	if in.stream, err = coolv1.NewBackupServiceClient(chosen[0].conn).Backup(call, new(coolv1.BackupRequest)); err == nil {
		info, err = verifyBackup(in, s, func(h backup.Header) bool { return h.Cluster == c.cluster.ID && h.Node == node })
	}
	switch {
	case err == nil:
		return info, nil
	case in.writeErr != nil:
		return BackupInfo{}, in.writeErr
	case status.Code(err) == codes.Unimplemented:
		err = errNoBackups
	}
	kind := ErrUnavailable
	if err = failure(err); severityOf(err) == final {
		kind = ErrRefused
	}
	return BackupInfo{}, failed(ctx, errorf(kind, "%s: %v", what, err))
}

// VerifyBackup reads a backup to its end, and returns an error unless every byte is as the node
// sent it. It needs no cluster, and takes the option [Progress].
func VerifyBackup(r io.Reader, options ...Option) (BackupInfo, error) {
	s, err := settingsOf("VerifyBackup", options, "Progress")
	if err != nil {
		return BackupInfo{}, err
	}
	return verifyBackup(r, s, func(backup.Header) bool { return true })
}

func verifyBackup(from io.Reader, s settings, expected func(backup.Header) bool) (BackupInfo, error) {
	r, err := backup.NewReader(from)
	if err != nil {
		return BackupInfo{}, err
	}
	h := r.Header
	if !expected(h) {
		return BackupInfo{}, errors.New("it sends a backup of another node or cluster")
	}
	if s.progress != nil {
		var last time.Time
		r.Progress = func(done, total int64) {
			if done == total || time.Since(last) >= 100*time.Millisecond {
				last = time.Now()
				s.progress(int(done), int(total))
			}
		}
	}
	if err := r.Verify(); err != nil {
		return BackupInfo{}, err
	}
	info := BackupInfo{
		Cluster: words.Untrusted(h.Cluster), Node: h.Node, Release: words.Untrusted(h.Release), Taken: h.Taken,
		Outcomes: h.Outcomes, LogIndex: h.LogIndex, LogGap: h.LogGap,
	}
	info.Size, info.SHA256 = r.File()
	return info, nil
}

// backupStream reads a node's answer, and writes each piece of it on.
type backupStream struct {
	stream   coolv1.BackupService_BackupClient
	hangUp   func()
	to       io.Writer
	unread   []byte
	writeErr error
}

func (s *backupStream) Read(data []byte) (int, error) {
	if len(s.unread) == 0 {
		silence := time.AfterFunc(backupSilence, s.hangUp)
		response, err := s.stream.Recv()
		if silence.Stop(); err != nil {
			return 0, err
		}
		if s.unread = response.GetData(); len(s.unread) == 0 {
			return 0, errNonsense
		}
		if _, s.writeErr = s.to.Write(s.unread); s.writeErr != nil {
			return 0, s.writeErr
		}
	}
	n := copy(data, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}
