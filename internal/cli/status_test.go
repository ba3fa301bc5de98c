package cli

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/client"
)

func TestStatusNamesDamagedValuesAndCopies(t *testing.T) {
	twice := []client.Link{{Peer: 4, Up: true, Duplicated: true}}
	h := health{client.Cluster{Members: 4, Faults: 1}, []client.NodeStatus{
		{Node: 1, Ready: true, Links: twice, DamagedValues: 1, Damaged: []client.DamagedValue{{Name: "a"}}},
		{Node: 2, Ready: true, Links: twice, DamagedValues: 20, Damaged: []client.DamagedValue{{Name: "a b"}, {Name: "c", Leader: 3}}},
		{Node: 3, Ready: true},
		{Node: 4, Ready: true},
	}}
	want := []string{
		"Node 1 has 1 damaged value: a. It fetches what is damaged from the other members; check its disk.",
		`Node 2 has 20 damaged values: "a b", c (leader 3), and 18 more. It fetches what is damaged from the other members; check its disk.`,
		"Node 4 runs twice: two processes hold its key, by the word of nodes 1, 2. Stop the copy, or change the key if the copy is not yours.",
	}
	if diff := cmp.Diff(want, h.notes()); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	for node, want := range map[int]string{
		2: `"duplicated":true}],"fast_path":false,"damaged_values":20,"damaged":[{"name":"a b"},{"name":"c","leader":3}]`,
		3: `"damaged_values":0,"damaged":[]`,
	} {
		if got, err := json.Marshal(h.json().Nodes[node-1]); err != nil || !strings.Contains(string(got), want) {
			t.Errorf("got %s and %v, want %s", got, err, want)
		}
	}
}

func TestStatusBelievesEnoughMembersAboutTheLog(t *testing.T) {
	h := health{client.Cluster{Members: 4, Faults: 1}, []client.NodeStatus{
		{Node: 1, Log: &client.LogStatus{LastIndex: 1 << 63, CheckpointIndex: 1 << 63, Excluded: []int{2, 4}, Application: "forged", Nondeterministic: true}},
		{Node: 2, Log: &client.LogStatus{LastIndex: 1200, CheckpointIndex: 1000, Excluded: []int{4}, Application: "kv", Divergences: 1}},
		{Node: 3, Log: &client.LogStatus{LastIndex: 1100, Lag: 100, Application: "kv", Divergences: 2, Repairing: true, Missing: 5}},
		{Node: 4},
	}}
	var text strings.Builder
	h.printLog(&stream{to: &text})
	want := `
log: last index 1,200, checkpoint at 1,000, application kv
NODE  LOG INDEX                  LAG  PENDING  CHECKPOINT                 EXCLUDED
1     9,223,372,036,854,775,808  0    0        9,223,372,036,854,775,808  2, 4
2     1,200                      0    0        1,000                      4
3     1,100                      100  0        0                          none
Node 2 is excluded from the log's rounds, by the unconfirmed word of node 1. It is readmitted once it takes part again.
Node 2 has diverged once since it started, and was repaired from a checkpoint. Check its hardware and its build.
Node 3 has diverged: its state differs from the agreed checkpoint, and is being replaced.
Node 3 started from a checkpoint, and has yet to fetch 5 of the earlier entries.
Node 4 is excluded from the log's rounds, by the word of nodes 1, 2. It is readmitted once it takes part again.
The application is not deterministic: the members' states differed at the last checkpoint, by the unconfirmed word of node 1. Make it depend on nothing but the entries.
Node 4 runs a release without the log. The log counts such a member as down until it is upgraded.`
	if diff := cmp.Diff(want, text.String()+strings.Join(h.logNotes(), "\n")); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	got, err := json.Marshal(h.json())
	if want := `"log":null}],"log":{"last_index":1200,"checkpoint_index":1000,"excluded":[4],"application":"kv"}}`; err != nil || !strings.HasSuffix(string(got), want) {
		t.Errorf("got %s and %v, want %s", got, err, want)
	}
}
