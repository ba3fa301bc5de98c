package client

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

// beginAt gives the members their first indexes, in the order of their numbers.
func (f *fakeCluster) beginAt(firsts ...uint64) {
	f.script(func(m *fakeMember) { m.first = firsts[m.local.ID-1] })
}

func wantExpired(t *testing.T, err error, want ExpiredError) {
	t.Helper()
	if got, ok := errors.AsType[*ExpiredError](err); !ok || *got != want || !errors.Is(err, ErrExpired) {
		t.Fatalf("got %v, want %v", err, &want)
	}
}

func TestAReaderIsToldWhereItCanGoOn(t *testing.T) {
	for _, c := range []struct {
		first   behaviour // of node 1
		claimed uint64    // by node 1
		want    uint64
	}{
		{honest, 20, 20}, {dead, 0, 20}, {hanging, 0, 20}, {lying, 1, 20}, {lying, 7, 20}, {lying, math.MaxUint64, 30},
	} {
		t.Run(fmt.Sprint(c.first, c.claimed), func(t *testing.T) {
			t.Parallel()
			f := newFakes(t, 4, c.first)
			f.fill(50)
			f.beginAt(c.claimed, 10, 20, 30)
			for _, options := range []LogOptions{{}, {From: 6, Limit: 1, Follow: true}} {
				got, err := f.read(options)
				if wantExpired(t, err, ExpiredError{Index: max(options.From, 1), First: c.want}); got != nil {
					t.Errorf("got %q", got)
				}
			}
			if c.first == hanging { // which might be an honest member that has the entry
				f.expect(Expired)
				_, err := f.read(LogOptions{From: 15})
				wantExpired(t, err, ExpiredError{Index: 15, First: 20})
			}
			// What t+1 honest members have can be read, also below the index that was given.
			f.expect(Value)
			if got, err := f.read(LogOptions{From: 20}); err != nil || !slices.Equal(got, numbered(50)[19:]) {
				t.Errorf("got %q and %v", got, err)
			}
		})
	}
}

func TestTMembersCannotMakeEntriesExpire(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 7, lying, lying, dead, dead)
	f.fill(20)
	f.beginAt(15, 15, 0, 0, 0, 0, 0)
	f.expect(Expired)
	got, err := f.read(LogOptions{Follow: true, Limit: 20, Skipped: func(first uint64) { t.Error("skipped to", first) }})
	if err != nil || !slices.Equal(got, numbered(20)) {
		t.Errorf("got %q and %v", got, err)
	}
	_, err = f.read(LogOptions{Node: 1, Follow: true})
	wantExpired(t, err, ExpiredError{Index: 1, First: 15, Node: 1})
}

func TestAMemberIsReadAgainFromWhereItsCopyBegins(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, dead)
	f.fill(30)
	f.beginAt(0, 1, 1, 15)
	f.script(func(m *fakeMember) { m.behind = 10 }, 2)
	if got, err := f.read(LogOptions{Follow: true, Limit: 30}); err != nil || !slices.Equal(got, numbered(30)) {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestAFollowerMayBeginLateButIsNeverSkippedAhead(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, hanging)
	f.fill(10)
	f.beginAt(0, 8, 8, 8)
	var skips, indexes []uint64
	var last error
	for e, err := range f.client.Log(clustertest.Context(t), LogOptions{Follow: true, Skipped: func(first uint64) { skips = append(skips, first) }}) {
		if last = err; err == nil {
			indexes = append(indexes, e.Index)
		}
		if e.Index == 10 {
			f.beginAt(0, 13, 13, 13)
			f.fill(10)
		}
	}
	if wantExpired(t, last, ExpiredError{Index: 11, First: 13}); !slices.Equal(skips, []uint64{8}) || !slices.Equal(indexes, []uint64{8, 9, 10}) {
		t.Errorf("skipped to %v, and got %v", skips, indexes)
	}
}
