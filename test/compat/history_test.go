//go:build compat

package compat

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

func TestASourceWithoutTheReleaseIsToldWhy(t *testing.T) {
	const script = "tools/scripts/build-release.sh"
	refuses := func(source, reason string) {
		t.Helper()
		out, err := exec.CommandContext(t.Context(), "sh", filepath.Join(source, script), t.TempDir()).CombinedOutput()
		if err == nil {
			t.Fatalf("the script succeeded: %s", out)
		}
		wantError(t, fmt.Errorf("%w: %s", err, out), reason)
	}
	source := t.TempDir()
	check(t, os.CopyFS(filepath.Join(source, filepath.Dir(script)), os.DirFS("../../"+filepath.Dir(script))))
	refuses(source, "is not a git checkout")

	run(t, source, "git", "init")
	run(t, source, "git", "add", ".")
	for range 2 {
		run(t, source, "git", "-c", "user.name=Test", "-c", "user.email=test@example.test", "commit", "--no-gpg-sign", "--allow-empty", "-m", "Test")
	}
	refuses(source, "history lacks it")

	shallow := t.TempDir()
	run(t, shallow, "git", "clone", "--depth", "1", "file://"+source, ".")
	refuses(shallow, "git fetch --unshallow")
}
