// Package names identifies instances.
package names

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/unicode/rangetable"
)

// MaxLength is the longest name, in bytes.
const MaxLength = 255

// ID identifies an instance. The leader is part of it, so that nobody can take
// another leader's names.
type ID struct {
	Name   string
	Leader int // 0 unless the instance is a broadcast
}

// String quotes the name, which makes it safe for logs and terminals.
func (id ID) String() string {
	if text := describeLog(id); text != "" {
		return text
	}
	if id.Leader == 0 {
		return fmt.Sprintf("%q", id.Name)
	}
	return fmt.Sprintf("%q of leader %d", id.Name, id.Leader)
}

// Compare orders instances by the bytes of their names, and then by leader.
func (id ID) Compare(other ID) int {
	return cmp.Or(cmp.Compare(id.Name, other.Name), cmp.Compare(id.Leader, other.Leader))
}

// Check returns why name cannot name an instance. Its verdict is the same in every
// build and release, since peers that differ on it take each other for faulty.
func Check(name string) error {
	switch {
	case name == "":
		return errors.New("the name is empty; give 1 to 255 bytes of text")
	case len(name) > MaxLength:
		return fmt.Errorf("the name has %d bytes and the limit is %d; choose a shorter one", len(name), MaxLength)
	case isPrintableASCII(name):
		return nil
	case !utf8.ValidString(name):
		return fmt.Errorf("the name %q is not UTF-8; convert it, or choose another", name)
	}
	for _, r := range name {
		if unicode.IsControl(r) {
			return fmt.Errorf("the name %q has the control character %U; remove it", name, r)
		}
	}
	if !norm.NFC.IsNormalString(name) && !isNormalIn15(name) {
		return notNormal(name)
	}
	return nil
}

// CheckNew is Check for a name that a client wants to have decided. It also applies
// this build's Unicode tables, which keeps two spellings of one name from being
// decided separately.
func CheckNew(name string) error {
	if err := Check(name); err != nil || isPrintableASCII(name) || norm.NFC.IsNormalString(name) {
		return err
	}
	return notNormal(name)
}

// isPrintableASCII spares most names the tables.
func isPrintableASCII(name string) bool {
	for i := range len(name) {
		if name[i] < ' ' || name[i] > '~' {
			return false
		}
	}
	return true
}

func notNormal(name string) error {
	return fmt.Errorf("the name %+q is not in Unicode form NFC; write it as %q", name, norm.NFC.String(name))
}

// isNormalIn15 is the test for NFC by the tables of Unicode 15.0, whichever are built
// in. Unicode never changes its verdict on assigned characters, and a character that
// is not yet assigned combines with nothing.
func isNormalIn15(name string) bool {
	assigned := rangetable.Assigned("15.0.0")
	for part := range strings.FieldsFuncSeq(name, func(r rune) bool { return !unicode.Is(assigned, r) }) {
		if !norm.NFC.IsNormalString(part) {
			return false
		}
	}
	return true
}
