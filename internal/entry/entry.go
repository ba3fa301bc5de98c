// Package entry defines the entries of the ordered log, as clients and nodes both need them.
package entry

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The limits are part of the log's rules, and never change.
const (
	MaxID     = 255     // bytes of an id, with the name of its predecessor
	MaxOwnID  = 180     // bytes of an id that a user chooses, which leaves room for a number and that name
	MaxValue  = 1 << 20 // bytes of a value
	MaxResult = 1 << 20 // bytes of a state machine's result
)

// MaxSubmissions is the most that one request may have. Each can cost a node a receipt that is never read.
const MaxSubmissions = 2048

// Entry is an entry at its place in the log.
type Entry struct {
	Index  uint64 // from 1, with no gaps
	Round  uint64
	Member int // that carried it
	ID     string
	Value  []byte
}

// Digest stands for an entry's id and value together. All nodes keep one order whatever
// the hash is worth. It only keeps a faulty member from passing off one entry as another.
type Digest [sha256.Size]byte

// DigestOf returns the digest of an entry whose id has at most MaxID bytes.
func DigestOf(id string, value []byte) (d Digest) {
	var head [1 + MaxID]byte
	head[0] = byte(len(id))
	hash := sha256.New()
	hash.Write(head[:1+copy(head[1:], id)])
	hash.Write(value)
	hash.Sum(d[:0])
	return d
}

// The predecessor is named within the id, so that a faulty carrier cannot remove the
// condition without making it another entry.
const (
	afterMark   = "~after~"
	afterLength = len(afterMark) + 43
)

// After returns an id for an entry that is passed over until its predecessor is in the log.
func After(id string, predecessor Digest) string {
	return id + afterMark + base64.RawURLEncoding.EncodeToString(predecessor[:])
}

// Predecessor returns the entry that an id names, if any.
func Predecessor(id string) (d Digest, named bool) {
	if len(id) < afterLength {
		return d, false
	}
	text, named := strings.CutPrefix(id[len(id)-afterLength:], afterMark)
	if !named {
		return d, false
	}
	n, err := base64.RawURLEncoding.Decode(d[:], []byte(text))
	return d, err == nil && n == len(d)
}

// CheckID returns why id cannot be an entry's. Its verdict is the same in every release.
func CheckID(id string) error { return checkID(id, MaxID) }

// CheckOwnID is CheckID for an id that a user has chosen.
func CheckOwnID(id string) error {
	if strings.Contains(id, afterMark) {
		return fmt.Errorf("the id has %q in it, which is how an entry names its predecessor; choose another", afterMark)
	}
	return checkID(id, MaxOwnID)
}

func checkID(id string, limit int) error {
	switch {
	case id == "":
		return fmt.Errorf("the id is empty; give 1 to %d bytes of text", limit)
	case len(id) > limit:
		return fmt.Errorf("the id has %d bytes and the limit is %d; choose a shorter one", len(id), limit)
	case !utf8.ValidString(id):
		return errors.New("the id is not UTF-8; convert it, or choose another")
	}
	for _, r := range id {
		if unicode.IsControl(r) {
			return fmt.Errorf("the id %q has the control character %U; remove it", id, r)
		}
	}
	return nil
}
