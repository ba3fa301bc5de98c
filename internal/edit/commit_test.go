package edit

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
)

func TestARepeatCompletesAnEditThatWasCutShortAnywhere(t *testing.T) {
	key := newKey()
	for name, c := range map[string]struct {
		change change
		ids    []int
	}{
		"a setting":     {set(0, "max_value=1GiB"), []int{1, 2, 3, 4, 5}},
		"a new learner": {addLearner(6, identity.PublicKey{}), []int{1, 2, 3, 4, 5, 6}},
		"no learner":    {removeLearner(5), []int{1, 2, 3, 4}},
		"a planned key": {rekey(3, nil), []int{1, 2, 3, 4, 5}},
		"a stolen key":  {func(f *Folder) error { return f.ReplaceStolenKey(3, key) }, []int{1, 2, 3, 4, 5}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			model := newCluster(t, 4)
			check(t, run(model, addLearner(5, identity.PublicKey{})))
			check(t, run(model, set(1, "dial.5=relay:1")))
			oldKey := load(model, 3).Key.Public()
			for cut := range len(must(planOf(model, c.change)).writes) + 1 {
				dir := t.TempDir()
				check(t, os.CopyFS(dir, os.DirFS(model)))
				plan := must(planOf(dir, c.change))
				plan.writes = plan.writes[:cut]
				check(t, plan.Commit())

				check(t, run(dir, c.change))
				wantWhole(t, dir, c.ids...)
				if previous := publicOf(load(dir, 3).PreviousKey); (previous == oldKey) != (name == "a planned key") {
					t.Errorf("after %d writes and a repeat, the previous key is %s", cut, previous)
				}
				if again := must(planOf(dir, c.change)); !again.IsEmpty() || again.Changes != nil {
					t.Errorf("a further repeat changes %v", again.Changes)
				}
			}
		})
	}
}

func TestNoFileChangesIfOneCannotBeWritten(t *testing.T) {
	dir := newCluster(t, 4)
	before := snapshot(t, dir)
	plan := must(planOf(dir, addLearner(5, identity.PublicKey{})))
	away := filepath.Join(t.TempDir(), "away")
	check(t, os.Rename(config.NodeDir(dir, 4), away))
	if err := plan.Commit(); err == nil || !strings.Contains(err.Error(), "nothing was changed") {
		t.Errorf("got %v", err)
	}
	check(t, os.Rename(away, config.NodeDir(dir, 4)))
	equal(t, snapshot(t, dir), before)
}

func TestNoFileChangesIfOneIsWrong(t *testing.T) {
	dir := newCluster(t, 4)
	check(t, run(config.NodeDir(dir, 4), set(0, "instance_bytes=64MiB", "peer_queue_bytes=100MiB")))
	refuse(t, dir, set(0, "max_value=128MiB"), "node4/cluster.toml, which differs")
	refuse(t, dir, set(2, "listen.peer=:7421"), "listens on port 7421 too")
	check(t, os.WriteFile(filepath.Join(dir, "node4", config.NodeFileName), []byte("version = 1\nid = 4\nclient = []\n"), 0o600))
	refuse(t, dir, set(0, "round_timeout=1s"), "node.toml:3: client: unknown key")
}

func TestFilesKeepTheirModesAndLinks(t *testing.T) {
	dir := newCluster(t, 4)
	shared, linked := filepath.Join(dir, config.ClusterFileName), filepath.Join(dir, "node2", config.ClusterFileName)
	check(t, os.Chmod(shared, 0o440))
	check(t, os.Remove(linked))
	check(t, os.Symlink(shared, linked))
	check(t, run(dir, rekey(3, nil)))
	wantWhole(t, dir, 1, 2, 3, 4)
	equal(t, must(os.Readlink(linked)), shared)
	for path, mode := range map[string]os.FileMode{config.ClusterFileName: 0o440, "node3/node.key": 0o600, "node3/previous.key": 0o600} {
		equal(t, must(os.Stat(filepath.Join(dir, path))).Mode(), mode)
	}
}

func TestTwoCommandsDoNotEditAtOnce(t *testing.T) {
	dir := newCluster(t, 4)
	first := must(Open(config.NodeDir(dir, 3)))
	refuse(t, dir, set(0, "round_timeout=1s"), "another coolctl")
	first.Close()
	check(t, run(dir, set(0, "round_timeout=1s")))
}
