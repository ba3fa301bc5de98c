//go:build unix

package chaos

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/hostile"
)

// In these tests one member tries to have its cost charged to someone else.

// If the victim passed each request on, its peers would throttle it, and with "no
// input" from the fourth member they would time out on its votes.
func TestAsksAboutParkedBroadcastsSpoilNoUnanimousProposal(t *testing.T) {
	w := newWorld(t, config.InitOptions{
		Nodes: 4, RoundTimeout: 100 * time.Millisecond, InputWait: 3 * time.Second,
		Limits: config.Limits{MaxValue: 1 << 20, UnsolicitedBytes: 1 << 20},
	}, 4)
	w.Up(w.honest...)
	w.misbehave(hostile.Options{Behaviour: hostile.AskParked | hostile.SayNoInput})
	w.awaitActs(hostile.AskParked)
	// The flood must outlast the allowance that a node gives each peer.
	for i, began := 0, time.Now(); i < 5 || time.Since(began) < 4*time.Second; i++ {
		w.agree(fmt.Sprint(i), []byte("the same everywhere"))
	}
	w.awaitActs(hostile.SayNoInput)
	for _, node := range w.honest {
		w.wantBlame(node)
	}
}

func TestUnevenBroadcastsAreHeldToTheLeadersRate(t *testing.T) {
	const (
		rate, size = 8, 4 << 20
		perSecond  = rate * 256 << 10
		burst      = 4 * time.Second
		enough     = 5 * size // more than the burst allows
	)
	w := newWorld(t, config.InitOptions{Nodes: 4, InputWait: time.Hour, Limits: config.Limits{BroadcastRate: rate}}, 4)
	w.Up(w.honest...)
	began := time.Now()
	w.misbehave(hostile.Options{Behaviour: hostile.UnevenBroadcasts, UnevenSize: size})
	clustertest.Eventually(t, func() (short error) {
		for _, node := range w.honest {
			decided := w.Metric("cool_decided_value_bytes_total", node)
			stored := folderSize(filepath.Join(w.NodeDir(node), config.DataDirName, "values"))
			took := time.Since(began)
			if allowed := int64((took+burst).Seconds()*perSecond) + size; stored > allowed {
				t.Fatalf("node %d stored %d MiB in %v, and the rate allows %d MiB", node, stored>>20, took, allowed>>20)
			}
			if decided < enough || stored < enough {
				short = fmt.Errorf("node %d has decided %.0f bytes and stored %d, want %d", node, decided, stored, enough)
			}
		}
		return short
	})
}

// folderSize leaves out files that vanish while it looks.
func folderSize(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}

func TestAFalseListTakesNoClientsShare(t *testing.T) {
	options := timeless(4)
	options.Limits.Instances = 4
	w := newWorld(t, options, 4)
	w.Up(w.honest...)
	w.agree("before", []byte("value"))
	w.misbehave(hostile.Options{Behaviour: hostile.FalseLists})
	w.awaitLinks()
	w.awaitActs(hostile.FalseLists)
	for i, began := 0, time.Now(); i < 5 || time.Since(began) < time.Second; i++ {
		w.agree(fmt.Sprint("during/", i), []byte("value"))
	}
	w.dismissHostiles()
	w.agree("after", []byte("value"))
	w.agree("before", []byte("value"))
}
