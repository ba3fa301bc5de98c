package compose

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/edit"
)

// editAll makes a change in each volume, as "Under Docker Compose" in docs/operations.md does.
func (h host) editAll(t *testing.T, change func(*edit.Folder) error) {
	t.Helper()
	for _, volume := range []string{clientName, "node1", "node2", "node3", "node4"} {
		folder, err := edit.Open(h.path(volume))
		check(t, err)
		check(t, change(folder))
		plan, err := folder.Plan()
		check(t, err)
		check(t, plan.Commit())
		folder.Close()
	}
}

func TestChangedSettingsOutliveTheNextStart(t *testing.T) {
	h := newHost(t)
	check(t, h.up(t.Context()))
	h.editAll(t, func(f *edit.Folder) error { return f.Set([]config.Setting{{Name: "input_wait", Value: "1h"}}, 0) })
	check(t, h.up(t.Context()))
	client, err := config.LoadClient(h.path("client/host"))
	if check(t, err); client.Cluster.InputWait != time.Hour {
		t.Errorf("the host's input_wait is %v", client.Cluster.InputWait)
	}
}

func TestALearnersContainerWaitsUntilItIsListed(t *testing.T) {
	h := newHost(t)
	check(t, errors.Join(h.up(t.Context()), os.Mkdir(h.path("node5"), 0o700)))
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	wantError(t, h.container("node5").setUpNode(ended, 5), "coolctl add-learner")
	keys, err := config.ReadKeys(h.path("exchange/node5.pub"))
	check(t, err)
	h.editAll(t, func(f *edit.Folder) error {
		return f.AddLearner(5, keys.Node, []config.Setting{{Name: "host", Value: "node5"}})
	})
	check(t, errors.Join(h.up(t.Context()), h.container("node5").setUpNode(t.Context(), 5)))
	_, err = config.LoadNode(h.path("node5"))
	check(t, err)
}

func TestTheComposeFileHasEveryFlagThatWasGiven(t *testing.T) {
	dir := t.TempDir()
	_, err := Init(dir, config.InitOptions{
		Nodes: 4, Log: config.Log{Application: "bank", CheckpointSize: 1 << 10}, Retention: config.Retention{Age: time.Hour, Size: 1 << 30},
	})
	check(t, err)
	for _, flag := range []string{"--application=bank", "--checkpoint-size=1KiB", "--retain-age=1h", "--retain-size=1GiB"} {
		if !strings.Contains(contents(t, dir)[FileName], flag) {
			t.Errorf("%s is left out", flag)
		}
	}
}
