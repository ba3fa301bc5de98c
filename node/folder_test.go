package node

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestANodeWhoseFolderGoesAwayGivesThePresentReasonAndWaitsForIt(t *testing.T) {
	c := newCluster(t, 1, config.Limits{})
	start(t, c, 1, Options{})
	api, data, away := dial(t, c, 1), filepath.Join(c.NodeDir(1), "data"), filepath.Join(c.Dir, "away")
	do := func(errs ...error) {
		t.Helper()
		for _, err := range errs {
			if err != nil {
				t.Fatal(err)
			}
		}
	}
	awaitReason := func(reason string) {
		t.Helper()
		clustertest.Eventually(t, func() error {
			if _, err := c.HTTP(1, "/readyz"); err == nil || !strings.Contains(err.Error(), reason) {
				return fmt.Errorf("/readyz does not say %q: %w", reason, err)
			}
			return nil
		})
	}
	do(propose(t, api, requestsFor("before", []byte("v"))...), os.Rename(data, away))
	awaitReason("has gone")

	do(os.Mkdir(data, 0o700), os.WriteFile(filepath.Join(data, "owner.json"), []byte("{"), 0o600))
	awaitReason("damaged")

	do(os.RemoveAll(data), os.Rename(away, data))
	clustertest.Eventually(t, func() error { return propose(t, api, requestsFor("after", []byte("v"))...) })
	if got, err := get(t, api, "before"); !bytes.Equal(got, []byte("v")) {
		t.Errorf("the value came back as %q and %v", got, err)
	}
}
