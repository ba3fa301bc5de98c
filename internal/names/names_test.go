package names

import (
	"strings"
	"testing"
	"unicode"

	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/unicode/rangetable"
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

// Go 1.27 and later select the tables of Unicode 17.
func TestAValidNameStaysValidWithNewerTables(t *testing.T) {
	// Each has a character that came after Unicode 15, and that now reorders or composes.
	for _, name := range []string{"a\u0897\u0323", "\U000105D2\u0307", "x\U00011382\U000113C9"} {
		if err := Check(name); err != nil {
			t.Errorf("Check(%+q) = %v", name, err)
		}
		if refused := CheckNew(name) != nil; refused != (norm.Version != "15.0.0") {
			t.Errorf("with Unicode %s, CheckNew(%+q) = %v", norm.Version, name, CheckNew(name))
		}
	}
	if name := "\u0897cafe\u0301"; Check(name) == nil || CheckNew(name) == nil {
		t.Errorf("a newer character hides that %+q is not in NFC", name)
	}
}

// The count is what the tables of Unicode 15 give, and so what the first release accepts.
func TestEveryBuildAcceptsTheSameNames(t *testing.T) {
	refused := 0
	rangetable.Visit(rangetable.Assigned("17.0.0"), func(r rune) {
		if unicode.Is(unicode.Co, r) || unicode.Is(unicode.Cs, r) || unicode.IsControl(r) {
			return
		}
		name := "a" + string(r) + "\u0323"
		valid := isNormalIn15(name)
		if norm.Version == "15.0.0" && valid != norm.NFC.IsNormalString(name) {
			t.Errorf("%+q is judged otherwise than by the tables", name)
		}
		if !valid {
			refused++
		}
	})
	if want := 2213; refused != want {
		t.Errorf("%d names are refused, want %d", refused, want)
	}
}
