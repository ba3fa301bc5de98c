package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/cool-bft/cool/internal/entry"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

func numbered(count int) (values []string) {
	for i := range count {
		values = append(values, fmt.Sprint(i+1))
	}
	return values
}

func (f *fakeCluster) appendAll(values []string, options ...Option) (results []Appended) {
	f.t.Helper()
	ctx, p := clustertest.Context(f.t), must(f.client.NewAppender(options...))
	go func() {
		defer p.Finish()
		var reused []byte
		for _, value := range values {
			if reused = append(reused[:0], value...); p.Add(ctx, reused) != nil {
				return
			}
		}
	}()
	for {
		got, err := p.Next(ctx)
		if errors.Is(err, io.EOF) {
			return results
		} else if err != nil {
			f.t.Fatal(err)
		}
		results = append(results, got)
	}
}

func TestAnAppenderKeepsItsOrderDespiteFaults(t *testing.T) {
	withFaults(t, func(t *testing.T, f *fakeCluster) {
		f.client.appends.carriers.current = 1
		values := numbered(200)
		results := f.appendAll(values, Window(32, 1<<20))
		if !slices.Equal(f.logged(), values) || len(results) != 200 || !slices.IsSortedFunc(results, func(a, b Appended) int { return int(a.Index - b.Index) }) {
			t.Errorf("got %d results, and the log is %q", len(results), f.logged())
		}
	})
}

func TestAnAppenderKeepsItsOrderWhenEntriesAreRefused(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	f.script(func(m *fakeMember) {
		m.answer = func(s *coolv1.Submission) *coolv1.AppendReceipt {
			if string(s.GetValue()) == "5" && m.appendCalls == 1 { // as if those after it filled the queue
				return refusalOf(codes.ResourceExhausted, "full")(s)
			}
			return nil
		}
	})
	if f.appendAll(numbered(20)); !slices.Equal(f.logged(), numbered(20)) {
		t.Errorf("the log is %q", f.logged())
	}
}

func TestARunThatIsRepeatedAppendsOnlyWhatIsMissing(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	f.change(func() { f.ordered.window = 64 })
	first := f.appendAll(numbered(50), ID("run"))
	f.client = f.open()
	second := f.appendAll(numbered(60), ID("run"), Window(1, 1))
	if !slices.Equal(f.logged(), numbered(60)) || second[49].ID != first[49].ID || !strings.HasPrefix(second[59].ID, "run.60~after~") {
		t.Errorf("the log is %q, and the last result %+v", f.logged(), second[59])
	}
}

func TestAPredecessorIsNamedOnlyWhileThatIsOfUse(t *testing.T) {
	t.Parallel()
	f, ctx := newFakes(t, 4), clustertest.Context(t)
	f.change(func() { f.ordered.window = 64 })
	named := func(p *Appender) bool {
		must(0, p.Add(ctx, nil))
		_, named := entry.Predecessor(must(p.Next(ctx)).ID)
		return named
	}
	grow := func(count int) {
		f.fill(count)
		end := uint64(len(f.logged()))
		f.eventually(func(a *appends) bool { return a.reached == end })
	}
	random, own, again := must(f.client.NewAppender()), must(f.client.NewAppender(ID("a"))), must(f.client.NewAppender(ID("a")))
	got := []bool{named(random), named(random), named(own), named(own), named(again)}
	grow(40)
	if got = append(got, named(own)); !slices.Equal(got, []bool{false, false, false, true, false, false}) {
		t.Errorf("got %v", got)
	}
	grow(40)
	if err := again.Add(ctx, nil); !errors.Is(err, ErrTooOld) {
		t.Errorf("got %v, though the entry could be a duplicate", err)
	}
}

func TestAnAppenderIsBoundedAndAccountsForEachEntryWhenItStops(t *testing.T) {
	for name, window := range map[string]Option{"entries": Window(3, 100), "bytes": Window(100, 7)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f, ctx := newFakes(t, 4), clustertest.Context(t)
			p := must(f.client.NewAppender(window))
			must(0, p.Add(ctx, []byte("aa")))
			f.eventually(func(a *appends) bool { return len(a.open) == 0 })
			f.halt(true)
			must(0, errors.Join(p.Add(ctx, []byte("bb")), p.Add(ctx, []byte("cc"))))
			f.wait(func() bool { return len(f.ordered.offered) == 2 })
			brief, cancel := context.WithTimeout(ctx, reviewEvery/10)
			defer cancel()
			if err := p.Add(brief, []byte("dd")); !errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("a full window gave %v", err)
			}
			if got, err := p.Next(brief); got.Index != 1 || err != nil {
				t.Errorf("got %+v and %v", got, err)
			}
			for range 2 {
				_, err := p.Next(brief)
				wantAppendError(t, err, context.DeadlineExceeded, true)
			}
			if _, err := p.Next(ctx); !errors.Is(err, io.EOF) || !errors.Is(p.Add(ctx, nil), ErrStopped) {
				t.Errorf("got %v, or the appender goes on", err)
			}
		})
	}
}
