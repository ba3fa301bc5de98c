package client

import (
	"slices"
	"testing"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

func TestAStatusOfDamageAndCopiesIsBoundedAndSafeToPrint(t *testing.T) {
	nodes := []*node{{id: 1}, {id: 2}}
	c := &Client{nodes: nodes, members: nodes}
	r := &coolv1.StatusResponse{
		Node: 1, DamagedValues: 100, Damaged: slices.Repeat([]*coolv1.Instance{{Name: "a\x1b", Leader: 2}}, 100),
		Peers: []*coolv1.PeerStatus{{Node: 2, Duplicated: true}},
	}
	s, err := c.statusOf(nodes[0], r)
	if err != nil || s.DamagedValues != 100 || len(s.Damaged) != 16 || s.Damaged[0] != (DamagedValue{`a\x1b`, 2}) || !s.Links[0].Duplicated {
		t.Errorf("got %+v and %v", s, err)
	}
	r.Damaged[0].Leader = 3
	if _, err := c.statusOf(nodes[0], r); err == nil {
		t.Error("a leader that is no member was believed")
	}
}

func TestAStatusOfTheLogIsCheckedAndSafeToPrint(t *testing.T) {
	nodes := []*node{{id: 1}, {id: 2}}
	c := &Client{nodes: nodes, members: nodes}
	r := &coolv1.StatusResponse{Node: 1, Log: &coolv1.LogStatus{LastIndex: 7, Excluded: []uint32{2, 1, 2}, Application: "kv\x1b"}}
	s, err := c.statusOf(nodes[0], r)
	if err != nil || s.Log.LastIndex != 7 || !slices.Equal(s.Log.Excluded, []int{1, 2}) || s.Log.Application != `kv\x1b` {
		t.Errorf("got %+v and %v", s.Log, err)
	}
	r.Log.WithoutLog = []uint32{3}
	if _, err := c.statusOf(nodes[0], r); err == nil {
		t.Error("a node that is no member was believed to be one")
	}
}
