package words

import (
	"strings"
	"testing"
)

func TestWords(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Nodes(nil), "no node"},
		{Nodes([]int{3}), "node 3"},
		{Nodes([]int{1, 2, 4, 5, 6, 9}), "nodes 1, 2, 4-6, 9"},
		{Printable(`Grüße "<b>" \ 世界 �`), `Grüße "<b>" \ 世界 �`},
		{Printable("\x1b[2J\r\n\u009b\u202e\x9b"), `\x1b[2J\r\n\u009b\u202e\x9b`},
		{Untrusted("a" + strings.Repeat("é", 1000)), "a" + strings.Repeat("é", 199) + "…"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
