package node

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

// retain gives stopped nodes a retention.
func (c *logCluster) retain(policy config.Retention, nodes ...int) {
	c.Config.Retention = policy
	for _, node := range c.Nodes(nodes...) {
		if err := c.Config.Save(filepath.Join(c.NodeDir(node), config.ClusterFileName)); err != nil {
			c.t.Fatal(err)
		}
	}
}

// drain reads a call to its end. It requires that the entries follow each other from next on.
func drain(t *testing.T, stream coolv1.LogService_ReadClient, next uint64) (reached uint64, last *coolv1.ReadResponse, err error) {
	t.Helper()
	for {
		response, err := stream.Recv()
		if err != nil {
			return next, last, err
		}
		for _, e := range response.GetEntries() {
			if e.GetIndex() != next || response.GetFirstIndex() == 0 || response.GetFirstIndex() > next {
				t.Fatalf("entry %d came in place of %d, with the first index %d", e.GetIndex(), next, response.GetFirstIndex())
			}
			next++
		}
		last = response
	}
}

// wantExpired reads from an index until the node says that the next entry has expired.
func (c *logCluster) wantExpired(node int, from uint64) (reached, first uint64) {
	c.t.Helper()
	reached, last, err := drain(c.t, must(c.api(node).Read(clustertest.Context(c.t), &coolv1.ReadRequest{From: from})), from)
	if status.Code(err) != codes.OutOfRange || len(last.GetEntries()) > 0 || last.GetFirstIndex() <= reached {
		c.t.Fatalf("node %d ended before entry %d with %v, after %v", node, reached, err, last)
	}
	return reached, last.GetFirstIndex()
}

// wantRest requires that a read from 0 gives every entry from the node's first to the last.
func (c *logCluster) wantRest(node int, last uint64) {
	c.t.Helper()
	clustertest.Eventually(c.t, func() error { // the first may still move
		stream := must(c.api(node).Read(clustertest.Context(c.t), &coolv1.ReadRequest{}))
		if reached, _, err := drain(c.t, stream, must(stream.Recv()).GetFirstIndex()); reached != last+1 {
			return errors.Join(err, errors.New("the read ended early"))
		}
		return nil
	})
}

func TestAMemberRejoinsAfterTheOthersHaveDeletedWhatItMissed(t *testing.T) {
	t.Parallel()
	const size, entrySize = 1 << 20, 32 << 10
	c := newLogCluster(t, 4, config.Log{CheckpointSize: 128 << 10})
	c.retain(config.Retention{Size: size}, 1, 2, 3) // the fourth keeps all that it gets
	c.start()
	before := c.append(4, entrySize)
	c.awaitLevel(before)
	c.stop()
	c.start(1, 2, 3) // so that they keep nothing for the fourth
	last := c.appendUntil(1, entrySize, func(s *coolv1.LogStatus) bool { return s.GetFirstIndex() > before+10 })
	for node := 1; node <= 3; node++ {
		c.await(node, func(s *coolv1.LogStatus) bool {
			return s.GetFirstIndex() > before+1 && s.GetKeptBytes() <= size && s.GetKeptBytes() > size-4*entrySize
		})
	}
	c.stop(3) // so the fourth needs both of the others, and they need it
	c.start(4)
	c.awaitLevel(last, 4)
	last = c.append(2, 1)
	c.awaitLevel(last, 1, 2, 4)

	reached, first := c.wantExpired(4, 1)
	if kept := c.status(4); reached != before+1 || first != kept.GetFirstIndex() || first+8 > last {
		t.Errorf("it has the entries before %d and from %d on, of %d; its status is %v", reached, first, last, kept)
	}
	c.wantRest(4, last)

	first = c.status(1).GetFirstIndex()
	c.stop(1)
	c.retain(config.Retention{}, 1)
	c.start(1)
	c.awaitLevel(last, 1)
	if reached, again := c.wantExpired(1, 1); reached != 1 || again < first {
		t.Errorf("after a restart it has entries before %d and from %d on, and it had them from %d on", reached, again, first)
	}
	c.wantRest(1, last)
}

func TestAFollowerThatDeletionOvertakesIsToldSo(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 1, config.Log{CheckpointSize: 1 << 20})
	c.retain(config.Retention{Size: 8 << 20})
	c.start()
	c.append(1, 1)
	stream := must(c.api(1).Read(clustertest.Context(t), &coolv1.ReadRequest{Follow: true}))
	if first := must(stream.Recv()).GetFirstIndex(); first != 1 {
		t.Fatalf("the first index is %d", first)
	}
	// That is more than the stream's window and buffers hold.
	last := c.appendUntil(1, 1<<20, func(s *coolv1.LogStatus) bool { return s.GetFirstIndex() > 16 })
	reached, final, err := drain(t, stream, 1)
	if status.Code(err) != codes.OutOfRange || reached == 1 || final.GetFirstIndex() <= reached || len(final.GetEntries()) > 0 {
		t.Errorf("it got the entries before %d, then the first index %d and %v", reached, final.GetFirstIndex(), err)
	}
	c.wantRest(1, last)
}

func TestAQuietLogOfTheLastReleaseExpiresByAgeUpToItsCheckpoint(t *testing.T) {
	t.Parallel()
	c, data := sampleCluster(t)
	if err := os.CopyFS(data, os.DirFS("testdata/log1")); err != nil {
		t.Fatal(err)
	}
	c.retain(config.Retention{Age: 90 * 365 * 24 * time.Hour})
	c.start()
	c.awaitLevel(sampleEntries)
	c.await(1, func(s *coolv1.LogStatus) bool { return s.GetKeptBytes() > 0 })
	c.checkCopies(sampleEntries)
	c.stop()

	c.retain(config.Retention{Age: time.Millisecond})
	c.start()
	c.await(1, func(s *coolv1.LogStatus) bool {
		return s.GetCheckpointIndex() > 0 && s.GetFirstIndex() == s.GetCheckpointIndex()+1
	})
	c.wantExpired(1, 1)
	c.awaitLevel(sampleEntries)
	c.wantRest(1, sampleEntries)
	if again := must(c.client.Append(clustertest.Context(t), []byte(sampleValue(1)), client.ID("id1"))); again.Index != 1 {
		t.Errorf("the first entry again gives %+v", again)
	}
}

var writeExpiredSample = flag.String("write-expired-log-sample", "", "store a sample of a log with deleted rounds in this new folder")

func TestTheSampleOfALogWithDeletedRoundsOpens(t *testing.T) {
	t.Parallel()
	const first = 18
	if *writeExpiredSample != "" {
		c, data := sampleCluster(t)
		if err := os.CopyFS(data, os.DirFS("testdata/log1")); err != nil {
			t.Fatal(err)
		}
		c.retain(config.Retention{Size: 1})
		c.start()
		c.await(1, func(s *coolv1.LogStatus) bool { return s.GetFirstIndex() == first })
		c.stop()
		if err := os.CopyFS(*writeExpiredSample, os.DirFS(data)); err != nil {
			t.Fatal(err)
		}
	}
	c, data := sampleCluster(t)
	if err := os.CopyFS(data, os.DirFS("testdata/log2")); err != nil {
		t.Fatal(err)
	}
	c.start()
	c.awaitLevel(sampleEntries)
	if _, told := c.wantExpired(1, first-1); told != first {
		t.Errorf("the first index is %d, want %d", told, first)
	}
	c.wantRest(1, c.append(1, 1))
}
