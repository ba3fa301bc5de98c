package node

import (
	"bytes"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/restore"
	"github.com/cool-bft/cool/internal/store"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

var writeBackupSample = flag.String("write-backup-sample", "", "store a sample of the present format of backups in this new file")

func (c *logCluster) backUp(node int) []byte {
	c.t.Helper()
	var file bytes.Buffer
	if _, err := c.client.Backup(clustertest.Context(c.t), node, &file); err != nil {
		c.t.Fatal(err)
	}
	return file.Bytes()
}

// emptied removes the data of a stopped node.
func (c *logCluster) emptied(node int) restore.Target {
	local := must(config.LoadNode(c.NodeDir(node)))
	if err := os.RemoveAll(local.DataDir); err != nil {
		c.t.Fatal(err)
	}
	return restore.Target{Dir: local.DataDir, Store: store.Options{Owner: store.OwnerOf(local, must(local.Cluster.Protocol()))}}
}

func TestTheSampleOfABackupIsRestoredWhole(t *testing.T) {
	t.Parallel()
	values := map[string][]byte{"empty": {}, "small": []byte("hello"), "large": bytes.Repeat([]byte("large"), 14_000)}
	if *writeBackupSample != "" {
		c, _ := sampleCluster(t)
		c.start()
		for name, value := range values {
			must(c.client.Propose(clustertest.Context(t), name, value))
		}
		for index := uint64(1); index <= sampleEntries; index++ {
			must(c.client.Append(clustertest.Context(t), []byte(sampleValue(index))))
		}
		c.await(1, func(s *coolv1.LogStatus) bool { return s.GetCheckpointIndex() > 0 })
		if err := os.WriteFile(*writeBackupSample, c.backUp(1), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	c, _ := sampleCluster(t)
	header := must(c.emptied(1).Node(t.Context(), "sample", bytes.NewReader(must(os.ReadFile("testdata/format1.backup")))))
	if header.Outcomes != uint64(len(values)) || header.LogIndex != sampleEntries {
		t.Errorf("its header is %+v", header)
	}
	c.start()
	c.awaitLevel(sampleEntries)
	for _, e := range c.read(1) {
		if string(e.Value) != sampleValue(e.Index) {
			t.Errorf("an entry is %+v", e)
		}
	}
	for name, want := range values {
		if got := must(c.client.Get(clustertest.Context(t), name)); got.Outcome != client.Value || !bytes.Equal(got.Value, want) {
			t.Errorf("%s is %v of %d bytes", name, got.Outcome, got.Size)
		}
	}

	other := newLogCluster(t, 1, config.Log{})
	_, err := other.emptied(1).Node(t.Context(), "sample", bytes.NewReader(c.backUp(1)))
	if err == nil || !strings.Contains(err.Error(), "a backup of cluster sample") {
		t.Errorf("in another cluster: %v", err)
	}
}

func TestABackupIsRefusedToAReaderAndHasNoKey(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 1, config.Log{})
	reader := admitReader(t, c.Cluster)
	c.start()
	_, err := must(coolv1.NewBackupServiceClient(dialAs(t, c.Cluster, 1, reader)).Backup(t.Context(), new(coolv1.BackupRequest))).Recv()
	wantStatus(t, err, codes.PermissionDenied, "read only")

	key, _ := pem.Decode(must(os.ReadFile(filepath.Join(c.NodeDir(1), config.NodeKeyName))))
	if file := c.backUp(1); bytes.Contains(file, key.Bytes[len(key.Bytes)-ed25519.SeedSize:]) || bytes.Contains(file, []byte(key.Type)) {
		t.Error("the backup has the node's key")
	}
}

func TestADamagedValueFailsABackupUntilItIsRepaired(t *testing.T) {
	t.Parallel()
	c, value := newLogCluster(t, 4, config.Log{}), bytes.Repeat([]byte{7}, 100_000)
	c.start()
	must(c.client.Propose(clustertest.Context(t), "x", value))
	must(c.client.Get(clustertest.Context(t), "x", client.Nodes(1), client.Wait()))
	path := must(filepath.Glob(filepath.Join(c.NodeDir(1), config.DataDirName, "values", "*", "*")))[0]
	if err := os.WriteFile(path, make([]byte, len(value)), 0o600); err != nil {
		t.Fatal(err)
	}
	var file bytes.Buffer
	clustertest.Eventually(t, func() error {
		file.Reset()
		_, err := c.client.Backup(clustertest.Context(t), 1, &file)
		if err != nil && !strings.Contains(err.Error(), "fetching it again") {
			t.Fatal(err)
		}
		return err
	})
	if !bytes.Contains(file.Bytes(), value) {
		t.Error("the backup lacks the value")
	}
}

type failingWriter struct{ err error }

func (w failingWriter) Write([]byte) (int, error) { return 0, w.err }

func TestABackupWhoseWriterFailsLeavesTheNodeFreeForTheNext(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 1, config.Log{})
	c.start()
	must(c.client.Propose(clustertest.Context(t), "x", make([]byte, 12<<20))) // more than is in flight
	if _, err := c.client.Backup(clustertest.Context(t), 1, failingWriter{io.ErrShortWrite}); !errors.Is(err, io.ErrShortWrite) {
		t.Fatal(err)
	}
	ctx := clustertest.Context(t)
	clustertest.Eventually(t, func() error { _, err := c.client.Backup(ctx, 1, io.Discard); return err })
}

func TestAWholeClusterGoesOnFromItsFurthestBackup(t *testing.T) {
	for name, policy := range map[string]config.Retention{"keeping all": {}, "deleting": {Age: time.Second}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			restoreWholeCluster(t, policy)
		})
	}
}

func restoreWholeCluster(t *testing.T, policy config.Retention) {
	c := newLogCluster(t, 5, config.Log{CheckpointSize: 2 << 10})
	c.retain(policy)
	c.start()
	var (
		files []restore.File
		last  uint64
	)
	for _, node := range []int{2, 4} {
		before := c.status(node).GetCheckpointIndex()
		c.appendUntil(node, 200, func(s *coolv1.LogStatus) bool { return s.GetCheckpointIndex() > before })
		last = c.append(2, 1)
		c.awaitLevel(last, node)
		if node == 4 && !policy.KeepsAll() { // it no longer has what follows the other backup
			c.await(node, func(s *coolv1.LogStatus) bool { return s.GetFirstIndex() > s.GetCheckpointIndex() })
		}
		files = append(files, restore.File{Name: fmt.Sprint(node), Data: bytes.NewReader(c.backUp(node))})
	}
	c.append(3, 1)
	c.stop()
	for _, node := range c.Nodes() {
		if joined := must(c.emptied(node).Cluster(t.Context(), files)); joined.Log.LogIndex != last {
			t.Fatalf("node %d gets %+v, want the log up to %d", node, joined, last)
		}
	}
	c.start()
	c.awaitLevel(last)
	c.connect()
	if answer := must(c.client.Query(clustertest.Context(t), []byte{})); string(answer.Result) != fmt.Sprint(last) {
		t.Errorf("the state is %q after %d entries", answer.Result, last)
	}
	before := c.status(1).GetCheckpointIndex()
	last = c.appendUntil(1, 200, func(s *coolv1.LogStatus) bool { return s.GetCheckpointIndex() > max(before, last) })
	c.awaitLevel(last)
	if policy.KeepsAll() {
		c.checkCopies(last)
	}
	for _, node := range c.Nodes() {
		c.wantRest(node, last)
		if status := c.status(node); status.GetDivergences() > 0 {
			t.Errorf("node %d has %v", node, status)
		}
	}
}
