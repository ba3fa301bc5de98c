package identity

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func keyPEM(secret any) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: pemPrivateKey, Bytes: must(x509.MarshalPKCS8PrivateKey(secret))}))
}

func TestSaveAndLoad(t *testing.T) {
	path := filepath.Join(t.TempDir(), "node.key")
	if _, err := Load(path); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("loading a missing key: %v", err)
	}
	key := must(Generate())
	if err := key.Save(path); err != nil {
		t.Fatal(err)
	}
	if mode := must(os.Stat(path)).Mode().Perm(); mode != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("mode is %o", mode)
	}
	if err := must(Generate()).Save(path); !errors.Is(err, fs.ErrExist) {
		t.Errorf("saving over a key: %v", err)
	}
	loaded := must(Load(path))
	if loaded.Public() != key.Public() || !bytes.Equal(loaded.CertificatePEM(), key.CertificatePEM()) {
		t.Error("the loaded key or its certificate differs")
	}
	if _, err := tls.X509KeyPair(key.CertificatePEM(), must(os.ReadFile(path))); err != nil {
		t.Errorf("other tools cannot use the pair: %v", err)
	}
}

func TestWrongKeyFiles(t *testing.T) {
	key := must(Generate())
	good := keyPEM(key.secret)
	for _, tc := range []struct{ text, want string }{
		{"", "no whole"},
		{good[:60], "cut short"},
		{string(key.CertificatePEM()), "not a private key"},
		{good + good, "more than one"},
		{strings.ReplaceAll(good, "PRIVATE", "OPENSSH PRIVATE"), "PKCS #8"},
		{strings.Replace(good, "MC4C", "AAAA", 1), "damaged"},
		{keyPEM(must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))), "not Ed25519"},
	} {
		if _, err := parsePrivateKey(tc.text); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("got %v, want %q", err, tc.want)
		}
	}
}

func TestPrintingHidesTheSecret(t *testing.T) {
	key := must(Generate())
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		if got := fmt.Sprintf(verb, key); got != "private key of "+key.Public().String() {
			t.Errorf("%s prints %s", verb, got)
		}
	}
}

func TestPublicKeyText(t *testing.T) {
	key := must(Generate())
	text := string(must(key.Public().MarshalText()))
	for _, good := range []string{text, "\ufeff " + text + "\r\n", text[:len(text)-1], "Ed25519: " + text[8:]} {
		var got PublicKey
		if err := got.UnmarshalText([]byte(good)); err != nil || got != key.Public() {
			t.Errorf("%q: got %s, %v", good, got, err)
		}
	}
	for _, bad := range []string{"", text[8:], text[:40], text + "AAAA", "rsa:" + text[8:], PublicKey{}.String()} {
		if got, err := ParsePublicKey(bad); err == nil {
			t.Errorf("%q was read as %s", bad, got)
		}
	}
	if _, err := ParsePublicKey(keyPEM(key.secret)); err == nil || strings.Contains(err.Error(), "MC4C") {
		t.Errorf("a private key must be refused without being echoed: %v", err)
	}
}
