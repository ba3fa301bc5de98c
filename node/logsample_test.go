package node

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

var writeSample = flag.String("write-log-sample", "", "store a sample of the present format of the log in this new folder")

const sampleEntries = 20

func sampleValue(index uint64) string { return fmt.Sprint("entry ", index) }

// sampleCluster gives a new cluster the sample's id, which is all that a data folder knows of it.
func sampleCluster(t *testing.T) (c *logCluster, data string) {
	c = newLogCluster(t, 1, config.Log{CheckpointSize: 2 << 10})
	c.Config.ID = "sample"
	for _, dir := range []string{c.Dir, c.NodeDir(1)} {
		if err := c.Config.Save(filepath.Join(dir, config.ClusterFileName)); err != nil {
			t.Fatal(err)
		}
	}
	c.connect()
	return c, filepath.Join(c.NodeDir(1), config.DataDirName)
}

func TestTheSampleOfTheLogOpensWhole(t *testing.T) {
	t.Parallel()
	if *writeSample != "" {
		c, data := sampleCluster(t)
		c.start()
		for index := uint64(1); index <= sampleEntries; index++ {
			must(c.client.Append(clustertest.Context(t), []byte(sampleValue(index)), client.ID(fmt.Sprint("id", index))))
		}
		c.await(1, func(s *coolv1.LogStatus) bool { return s.GetCheckpointIndex() > 0 })
		c.stop()
		if err := os.CopyFS(*writeSample, os.DirFS(data)); err != nil {
			t.Fatal(err)
		}
	}
	c, data := sampleCluster(t)
	if err := os.CopyFS(data, os.DirFS("testdata/log1")); err != nil {
		t.Fatal(err)
	}
	c.start()
	c.awaitLevel(sampleEntries)
	if machine := c.counters[1]; machine.restores.Load() != 1 || machine.applied.Load() == 0 {
		t.Errorf("it restored %d checkpoints, and applied %d entries", machine.restores.Load(), machine.applied.Load())
	}
	entries := c.read(1)
	for _, e := range entries {
		if string(e.Value) != sampleValue(e.Index) || e.ID != fmt.Sprint("id", e.Index) || len(entries) != sampleEntries {
			t.Errorf("one of %d entries is %+v", len(entries), e)
		}
	}
	if again := must(c.client.Append(clustertest.Context(t), []byte(sampleValue(1)), client.ID("id1"))); again.Index != 1 || string(again.Result) != "1" {
		t.Errorf("the first entry again gives %+v", again)
	}
	if next := c.append(1, 1); next != sampleEntries+1 {
		t.Errorf("the next entry is %d", next)
	}
}
