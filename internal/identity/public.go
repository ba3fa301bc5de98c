// Package identity holds the Ed25519 keys of nodes and clients, and the mutual
// TLS 1.3 that is pinned to them.
//
// A key is the whole identity. There is no authority, and a certificate's
// names and dates mean nothing. The caller must take the sender of a message
// from [PeerKey], never from the message.
package identity

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/cool-bft/cool/internal/config/textfile"
)

const publicPrefix = "ed25519:"

// PublicKey names a node or a client. Its text form is "ed25519:BASE64".
type PublicKey [ed25519.PublicKeySize]byte

// ParsePublicKey reads the text form of a key. It ignores spaces and missing
// padding.
func ParsePublicKey(text string) (PublicKey, error) {
	if strings.Contains(text, "PRIVATE KEY") {
		return PublicKey{}, errors.New(`this is a private key, which must stay secret; give its public half, which starts with "ed25519:"`)
	}
	compact := strings.ReplaceAll(textfile.Clean(text), " ", "")
	if strings.Contains(compact, "cool-keys-v") {
		return PublicKey{}, errors.New(`this is a whole line from coolctl keygen; give only the key after "client" in node.toml, and the one after "node" in cluster.toml`)
	}
	prefix, encoded, found := strings.Cut(compact, ":")
	if !found || !strings.EqualFold(prefix+":", publicPrefix) {
		return PublicKey{}, fmt.Errorf("%.60q is not a public key: it must start with %q", text, publicPrefix)
	}
	raw, err := base64.RawStdEncoding.Strict().DecodeString(strings.TrimRight(encoded, "="))
	if err != nil || len(raw) != ed25519.PublicKeySize {
		return PublicKey{}, fmt.Errorf("%.60q is not a public key: 44 characters of base64 must follow %q; copy it again", text, publicPrefix)
	}
	if PublicKey(raw).IsZero() {
		return PublicKey{}, errors.New("a public key of all zeros is a placeholder; make a real one with `coolctl keygen`")
	}
	return PublicKey(raw), nil
}

// IsZero reports whether k is unset.
func (k PublicKey) IsZero() bool { return k == PublicKey{} }

// String returns the text form of k.
func (k PublicKey) String() string {
	return publicPrefix + base64.StdEncoding.EncodeToString(k[:])
}

// MarshalText returns the text form of k.
func (k PublicKey) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText reads what [ParsePublicKey] reads.
func (k *PublicKey) UnmarshalText(text []byte) error {
	parsed, err := ParsePublicKey(string(text))
	if err != nil {
		return err
	}
	*k = parsed
	return nil
}
