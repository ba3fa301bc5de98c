package names

import (
	"strings"
	"testing"
)

func TestCheck(t *testing.T) {
	for _, name := range []string{"a", "../x", "<b>\"", "caf\u00e9", " spaced ", strings.Repeat("x", MaxLength)} {
		if err := Check(name); err != nil {
			t.Errorf("Check(%q) = %v", name, err)
		}
	}
	for name, cause := range map[string]string{
		"":                               "empty",
		strings.Repeat("x", MaxLength+1): "limit is 255",
		"a\xff":                          "not UTF-8",
		"a\x1b[2J":                       "U+001B",
		"a\u009b":                        "U+009B",
		"cafe\u0301":                     "write it as \"caf\u00e9\"",
	} {
		err := Check(name)
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Check(%q) = %v, want %q in it", name, err, cause)
		} else if strings.ContainsAny(err.Error(), "\x1b\u009b") {
			t.Errorf("the error for %q holds an escape", name)
		}
	}
}
