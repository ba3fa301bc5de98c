package identity

import (
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"testing"
	"time"
)

// end is what one side made of a connection.
type end struct {
	state tls.ConnectionState
	err   error
}

// connect exchanges a byte over loopback, which also delivers any ticket.
func connect(t *testing.T, serverConfig, clientConfig *tls.Config) (server, client end) {
	t.Helper()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	dialed := tls.Client(must(net.Dial("tcp", listener.Addr().String())), clientConfig)
	accepted := tls.Server(must(listener.Accept()), serverConfig)
	defer accepted.Close()
	done := make(chan end)
	go func() {
		_, err := accepted.Write([]byte{1})
		done <- end{accepted.ConnectionState(), err}
	}()
	_, err := dialed.Read(make([]byte, 1))
	client = end{dialed.ConnectionState(), err}
	dialed.Close()
	return <-done, client
}

func only(key *PrivateKey) func(PublicKey) bool {
	return func(k PublicKey) bool { return k == key.Public() }
}

func wantRefused(t *testing.T, err error, key *PrivateKey) {
	t.Helper()
	refused, ok := errors.AsType[*RefusedError](err)
	if !ok || refused.Key != key.Public() || !strings.Contains(err.Error(), key.Public().String()) {
		t.Errorf("got %v, want a refusal of %s", err, key.Public())
	}
}

func TestEachEndLearnsTheOtherWhateverTheClockAndName(t *testing.T) {
	a, b := must(Generate()), must(Generate())
	for _, year := range []int{1960, 2030, 12000} {
		serverConfig, clientConfig := ServerTLS(a, only(b)), ClientTLS(b, a.Public())
		serverConfig.Time = func() time.Time { return time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC) }
		clientConfig.Time, clientConfig.ServerName = serverConfig.Time, "anything.example"
		server, client := connect(t, serverConfig, clientConfig)
		if err := errors.Join(server.err, client.err); err != nil {
			t.Fatal(err)
		}
		if must(PeerKey(server.state)) != b.Public() || must(PeerKey(client.state)) != a.Public() {
			t.Error("wrong peer key")
		}
	}
}

func TestWrongKeysAreRefusedByName(t *testing.T) {
	a, b, stranger := must(Generate()), must(Generate()), must(Generate())
	server, client := connect(t, ServerTLS(a, only(b)), ClientTLS(stranger, a.Public()))
	wantRefused(t, server.err, stranger)
	if client.err == nil {
		t.Error("the refused client got data")
	}
	_, client = connect(t, ServerTLS(stranger, only(b)), ClientTLS(b, a.Public()))
	wantRefused(t, client.err, stranger)
}

func TestMisconfiguredClientsAreRefused(t *testing.T) {
	a, b, stranger := must(Generate()), must(Generate()), must(Generate())
	for name, spoil := range map[string]func(*tls.Config){
		"no certificate":           func(c *tls.Config) { c.Certificates = nil },
		"TLS 1.2":                  func(c *tls.Config) { c.MinVersion, c.MaxVersion = tls.VersionTLS12, tls.VersionTLS12 },
		"certificate, not its key": func(c *tls.Config) { c.Certificates[0].PrivateKey = stranger.secret },
		"admitted key second in the chain": func(c *tls.Config) {
			c.Certificates = []tls.Certificate{{Certificate: [][]byte{stranger.certificate, b.certificate}, PrivateKey: stranger.secret}}
		},
	} {
		config := ClientTLS(b, a.Public())
		spoil(config)
		if server, _ := connect(t, ServerTLS(a, only(b)), config); server.err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestServerMustHoldTheKeyOfItsCertificate(t *testing.T) {
	a, b := must(Generate()), must(Generate())
	config := ServerTLS(a, only(b))
	config.Certificates[0].PrivateKey = must(Generate()).secret
	if _, client := connect(t, config, ClientTLS(b, a.Public())); client.err == nil {
		t.Error("accepted")
	}
}

func TestResumptionDoesNotBypassTheCheck(t *testing.T) {
	for _, tickets := range []bool{false, true} {
		a, b, admitted := must(Generate()), must(Generate()), true
		serverConfig, clientConfig := ServerTLS(a, func(PublicKey) bool { return admitted }), ClientTLS(b, a.Public())
		clientConfig.SessionTicketsDisabled = false
		clientConfig.ClientSessionCache, clientConfig.ServerName = tls.NewLRUClientSessionCache(1), "node"
		if tickets {
			serverConfig.SessionTicketsDisabled = false
		}
		connect(t, serverConfig, clientConfig)
		if server, _ := connect(t, serverConfig, clientConfig); server.err != nil || server.state.DidResume != tickets {
			t.Fatalf("tickets %t: resumed %t, %v", tickets, server.state.DidResume, server.err)
		}
		admitted = false
		server, _ := connect(t, serverConfig, clientConfig)
		wantRefused(t, server.err, b)
	}
}
