package restore

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/backup"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
)

// An instance is described by its decided value, or by one of these.
const (
	pending     = "pending"
	noAgreement = "no agreement"
	expired     = "expired"
)

type instances map[names.ID]string

func named(name string) names.ID { return names.ID{Name: name} }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func targetOf(t *testing.T, node int) Target {
	disk := vfs.NewMem()
	check(t, disk.MkdirAll("/node", 0o700))
	return Target{Dir: "/node/data", Store: store.Options{FS: disk, Owner: store.Owner{Cluster: "c", Node: node, Members: 4, Faults: 1}}}
}

func (t Target) openStores(test *testing.T) (named, log *store.Store) {
	named, err := store.Open(t.Dir, t.Store)
	check(test, err)
	log, err = named.OpenLog()
	check(test, err)
	test.Cleanup(func() { check(test, errors.Join(log.Close(), named.Close())) })
	return named, log
}

// backupOf has the given instances, none of them finished, and a placement at the header's index.
func backupOf(t *testing.T, h backup.Header, have instances) File {
	ofNamed, ofLog := targetOf(t, h.Node).openStores(t)
	for _, id := range slices.SortedFunc(maps.Keys(have), names.ID.Compare) {
		s, r := ofNamed, store.Record{ID: id, State: coolcore.State{Input: coolcore.InputGiven}}
		if id.OfLog() {
			s = ofLog
		}
		b := s.NewBatch()
		switch text := have[id]; text {
		case expired:
			b.Expire(&r, 1)
		case noAgreement:
			r.State.Outcome = coolcore.NoAgreement
		default:
			value, err := s.Stage([]byte(text))
			check(t, err)
			if b.SetValue(&r, value); text != pending {
				r.State.Outcome = coolcore.Value
			}
		}
		b.Save(&r)
		check(t, b.Commit(true))
	}
	b := ofLog.NewBatch()
	b.SetPlacement(h.LogIndex+1, []byte("rests on an outcome that was not written"))
	check(t, b.Commit(true))

	first, second, err := store.NewImages(t.Context(), ofNamed, ofLog)
	check(t, err)
	defer first.Close()
	defer second.Close()
	var contents, file bytes.Buffer
	check(t, errors.Join(first.Copy(t.Context(), &contents), second.Copy(t.Context(), &contents)))
	h.Cluster, h.Contents = "c", int64(contents.Len())
	w, err := backup.NewWriter(&file, h)
	check(t, err)
	_, err = contents.WriteTo(w)
	check(t, errors.Join(err, w.Finish()))
	return File{fmt.Sprint("node", h.Node), bytes.NewReader(file.Bytes())}
}

// restored returns what a node has after a restore of the whole cluster.
func restored(t *testing.T, node int, files ...File) (instances, Joined) {
	target, have := targetOf(t, node), instances{}
	joined, err := target.Cluster(t.Context(), files)
	check(t, err)
	ofNamed, ofLog := target.openStores(t)
	for _, s := range []*store.Store{ofNamed, ofLog} {
		entries, _, err := s.List(names.ID{}, 100, false)
		check(t, err)
		for _, e := range entries {
			r, _, err := s.Get(e.ID)
			check(t, err)
			switch {
			case !r.Finished:
				have[e.ID] = "unfinished"
			case e.Expired:
				have[e.ID] = expired
			case e.Outcome == coolcore.NoAgreement:
				have[e.ID] = noAgreement
			default:
				value, err := s.ReadValue(r)
				check(t, err)
				have[e.ID] = string(value)
			}
			if node == 4 && r.State.Input != coolcore.InputAwaited {
				t.Errorf("node 4 has no backup, and takes another's input in %v for its own", e.ID)
			}
		}
	}
	if placement, err := ofLog.Placement(1); placement != nil || err != nil {
		t.Errorf("node %d keeps a placement that %s: %v", node, placement, err)
	}
	return have, joined
}

func TestEveryNodeGetsEveryOutcomeAndNothingElse(t *testing.T) {
	large := strings.Repeat("large", 20_000)
	want := instances{
		named("all"): "a", named("first only"): large, named("last only"): "", named("pending at one"): "p",
		named("failed"): noAgreement, named("deleted at one"): expired, named("deleted only"): expired,
		names.Batch(1, 1): "b", names.Batch(2, 1): "c", names.Batch(2, 2): "d",
	}
	files := []File{
		backupOf(t, backup.Header{Node: 1, LogIndex: 1}, instances{
			named("all"): "a", named("first only"): large, named("pending at one"): pending, named("open"): pending, named("deleted at one"): "x",
			names.Batch(1, 1): "b", names.Batch(2, 2): "d",
		}),
		backupOf(t, backup.Header{Node: 2, LogIndex: 2}, instances{
			named("all"): "a", named("pending at one"): "p", named("failed"): noAgreement, named("open"): pending,
			names.Batch(1, 1): "b", names.Batch(2, 1): "c", names.Batch(2, 2): pending, names.Batch(3, 2): pending,
			names.Part(7, 0): "the head of a checkpoint that it was fetching",
		}),
		backupOf(t, backup.Header{Node: 3, LogIndex: 900, LogGap: true}, instances{
			named("all"): "a", named("last only"): "", named("deleted at one"): expired, named("deleted only"): expired,
			names.Batch(800, 1): "after rounds that no backup has",
		}),
	}
	sets := map[string]bool{}
	for node := 1; node <= 4; node++ {
		files = append(files[1:], files[0])
		got, joined := restored(t, node, files...)
		if diff := cmp.Diff(want, got); diff != "" || joined.Outcomes != 7 || joined.Log.Node != 2 {
			t.Errorf("node %d gets %+v, and (-want +got):\n%s", node, joined, diff)
		}
		sets[joined.Set] = true
	}
	if _, fewer := restored(t, 1, files[1:]...); len(sets) != 1 || sets[fewer.Set] {
		t.Errorf("the same files make the sets %v, and fewer make %s", sets, fewer.Set)
	}
}

func TestBackupsThatContradictEachOtherAreRefused(t *testing.T) {
	first := backupOf(t, backup.Header{Node: 1}, instances{named("x"): "a", names.Batch(1, 1): "a"})
	for _, c := range []struct {
		want string
		node int
		have instances
	}{
		{"different outcomes", 2, instances{named("x"): "b"}},
		{"different outcomes", 2, instances{named("x"): noAgreement}},
		{"different outcomes for round 1", 2, instances{names.Batch(1, 1): "b"}},
		{"both backups of node 1", 1, nil},
	} {
		target := targetOf(t, 1)
		_, err := target.Cluster(t.Context(), []File{first, backupOf(t, backup.Header{Node: c.node}, c.have)})
		if left, _ := target.Store.FS.List("/node"); err == nil || !strings.Contains(err.Error(), c.want) || len(left) > 0 {
			t.Errorf("%v gives %v, and leaves %q", c.have, err, left)
		}
	}
}
