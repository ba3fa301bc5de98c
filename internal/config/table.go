package config

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/identity"
)

// table reads typed settings. The first mistake is kept in the document, so
// that a parser reads as a list of keys; what it returns after one is unused.
type table struct {
	doc    *document
	path   string
	values map[string]any
}

func (t table) failf(key, format string, args ...any) {
	if t.doc.err == nil {
		t.doc.err = keyErrorf(join(t.path, key), format, args...)
	}
}

func (t table) keys() []string { return slices.Sorted(maps.Keys(t.values)) }

// homes says where a key goes. TOML gives a key to the last header above it,
// so one added at the end of a file lands in the wrong table.
var homes = []struct {
	keys  []string
	where string
}{
	{clusterKeys, "at the top of " + ClusterFileName + ", above the first [header]"},
	{limitKeys, "under [limits] in " + ClusterFileName},
	{[]string{"clients", "readers"}, "at the top of " + NodeFileName + ", above the first [header]"},
}

// allow refuses every key but the known ones.
func (t table) allow(known ...string) {
	for _, key := range t.keys() {
		if slices.Contains(known, key) {
			continue
		}
		advice := suggest(key, known)
		for _, home := range homes {
			if slices.Contains(home.keys, key) {
				advice = "it belongs " + home.where
			}
		}
		t.failf(key, "unknown key; %s", advice)
	}
}

func (t table) require(keys ...string) {
	for _, key := range keys {
		if _, ok := t.values[key]; !ok {
			t.failf(key, "missing; add it, as it has no default")
		}
	}
}

// read returns fallback for an absent key, and otherwise what parse makes of
// the value's text. So 4 and "4" are the same.
func read[T any](t table, key string, fallback T, parse func(string) (T, error)) T {
	var text string
	switch value := t.values[key].(type) {
	case nil:
		return fallback
	case string:
		text = textfile.Clean(value)
	case int64:
		text = strconv.FormatInt(value, 10)
	case float64:
		// TOML reads 4.096 and 1.000 as fractions; their writer may not have.
		t.failf(key, "a bare number must be whole, with no point; put a size or a duration in quotes, with its unit")
		return fallback
	default:
		t.failf(key, "expected one whole number, or text in quotes")
		return fallback
	}
	parsed, err := parse(text)
	if err != nil {
		t.failf(key, "%w", err)
	}
	return parsed
}

func (t table) text(key string) string {
	return read(t, key, "", func(s string) (string, error) { return s, nil })
}

func (t table) integer(key string, fallback int) int {
	return read(t, key, fallback, func(s string) (int, error) {
		n, err := strconv.Atoi(s)
		if err != nil {
			return 0, fmt.Errorf("%q is not a whole number; write digits only", s)
		}
		return n, nil
	})
}

func (t table) size(key string, fallback int) int {
	return read(t, key, fallback, func(s string) (int, error) {
		n, err := ParseSize(s)
		if n > math.MaxInt {
			return 0, fmt.Errorf("%q is too large for this machine", s)
		}
		return int(n), err
	})
}

func (t table) duration(key string, fallback time.Duration) time.Duration {
	return read(t, key, fallback, ParseDuration)
}

func (t table) publicKey(key string) identity.PublicKey {
	return read(t, key, identity.PublicKey{}, identity.ParsePublicKey)
}

// address ignores spaces around the colon, but does not join "74 10".
func (t table) address(key string) string {
	parts := strings.Split(t.text(key), ":")
	for i := range parts {
		parts[i] = strings.TrimSpace(parts[i])
	}
	return strings.Join(parts, ":")
}

// table returns the table at key, which is empty if the key is absent.
func (t table) table(key string) table {
	values, ok := t.values[key].(map[string]any)
	if !ok && t.values[key] != nil {
		t.failf(key, "expected a table of keys, under a header with single brackets")
	}
	return table{t.doc, join(t.path, key), values}
}

// list returns the list at key as a table, with its keys in the list's order.
func (t table) list(key, example string) (table, []string) {
	items, ok := t.values[key].([]any)
	if !ok && t.values[key] != nil {
		t.failf(key, "expected a list; write %s", example)
	}
	values, keys := map[string]any{}, make([]string, len(items))
	for i, item := range items {
		keys[i] = element(key, i+1)
		values[keys[i]] = item
	}
	return table{t.doc, t.path, values}, keys
}
