package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// UsageError reports options that are wrong in themselves, whatever is on disk.
type UsageError struct{ Err error }

func (e *UsageError) Error() string { return e.Err.Error() }

// Unwrap returns the cause.
func (e *UsageError) Unwrap() error { return e.Err }

func usagef(format string, args ...any) error {
	return &UsageError{fmt.Errorf(format, args...)}
}

// keyError is a wrong setting. Its key is a path such as "limits.max_value" or
// "node[2].peer", from which a document finds the line.
type keyError struct {
	key string
	err error
}

func (e *keyError) Error() string { return e.key + ": " + e.err.Error() }
func (e *keyError) Unwrap() error { return e.err }

func keyErrorf(key, format string, args ...any) error {
	return &keyError{key, fmt.Errorf(format, args...)}
}

// remedyError matches its cause, but says more than the cause does.
type remedyError struct {
	cause   error
	message string
}

func (e *remedyError) Error() string { return e.message }
func (e *remedyError) Unwrap() error { return e.cause }

// withRemedy adds what to do to an error that says that path is missing.
func withRemedy(err error, path, remedy string) error {
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if dir := filepath.Dir(path); !exists(dir) {
		path = "folder " + dir
	} else if exists(path + ".txt") {
		remedy = "rename " + filepath.Base(path) + ".txt, to which an editor added the ending"
	}
	return &remedyError{fs.ErrNotExist, path + " does not exist; " + remedy}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// suggest says which of the known words was probably meant, or lists them all.
func suggest(word string, known []string) string {
	word = strings.ToLower(word)
	best, least := "", max(2, len(word)/3)+1
	for _, candidate := range known {
		if d := editDistance(word, candidate); d < least && d < len(candidate) {
			best, least = candidate, d
		}
	}
	if best == "" {
		return "expected one of " + strings.Join(known, ", ")
	}
	return fmt.Sprintf("did you mean %q?", best)
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
