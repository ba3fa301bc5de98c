package relay

import (
	"maps"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cool-bft/cool/internal/config"
)

func TestMeshAroundOneNodeLeavesTheOtherLinksDirect(t *testing.T) {
	dir := t.TempDir()
	if _, err := config.Init(dir, config.InitOptions{Nodes: 4}); err != nil {
		t.Fatal(err)
	}
	m, err := NewMeshAround(dir, 2)
	if err != nil {
		t.Fatal(err)
	}
	defer m.Close()
	for node, want := range map[int][]int{1: {2}, 2: {1, 3, 4}, 3: {2}, 4: {2}} {
		m.SetUplink(node, Shape{}) // it must pass over the direct links
		file, err := config.ReadNodeFile(filepath.Join(config.NodeDir(dir, node), config.NodeFileName))
		if err != nil {
			t.Fatal(err)
		}
		if got := slices.Sorted(maps.Keys(file.Dial)); !slices.Equal(got, want) {
			t.Errorf("node %d has relays to %v, want %v", node, got, want)
		}
	}
}
