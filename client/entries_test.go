package client

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

// newerTables is in NFC by Unicode 15, and not by Unicode 16.
const newerTables = "a\u0897\u0323"

func TestABadEntryBlocksNeitherAListNorAWatch(t *testing.T) {
	f, ctx := newFakes(t, 4), clustertest.Context(t)
	claims := []claim{
		{names.ID{Name: newerTables}, verdict{Value, 1}},
		{names.ID{Name: "b\n"}, verdict{Value, 1}},
		{names.ID{Name: "c", Leader: 9}, verdict{Value, 1}},
		{names.ID{Name: "d"}, verdict{Expired + 1, 0}},
	}
	for i := range 2 * pageSize { // so that one page has nothing else
		claims = append(claims, claim{names.ID{Name: fmt.Sprintf("e\t%04d", i)}, verdict{Value, 1}})
	}
	claims = append(claims, claim{names.ID{Name: "f"}, verdict{Value, 1}})
	f.change(func() {
		for _, m := range f.members {
			m.entries, m.log = claims, claims
		}
	})
	want := []string{newerTables, "f"}

	var listed []string
	for _, entry := range must(collect(f.client.List(ctx))) {
		listed = append(listed, entry.Name)
	}
	if !slices.Equal(listed, want) {
		t.Errorf("listed %+q, want %+q", listed, want)
	}
	w := must(f.client.Watch(ctx, FromStart))
	defer w.Close()
	if watched := []string{must(w.Next()).Name, must(w.Next()).Name}; !slices.Equal(watched, want) {
		t.Errorf("watched %+q, want %+q", watched, want)
	}
}

// fussy refuses to list after a name, as a node with other Unicode tables may.
type fussy struct{ coolv1.CoolServiceClient }

func (f fussy) List(ctx context.Context, r *coolv1.ListRequest, options ...grpc.CallOption) (*coolv1.ListResponse, error) {
	if r.GetAfter().GetName() == newerTables {
		return nil, status.Error(codes.InvalidArgument, "the name is not in NFC")
	}
	return f.CoolServiceClient.List(ctx, r, options...)
}

func TestAListGoesOnAfterANameThatMembersRefuse(t *testing.T) {
	f := newFakes(t, 4)
	f.change(func() {
		for i, m := range f.members {
			m.entries = []claim{{names.ID{Name: "a"}, verdict{Value, 1}}, {names.ID{Name: "b"}, verdict{Value, 1}}}
			n := f.client.members[i]
			n.api = fussy{n.api}
		}
	})
	entries := must(collect(f.client.List(clustertest.Context(t), After(newerTables, 0))))
	if len(entries) != 1 || entries[0].Name != "b" {
		t.Errorf("got %+v", entries)
	}
}
