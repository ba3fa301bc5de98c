package identity

import (
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"fmt"
)

// RefusedError ends a handshake in which the other end showed the wrong key.
// It had not yet proved that it holds Key, so Key is only a claim.
type RefusedError struct {
	Key  PublicKey // the key shown
	Want PublicKey // the key that a client expected; zero on a server
}

func (e *RefusedError) Error() string {
	if e.Want.IsZero() {
		return fmt.Sprintf("key %s is not admitted; a node's key belongs in cluster.toml, a client's under clients in node.toml", e.Key)
	}
	return fmt.Sprintf("refused key %s: expected %s at this address; check the address, and that cluster.toml is the same at both ends", e.Key, e.Want)
}

// ServerTLS returns the configuration of a server that is key, and accepts the
// keys for which admit is true.
//
// admit runs concurrently, and before the client has proved that it holds the
// key: it must only look the key up.
func ServerTLS(key *PrivateKey, admit func(PublicKey) bool) *tls.Config {
	config := pinned(key, func(peer PublicKey) error {
		if !admit(peer) {
			return &RefusedError{Key: peer}
		}
		return nil
	})
	config.ClientAuth = tls.RequireAnyClientCert
	return config
}

// ClientTLS returns the configuration of a client that is key, and talks only
// to the holder of want.
//
// In TLS 1.3 a client's handshake ends before the server judges it, so a
// refused client sees "bad certificate" at its first read.
func ClientTLS(key *PrivateKey, want PublicKey) *tls.Config {
	config := pinned(key, func(peer PublicKey) error {
		if peer != want {
			return &RefusedError{Key: peer, Want: want}
		}
		return nil
	})
	// This skips chains, names and dates, which the pin replaces. The
	// handshake still checks the server's signature against its key.
	config.InsecureSkipVerify = true
	config.NextProtos = []string{"h2", expecting(want)}
	return config
}

func pinned(key *PrivateKey, check func(PublicKey) error) *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{key.forTLS()},
		// Every connection proves its key afresh.
		SessionTicketsDisabled: true,
		// Unlike VerifyPeerCertificate, this runs on a resumed session too,
		// should a caller turn tickets on.
		VerifyConnection: func(state tls.ConnectionState) error {
			peer, err := PeerKey(state)
			if err != nil {
				return err
			}
			return check(peer)
		},
	}
}

func (k *PrivateKey) forTLS() tls.Certificate {
	return tls.Certificate{Certificate: [][]byte{k.certificate}, PrivateKey: k.secret}
}

// PeerKey returns the key of the other end of a connection.
func PeerKey(state tls.ConnectionState) (PublicKey, error) {
	if len(state.PeerCertificates) == 0 {
		return PublicKey{}, errors.New("the other end showed no certificate")
	}
	// The handshake proves possession of the first certificate's key only.
	leaf := state.PeerCertificates[0]
	key, ok := leaf.PublicKey.(ed25519.PublicKey)
	if !ok || len(key) != ed25519.PublicKeySize {
		return PublicKey{}, fmt.Errorf("refused a key of type %s: it must be Ed25519", leaf.PublicKeyAlgorithm)
	}
	if PublicKey(key).IsZero() {
		// Anyone can sign for it, and it would equal a key left unset.
		return PublicKey{}, errors.New("refused a key of all zeros")
	}
	return PublicKey(key), nil
}
