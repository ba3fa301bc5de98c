package edit

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
)

func TestLearnersComeAndGoAndTheCommitteeStays(t *testing.T) {
	dir := newCluster(t, 4)
	before := wantWhole(t, dir, 1, 2, 3, 4).Checksum()
	for id := 5; id <= 7; id++ {
		check(t, run(dir, addLearner(id, identity.PublicKey{})))
	}
	check(t, (&config.ClientFile{Dial: map[int]string{1: "relay:1", 5: "relay:5"}}).Save(filepath.Join(dir, config.ClientFileName)))
	check(t, run(dir, removeLearner(5)))
	wantWhole(t, dir, 1, 2, 3, 4, 6, 7)
	equal(t, must(config.LoadClient(dir)).Dial[1], "relay:1")

	check(t, os.Mkdir(load(dir, 5).DataDir, 0o700))
	refuse(t, dir, addLearner(5, identity.PublicKey{}), "left from an earlier node 5")
	refuse(t, dir, addLearner(6, newKey().Public()), "the next free id is 8")
	refuse(t, dir, addLearner(8, load(dir, 2).Key.Public()), "node 2 has the same key")
	refuse(t, dir, addLearner(8, load(dir, 2).Clients[0]), "is a client's key")
	refuse(t, dir, addLearner(4, identity.PublicKey{}), "node 4 is a member")
	refuse(t, dir, removeLearner(4), "the committee never changes")
	refuse(t, config.NodeDir(dir, 1), addLearner(8, identity.PublicKey{}), "--key")

	check(t, run(dir, removeLearner(7)))
	check(t, run(dir, removeLearner(6)))
	equal(t, wantWhole(t, dir, 1, 2, 3, 4).Checksum(), before)
}

func TestANewFolderAdmitsNoMoreThanEveryOtherNode(t *testing.T) {
	dir, partly, mixed := newCluster(t, 4), newKey().Public(), newKey().Public()
	check(t, run(dir, admit(partly, Reader, 1, 2, 3)))
	check(t, run(dir, admit(mixed, Reader)))
	check(t, run(dir, admit(mixed, Client, 1)))
	check(t, run(dir, addLearner(5, identity.PublicKey{})))
	equal(t, load(dir, 5).Clients, load(dir, 4).Clients)
	equal(t, load(dir, 5).Readers, []identity.PublicKey{mixed})
}

func TestAKeyHasOneRoleAtANode(t *testing.T) {
	dir, key := newCluster(t, 4), newKey().Public()
	own, before := load(dir, 1).Clients[0], snapshot(t, dir)
	check(t, run(dir, admit(key, Client)))
	check(t, run(dir, admit(key, Reader, 2, 4)))
	check(t, run(dir, admit(own, Reader)))
	equal(t, must(must(Read(dir)).Admitted()), []Admission{
		{Key: own, Role: Client, Nodes: []int{1, 2, 3, 4}, Own: true},
		{Key: key, Role: Client, Nodes: []int{1, 3}}, {Key: key, Role: Reader, Nodes: []int{2, 4}},
	})
	refuse(t, dir, admit(load(dir, 2).Key.Public(), Reader), "is the key of node 2")
	refuse(t, dir, admit(key, Reader, 9), "no folder of node 9")
	refuse(t, dir, func(f *Folder) error { return f.Revoke(load(dir, 2).Key.Public(), nil) }, "coolctl rekey")
	refuse(t, dir, func(f *Folder) error { return f.Admit(key, Reader, "a\x1b[2J", nil) }, "cannot be printed")
	check(t, run(dir, func(f *Folder) error { return f.Revoke(key, nil) }))
	equal(t, snapshot(t, dir), before)
}

