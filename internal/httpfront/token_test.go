//go:build unix

package httpfront

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

func started() error { return nil }

func openToken(t *testing.T, path string) *TokenFile {
	t.Helper()
	token, err := OpenToken(path, started)
	if err != nil {
		t.Fatal(err)
	}
	wantToken(t, path, token.Token)
	return token
}

// wantToken requires that the folder has just a private file with the token, or nothing if that is empty.
func wantToken(t *testing.T, path, token string) {
	t.Helper()
	files, _ := os.ReadDir(filepath.Dir(path))
	if len(files) != min(len(token), 1) {
		t.Fatalf("the folder has %v", files)
	}
	text, _ := os.ReadFile(path)
	if info, _ := os.Lstat(path); token != "" && (string(text) != token+"\n" || info.Mode() != 0o600) {
		t.Fatalf("the file has %q and the mode %v, want %q", text, info.Mode(), token)
	}
}

func TestWhatAnEarlierServerLeftIsReplaced(t *testing.T) {
	old := strings.Repeat("A", 26)
	elsewhere := filepath.Join(t.TempDir(), "elsewhere")
	for _, leave := range []func(path string) error{
		func(path string) error { return os.WriteFile(path, []byte(old+"\n"), 0o600) },
		func(path string) error { return os.WriteFile(path, nil, 0o644) },
		func(path string) error {
			return errors.Join(os.WriteFile(elsewhere, []byte(old+"\n"), 0o600), os.Symlink(elsewhere, path))
		},
	} {
		path := filepath.Join(t.TempDir(), TokenFileName)
		if err := leave(path); err != nil {
			t.Fatal(err)
		}
		if token := openToken(t, path); token.Token == old || token.Close() != nil {
			t.Error("the old token is still in use, or the new one cannot be closed")
		}
		wantToken(t, path, "")
	}
	wantToken(t, elsewhere, old)
}

func TestAServerThatFailsToStartChangesNothing(t *testing.T) {
	path, failure := filepath.Join(t.TempDir(), TokenFileName), errors.New("the port is taken")
	fail := func(want string) {
		if _, err := OpenToken(path, func() error { return failure }); !errors.Is(err, failure) {
			t.Fatal(err)
		}
		wantToken(t, path, want)
	}
	fail("")
	running := openToken(t, path)
	defer running.Close()
	fail(running.Token)
}

func TestServersThatRunTogetherShareTheTokenUntilTheLastStops(t *testing.T) {
	path := filepath.Join(t.TempDir(), TokenFileName)
	tokens, errs := make([]*TokenFile, 4), make([]error, 4)
	var starting sync.WaitGroup
	for i := range tokens {
		starting.Go(func() { tokens[i], errs[i] = OpenToken(path, started) })
	}
	if starting.Wait(); errors.Join(errs...) != nil {
		t.Fatal(errs)
	}
	for _, token := range tokens {
		if wantToken(t, path, token.Token); token.Close() != nil {
			t.Error("it cannot be closed")
		}
	}
	wantToken(t, path, "")
}

func TestAPlaceThatCannotHoldATokenIsRefusedBeforeTheStart(t *testing.T) {
	for _, path := range []string{t.TempDir(), filepath.Join(t.TempDir(), "missing", TokenFileName)} {
		_, err := OpenToken(path, func() error { return errors.New("it was started") })
		if err == nil || !strings.Contains(err.Error(), "--token-file") {
			t.Errorf("%s: %v", path, err)
		}
	}
}
