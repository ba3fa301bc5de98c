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
