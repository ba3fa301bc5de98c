package entry

import (
	"fmt"
	"strings"
	"testing"
)

func TestADigestNeverChanges(t *testing.T) {
	// printf '\002idvalue' | sha256sum
	if got := fmt.Sprintf("%x", DigestOf("id", []byte("value"))); got != "f0882e7abb206d5d7853bd96d0956b047685c4759559eaa020fc5108136a3038" {
		t.Error(got)
	}
	if DigestOf("ab", []byte("c")) == DigestOf("a", []byte("bc")) {
		t.Error("a byte can move from the id to the value")
	}
}

func TestAnIDNamesItsPredecessor(t *testing.T) {
	digest := DigestOf("first", nil)
	id := After(strings.Repeat("x", MaxOwnID)+".18446744073709551615", digest)
	if got, named := Predecessor(id); !named || got != digest || CheckID(id) != nil {
		t.Errorf("%q names %x: %v, %v", id, got, named, CheckID(id))
	}
	for _, id := range []string{"", "plain", id + "x", id[:len(id)-1], id[:len(id)-1] + "!", id[:len(id)-4] + "\r\n\r\n"} {
		if _, named := Predecessor(id); named {
			t.Errorf("%q names one", id)
		}
	}
}

func TestBadIDsAreRefusedWithTheirReasons(t *testing.T) {
	for id, want := range map[string]string{
		"": "empty", strings.Repeat("x", MaxOwnID+1): "181 bytes", "a\xff": "not UTF-8", "a\x1b[2J": "U+001B", "a\u0085": "U+0085", "a~after~b": "predecessor",
	} {
		if err := CheckOwnID(id); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\x1b") {
			t.Errorf("%q: %v", id, err)
		}
	}
	if err := CheckOwnID("größe 1/2"); err != nil {
		t.Error(err)
	}
}
