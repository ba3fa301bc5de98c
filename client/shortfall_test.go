package client

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestAShortfallBeginsWithItsCommonestCause(t *testing.T) {
	var (
		refused  = failure(status.Error(codes.Unavailable, "dial tcp 127.0.0.1:1: connect: connection refused"))
		stranger = failure(status.Error(codes.Unavailable, "remote error: tls: bad certificate"))
		noHost   = failure(status.Error(codes.Unavailable, "Error while dialing: dial tcp: lookup a.example: no such host"))
		noDisk   = failure(status.Error(codes.Unavailable, "the store has failed"))
	)
	for _, c := range []struct {
		problems      map[int]error
		start, remedy string
		notAdmitted   bool
	}{
		{map[int]error{1: refused, 2: refused}, "too few (nodes 1, 2: connection refused)", "running there", false},
		{map[int]error{1: refused, 2: stranger, 3: stranger}, "nodes 2, 3: this client's key is not admitted", "", true},
		{map[int]error{1: stranger, 2: refused, 3: refused}, "too few (nodes 2, 3: connection refused; node 1: this", "running on nodes 2, 3", false},
		{map[int]error{1: noHost, 2: noHost}, "nodes 1, 2: its host name cannot be resolved", "", false},
		{map[int]error{1: noDisk, 2: noDisk}, "nodes 1, 2: the store has failed", "", false},
	} {
		err := shortfall("too few", c.problems)
		_, remedy, _ := strings.Cut(err.Error(), "check that coold is ")
		if !strings.HasPrefix(err.Error(), c.start) || !strings.HasPrefix(remedy, c.remedy) || (remedy == "") != (c.remedy == "") ||
			errors.Is(err, ErrNotAdmitted) != c.notAdmitted || !errors.Is(err, ErrUnavailable) {
			t.Errorf("got %q, want %+v", err, c)
		}
	}
}

func TestWaitsEndWhenTheKeyIsRevoked(t *testing.T) {
	t.Parallel()
	f, ctx := newFakes(t, 4), clustertest.Context(t)
	w := must(f.client.Watch(ctx, FromNow))
	defer w.Close()
	done := make(chan error)
	go func() { done <- errorOf(f.client.get(ctx, names.ID{Name: "x"}, settings{wait: true})) }()
	for _, m := range f.members {
		m.server.Stop()
		revoked := *m.local
		revoked.Clients = nil
		m.startWith(&revoked)
	}
	for _, err := range []error{<-done, errorOf(w.Next())} {
		if wantError(t, err, ErrNotAdmitted); errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("it waited until the end: %v", err)
		}
	}
}

// startWith starts the member again with other files.
func (m *fakeMember) startWith(local *config.LocalNode) {
	(&fakeMember{cluster: m.cluster, local: local, behaviour: honest}).start()
}

// The scripted members give no settings, like those of the first release.
func TestSymbolsOfAnotherCodeAreBlamedOnTheFile(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	f.decided("x", 1<<20)
	path := filepath.Join(f.dir, config.ClusterFileName)
	if err := os.WriteFile(path, []byte(strings.Replace(string(must(os.ReadFile(path))), `= "lean"`, `= "paper"`, 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	wantError(t, errorOf(f.open().Get(clustertest.Context(t), "x")), ErrRefused, "nodes 1-4: its answer does not fit this client's cluster.toml")
}

func TestADifferenceNeedsTheWordOfTPlusOneMembers(t *testing.T) {
	t.Parallel()
	for others, want := range []string{"", "", "id is "} {
		f := newFakes(t, 4, dead, dead)
		for _, m := range f.members[:others] {
			local, cluster := *m.local, *m.local.Cluster
			cluster.ID, local.Cluster = "other\x1b", &cluster
			m.startWith(&local)
		}
		f.members[2].server.Stop() // so that the others are all heard
		var got string
		for _, d := range f.client.Differences(clustertest.Context(t)) {
			got += d.String()
		}
		if (got == "") != (want == "") || !strings.HasPrefix(got, want) || strings.HasSuffix(got, `other\x1b at nodes 1, 2`) != (want != "") {
			t.Errorf("on the word of %d members: got %q", others, got)
		}
	}
}
