package cli

import (
	"io"
	"log"
	"net"
	"net/netip"
	"strings"
	"testing"
)

func TestServeWarnsOfEveryAddressButLoopback(t *testing.T) {
	a := &app{out: newStream(io.Discard)}
	byDefault := a.serveCommand().Flags().Lookup("listen").DefValue
	for address, warns := range map[string]bool{byDefault: false, "[::1]:1": false, "[::]:1": true, "0.0.0.0:1": true, "192.0.2.1:1": true} {
		var said strings.Builder
		s := new(serving)
		s.options.Log = log.New(&said, "", 0)
		if a.sayServing(s, net.TCPAddrFromAddrPort(netip.MustParseAddrPort(address))); strings.Contains(said.String(), "warning") != warns {
			t.Errorf("for %s it says %q", address, &said)
		}
	}
}
