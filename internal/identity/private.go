package identity

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"strings"
	"time"

	"github.com/cool-bft/cool/internal/config/textfile"
)

const pemPrivateKey = "PRIVATE KEY"

// PrivateKey is a key with the self-signed certificate derived from it. It is
// safe for concurrent use. Make one with [Generate] or [Load].
type PrivateKey struct {
	secret      ed25519.PrivateKey
	public      PublicKey
	certificate []byte // DER
}

// Generate makes a new key.
func Generate() (*PrivateKey, error) {
	_, secret, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, fmt.Errorf("generate a key: %w", err)
	}
	return newPrivateKey(secret)
}

// newPrivateKey derives the certificate. Every field is fixed and Ed25519 is
// deterministic, so a key always has the same one.
func newPrivateKey(secret ed25519.PrivateKey) (*PrivateKey, error) {
	public := PublicKey(secret.Public().(ed25519.PublicKey))
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		Subject:      pkix.Name{CommonName: public.String()},
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC), // "no expiry" in RFC 5280
		KeyUsage:     x509.KeyUsageDigitalSignature,
		ExtKeyUsage:  []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, secret.Public(), secret)
	if err != nil {
		return nil, fmt.Errorf("derive the certificate of %s: %w", public, err)
	}
	return &PrivateKey{secret: secret, public: public, certificate: certificate}, nil
}

// Load reads a PKCS #8 PEM file. If there is none, the error matches
// [fs.ErrNotExist].
func Load(path string) (*PrivateKey, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	key, err := parsePrivateKey(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

func parsePrivateKey(text string) (*PrivateKey, error) {
	block, err := privateBlock(text)
	if err != nil {
		return nil, err
	}
	if block.Type != pemPrivateKey {
		return nil, fmt.Errorf("the PEM block is %q; it must be %q: an Ed25519 key in PKCS #8 with no passphrase", block.Type, pemPrivateKey)
	}
	parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	if err != nil {
		return nil, errors.New("the key is damaged or is not PKCS #8; restore the file from a copy")
	}
	secret, ok := parsed.(ed25519.PrivateKey)
	if !ok {
		return nil, fmt.Errorf("the key is a %T, not Ed25519; make one with `coolctl keygen`", parsed)
	}
	return newPrivateKey(secret)
}

// privateBlock finds the one private key in text, skipping certificates.
func privateBlock(text string) (*pem.Block, error) {
	var found *pem.Block
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if !strings.HasSuffix(block.Type, pemPrivateKey) {
			continue
		}
		if found != nil {
			return nil, errors.New("the file holds more than one private key; keep only one")
		}
		found = block
	}
	if found == nil {
		return nil, errors.New(`no whole "-----BEGIN PRIVATE KEY-----" block; the file is cut short or is not a private key; restore it from a copy`)
	}
	return found, nil
}

// PEM returns what [Load] reads, which is secret.
func (k *PrivateKey) PEM() ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(k.secret)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: pemPrivateKey, Bytes: der}), nil
}

// Save writes k durably to a new file that only its owner can read. If path
// exists, it is untouched and the error matches [fs.ErrExist].
func (k *PrivateKey) Save(path string) error {
	data, err := k.PEM()
	if err != nil {
		return fmt.Errorf("encode the key for %s: %w", path, err)
	}
	err = textfile.Create(path, data, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s: %w, and a key is never overwritten; choose another folder", path, fs.ErrExist)
	}
	return err
}

// Public returns the half of k that is shared.
func (k *PrivateKey) Public() PublicKey { return k.public }

// CertificatePEM returns k's certificate, for tools such as grpcurl.
func (k *PrivateKey) CertificatePEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: k.certificate})
}

// Format prints only the public half, whatever the verb, so that logging a
// configuration does not reveal the secret.
func (k *PrivateKey) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "private key of %s", k.public)
}
