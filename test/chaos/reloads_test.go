//go:build unix

package chaos

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

func (e *episode) oneOf(choices ...string) string { return choices[e.random.IntN(len(choices))] }

// changeSettings keeps the timers short, and max_value above all that honest clients send.
func (e *operatorEpisode) changeSettings() {
	e.edit("set",
		"round_timeout="+e.oneOf("70ms", "100ms", "150ms"), "input_wait="+e.oneOf("1s", "2s", "3s"),
		"min_bandwidth="+e.oneOf("4MiB", "8MiB", "32MiB"), "max_value="+e.oneOf("16MiB", "32MiB", "64MiB"),
		"instances="+e.oneOf("128", "1024"), "client_streams="+e.oneOf("2048", "4096"), "broadcasts="+e.oneOf("64", "256"))
}

// spoilings are ways to make a file of a node bad.
var spoilings = []struct {
	file  string
	spoil func(text []byte) []byte
}{
	{config.ClusterFileName, func(text []byte) []byte { return text[:len(text)/2] }},
	{config.ClusterFileName, func(text []byte) []byte { return append([]byte("retain_aeg = \"1ms\"\n"), text...) }},
	{config.ClusterFileName, func(text []byte) []byte {
		return bytes.Replace(text, []byte("\nid = \""), []byte("\nid = \"other-"), 1)
	}},
	{config.NodeFileName, func(text []byte) []byte { return append(text, "\n[unclosed"...) }},
	{config.NodeKeyName, func([]byte) []byte { return nil }},
}

// reloadBadFile requires that a node says so, and goes on as it was.
func (e *operatorEpisode) reloadBadFile() {
	node, bad := e.victim(), spoilings[e.random.IntN(len(spoilings))]
	path, before := filepath.Join(e.NodeDir(node), bad.file), e.status(node).GetConfiguration()
	good, err := os.ReadFile(path)
	must(e.t, err)
	must(e.t, os.WriteFile(path, bad.spoil(bytes.Clone(good)), 0o600))
	e.reload(node)
	if got := e.status(node).GetConfiguration(); got.GetRefusal() == "" || got.GetChecksum() != before.GetChecksum() {
		e.flag(misoperated, "node %d had %v, and with a bad %s has %v", node, before, bad.file, got)
	}
	must(e.t, os.WriteFile(path, good, 0o600))
	if e.reload(node); e.status(node).GetConfiguration().GetRefusal() != "" {
		e.flag(misoperated, "node %d refuses the file that it had before: %v", node, e.status(node).GetConfiguration())
	}
}

// admitAndRevoke requires that every honest node takes a new key, and later ends its open call.
func (e *operatorEpisode) admitAndRevoke() {
	key, err := identity.Generate()
	must(e.t, err)
	e.edit("admit", e.oneOf("--client", "--reader"), key.Public().String())
	ctx, cancel := context.WithCancel(clustertest.Context(e.t))
	defer cancel()
	remotes, watches := map[int]remote{}, map[int]coolv1.CoolService_WatchClient{}
	for _, node := range e.honest {
		remotes[node] = e.dial(node, key)
		defer remotes[node].conn.Close()
		if watches[node], err = remotes[node].Watch(ctx, new(coolv1.WatchRequest)); err == nil {
			_, err = watches[node].Recv()
		}
		if err != nil {
			e.flag(misoperated, "node %d does not admit the new key: %v", node, err)
			return
		}
	}
	e.edit("revoke", key.Public().String())
	for _, node := range e.honest {
		for err = nil; err == nil; {
			_, err = watches[node].Recv()
		}
		if _, err := remotes[node].Status(ctx, new(coolv1.StatusRequest)); err == nil || ctx.Err() != nil {
			e.flag(misoperated, "node %d goes on serving a revoked key", node)
		}
	}
}

// replaceKey may crash the node while it has both keys.
func (e *operatorEpisode) replaceKey() {
	node := e.victim()
	old := e.status(node).GetConfiguration().GetKey()
	e.edit("rekey", strconv.Itoa(node))
	e.reconnect()
	if e.random.IntN(3) == 0 {
		e.kill(node)
		e.heal()
	}
	// The command waits for every node's word that it has the new key, which a hostile one never gives.
	if len(e.liars) > 0 || e.random.IntN(2) == 0 {
		e.edit("rekey", strconv.Itoa(node), "--finish", "--force")
	} else {
		e.mesh.Heal()
		e.edit("rekey", strconv.Itoa(node), "--finish")
	}
	if got := e.status(node).GetConfiguration(); bytes.Equal(got.GetKey(), old) || len(got.GetPreviousKey()) > 0 {
		e.flag(misoperated, "node %d has not left its old key: %v", node, got)
	}
}

// addAndRemoveLearner has a learner join a cluster that has deleted its beginning.
func (e *operatorEpisode) addAndRemoveLearner() {
	learner := len(e.Config.Nodes) + 1
	e.edit("add-learner", strconv.Itoa(learner))
	e.Start(learner)
	process := e.Process(learner)
	e.t.Cleanup(func() { _ = process.Kill() }) // it has ended, unless the test has failed
	files, err := config.LoadClient(e.Dir)
	must(e.t, err)
	at := e.dial(learner, files.Key)
	defer at.conn.Close()
	e.mesh.Heal()
	e.learns(learner, at)

	e.edit("remove-learner", strconv.Itoa(learner))
	e.await(misoperated, func() error {
		status, err := at.Status(clustertest.Context(e.t), new(coolv1.StatusRequest))
		for _, peer := range status.GetPeers() {
			if peer.GetUp() && !e.lies(peer) {
				err = errors.Join(err, fmt.Errorf("node %d keeps its link to a removed learner", peer.GetNode()))
			}
		}
		return err
	})
	e.Kill(learner)
	must(e.t, os.RemoveAll(e.NodeDir(learner)))
}
