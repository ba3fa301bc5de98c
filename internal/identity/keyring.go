package identity

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"slices"
)

// Keyring is the keys that a node can prove. It has a previous one while its key is
// being replaced, for those who still expect that.
type Keyring struct {
	Current  *PrivateKey
	Previous *PrivateKey // or nil
}

// Find returns the private half of key, or nil.
func (r Keyring) Find(key PublicKey) *PrivateKey {
	for _, held := range []*PrivateKey{r.Current, r.Previous} {
		if held != nil && held.public == key {
			return held
		}
	}
	return nil
}

// expectedBy returns the key to show to a caller. One that names none is older than the change.
func (r Keyring) expectedBy(hello *tls.ClientHelloInfo) *PrivateKey {
	if r.Previous == nil || slices.Contains(hello.SupportedProtos, expecting(r.Current.public)) {
		return r.Current
	}
	return r.Previous
}

// expecting is how a caller names the key that it expects, in its list of protocols (ALPN).
// The list is not encrypted, so it has only a short digest.
func expecting(key PublicKey) string {
	digest := sha256.Sum256(key[:])
	return "cool-key/" + hex.EncodeToString(digest[:8])
}

// ServerTLS is [ServerTLS] for a server that proves whichever key each caller expects. It
// tells shown which.
func (r Keyring) ServerTLS(admit func(PublicKey) bool, shown func(PublicKey)) *tls.Config {
	config := ServerTLS(r.Current, admit)
	config.Certificates = nil
	config.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		key := r.expectedBy(hello)
		shown(key.public)
		return new(key.forTLS()), nil
	}
	return config
}
