package client

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

func TestBeforeDownloadAdmitsLargeValuesByTheirSize(t *testing.T) {
	f := newFakes(t, 4)
	var asked []int
	var refusal error
	ctx := BeforeDownload(clustertest.Context(t), func(_ context.Context, size int) error {
		asked = append(asked, size)
		return refusal
	})
	wantResult(t, f.decided("small", smallValue))(f.client.Get(ctx, "small"))
	wantResult(t, f.decided("large", smallValue+1))(f.client.Get(ctx, "large"))
	if !slices.Equal(asked, []int{smallValue + 1}) {
		t.Errorf("it was asked for %v", asked)
	}
	refusal = errors.New("no memory")
	if _, err := f.client.Get(ctx, "large"); !errors.Is(err, refusal) {
		t.Errorf("got %v, want the refusal", err)
	}
}
