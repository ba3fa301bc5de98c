package cli

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cool-bft/cool/internal/config"
)

func TestJoinPrintsOneChecksumHoweverTheFileArrived(t *testing.T) {
	t.Chdir(t.TempDir())
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	coolctl := func(line string) []byte {
		t.Helper()
		var stdout, stderr bytes.Buffer
		if code := Run(strings.Fields(line), nil, &stdout, &stderr); code != 0 {
			t.Fatalf("coolctl %s exits %d: %s", line, code, &stderr)
		}
		return stdout.Bytes()
	}
	check(os.WriteFile("a.pub", coolctl("keygen --dir a"), 0o600))
	coolctl("init --dir a --keys a.pub")
	path := filepath.Join("a", config.ClusterFileName)
	cluster, err := config.ReadCluster(path)
	check(err)
	written, err := os.ReadFile(path)
	check(err)
	for _, lineEnd := range []string{"\n", "\r\n", "\n> "} {
		text := bytes.ReplaceAll(written, []byte("\n"), []byte(lineEnd))
		check(os.WriteFile(path, text, 0o600))
		var got map[string]any
		check(json.Unmarshal(coolctl("join --dir a --keys a.pub --json"), &got))
		check(os.RemoveAll(config.NodeDir("a", 1)))
		// The first release prints the checksum of the bytes, so its operator needs that one.
		if got["sha256"] != cluster.Checksum() || got["file_sha256"] != checksum(text) {
			t.Errorf("with %q: got %v, want %s and %s", lineEnd, got, cluster.Checksum(), checksum(text))
		}
		said := string(coolctl("join --dir a --keys a.pub"))
		check(os.RemoveAll(config.NodeDir("a", 1)))
		if !strings.Contains(said, "of cluster.toml: "+cluster.Checksum()) || !strings.Contains(said, checksum(text)) {
			t.Errorf("with %q, a checksum is missing from: %s", lineEnd, said)
		}
	}
}
