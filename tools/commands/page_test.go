package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/test/clustertest"
)

func TestMain(m *testing.M) { clustertest.Main(m) }

func TestTheCommandReferenceIsCurrent(t *testing.T) {
	// The cache of go test does not see what the build reads, but it does see this.
	for _, folder := range []string{"../../cmd", "../../internal"} {
		if err := filepath.WalkDir(folder, func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			t.Fatal(err)
		}
	}
	want, err := page(filepath.Dir(clustertest.Program(t, "coolctl")))
	if err != nil {
		t.Fatal(err)
	}
	got, err := os.ReadFile("../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(string(got), want); diff != "" {
		t.Errorf("docs/commands.md is stale; run make docs\n%s", diff)
	}
}