func TestANodeKeepsOneOldKeyUnlessItWasStolen(t *testing.T) {
	dir := newCluster(t, 4)
	first, second, third := load(dir, 3).Key, newKey(), newKey()
	check(t, run(dir, rekey(3, second)))
	equal(t, load(dir, 3).PreviousKey.Public(), first.Public())
	refuse(t, dir, rekey(3, third), "--finish")
	refuse(t, dir, rekey(2, first), "could then count twice")
	refuse(t, dir, func(f *Folder) error { return f.SetKey(3, third.Public()) }, "--from")

	check(t, run(dir, func(f *Folder) error { return f.ReplaceStolenKey(3, third) }))
	equal(t, wantWhole(t, dir, 1, 2, 3, 4).Nodes[2].Key, third.Public())
	if _, err := os.Stat(filepath.Join(dir, "node3", config.PreviousKeyName)); err == nil {
		t.Error("the old key is kept")
	}
}

func TestALostKeyOrFolderIsReplaced(t *testing.T) {
	dir := newCluster(t, 4)
	for _, lost := range []string{"node3/node.key", "node3"} {
		check(t, os.RemoveAll(filepath.Join(dir, lost)))
		refuse(t, dir, rekey(3, nil), "node")
		check(t, run(dir, func(f *Folder) error { return f.ReplaceStolenKey(3, newKey()) }))
		wantWhole(t, dir, 1, 2, 3, 4)
		equal(t, load(dir, 3).Clients, load(dir, 1).Clients)
	}
}

func TestCopiesThatDifferOnPurposeStaySo(t *testing.T) {
	dir := newCluster(t, 4)
	check(t, run(config.NodeDir(dir, 2), set(0, "instances=7")))
	check(t, run(dir, set(0, "round_timeout=2s")))
	equal(t, must(Read(dir)).Differences(), []Change{{
		File: config.ClusterFileName, Setting: "instances", From: "4096", To: "7", Dirs: []string{config.NodeDir(dir, 2)}, Nodes: []int{2},
	}})
}

func TestApplyRefusesWhatIsForbiddenOrUnconfirmed(t *testing.T) {
	dir := newCluster(t, 7)
	own, stranger := config.NodeDir(dir, 1), newKey().Public()
	received := func(edit func(*config.Cluster), confirmed map[int]identity.PublicKey) change {
		cluster := load(dir, 1).Cluster
		edit(cluster)
		check(t, cluster.Validate())
		return func(f *Folder) error { return f.Apply(cluster, confirmed) }
	}
	newLearner := func(c *config.Cluster) { c.Nodes = append(c.Nodes, must(c.NewLearner(8, stranger, nil))) }
	newMemberKey := func(c *config.Cluster) { c.Nodes[2].Key = stranger }
	for problem, c := range map[string]change{
		"belongs to cluster other":     received(func(c *config.Cluster) { c.ID = "other" }, nil),
		"changes faults":               received(func(c *config.Cluster) { c.Faults = 2 }, nil),
		"changes profile":              received(func(c *config.Cluster) { c.Profile++ }, nil),
		"changes application":          received(func(c *config.Cluster) { c.Log.Application = "bank" }, nil),
		"from 4 to 6 members":          received(func(c *config.Cluster) { c.Nodes = c.Nodes[:6] }, nil),
		"node 2 the key of node 7":     received(func(c *config.Cluster) { c.Nodes[1].Key, c.Nodes[6].Key = c.Nodes[6].Key, c.Nodes[1].Key }, nil),
		"only you should replace that": received(func(c *config.Cluster) { c.Nodes[0].Key = stranger }, map[int]identity.PublicKey{1: stranger}),
		"--key 3=KEY":                  received(newMemberKey, nil),
		"--key 8=KEY":                  received(newLearner, nil),
		"its owner gave you":           received(newMemberKey, map[int]identity.PublicKey{2: stranger}),
		"is a client's key":            received(func(c *config.Cluster) { c.Nodes[2].Key = load(dir, 1).Clients[0] }, map[int]identity.PublicKey{3: load(dir, 1).Clients[0]}),
	} {
		refuse(t, own, c, problem)
	}
	check(t, run(own, received(newMemberKey, map[int]identity.PublicKey{3: stranger})))
	equal(t, load(dir, 1).Cluster.Nodes[2].Key, stranger)
}
