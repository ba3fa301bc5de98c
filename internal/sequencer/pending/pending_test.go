package pending

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// member is member 1 of 4, with the real log's state.
type member struct {
	*Pool
	t        *testing.T
	state    *order.State
	now      Moment
	receipts []string
}

var patience = Patience{Rounds: 3, Brief: time.Millisecond, AllRounds: 8, Idle: time.Second}

func newMember(t *testing.T, limits Limits) *member {
	m := &member{t: t, state: order.NewState(order.NewRules(4, 1))}
	m.Pool = New(1, 4, limits, func(s *Submission, r Receipt) {
		if r.TooOld {
			m.receipts = append(m.receipts, fmt.Sprint(s.Owner, "?"))
		} else {
			m.receipts = append(m.receipts, fmt.Sprint(s.Owner, "@", r.Index))
		}
	})
	return m
}

var roomy = Limits{PerClient: 100, Bytes: 1000}

func submission(id string, carrier int) *Submission {
	name, _, _ := strings.Cut(id, "~")
	return &Submission{Owner: name, Digest: entry.DigestOf(id, nil), Item: order.Item{ID: id}, Carrier: carrier}
}

func (m *member) add(carrier int, ids ...string) (last *Submission) {
	m.t.Helper()
	for _, id := range ids {
		if last = submission(id, carrier); !m.Add(m.now, last, m.state) {
			m.t.Fatalf("no room for %q", id)
		}
	}
	return last
}

// round logs entries, with a window of two.
func (m *member) round(ids ...string) order.Round {
	b := order.Batch{Votes: order.Votes{Window: 2, Spacing: 1 << 40}}
	for _, id := range ids {
		b.Items = append(b.Items, order.Item{ID: id})
	}
	all := order.Outcome{Outcome: coolcore.Value, Value: b.Encode()}
	m.now = Moment{m.now.Time + time.Millisecond, m.now.Round + 1}
	return m.state.Order([]order.Outcome{{}, all, all, all, all})
}

func (m *member) log(ids ...string) { m.Ordered(new(m.round(ids...))) }

func (m *member) wantBatch(bytes, count int, want string) {
	m.t.Helper()
	m.TakeOver(m.now, 0, patience, func(carrier int) int { return carrier - 1 })
	var got []string
	for _, item := range m.Choose(m.state, bytes, count) {
		name, _, _ := strings.Cut(item.ID, "~")
		got = append(got, name)
	}
	if strings.Join(got, " ") != want {
		m.t.Fatalf("the batch after round %d is %q, want %q", m.now.Round, got, want)
	}
}

func (m *member) wantReceipts(want string) {
	m.t.Helper()
	if m.Applied(m.state.Index, new(order.Results)); strings.Join(m.receipts, " ") != want {
		m.t.Fatalf("the receipts are %q, want %q", m.receipts, want)
	}
	m.receipts = nil
}

func TestEntriesThatWereLeftOutComeFirstAgain(t *testing.T) {
	m := newMember(t, roomy)
	m.add(1, "a", "b", "a", "c")
	m.wantBatch(1000, 10, "a b c")
	m.add(1, "d")
	m.log()
	m.wantBatch(12, 10, "a b")
	m.wantBatch(0, 10, "a")
	m.log("b", "a")
	m.wantBatch(1000, 1, "c")
	m.wantReceipts("b@1 a@2 a@2")
}

func TestAnEntryIsCarriedOnlyAfterItsPredecessor(t *testing.T) {
	m := newMember(t, roomy)
	b := entry.After("b", entry.DigestOf("a", nil))
	m.add(1, b, entry.After("c", entry.DigestOf(b, nil)))
	m.wantBatch(1000, 10, "")
	if waiting, _ := m.Len(); m.Carries() || waiting != 0 {
		t.Errorf("%d entries seem to wait for a round", waiting)
	}
	m.log("a")
	m.wantBatch(1000, 10, "b c")
}

func TestAnotherCarriersEntriesAreTakenOverInTurn(t *testing.T) {
	m := newMember(t, roomy)
	m.add(2, "a", "b")
	m.add(3, "c")
	for _, want := range []string{"", "", "", "a b", "a b", "a b", "a b c"} {
		m.wantBatch(1000, 10, want)
		m.log()
	}

	m = newMember(t, roomy)
	m.add(2, "a")
	if again := m.TakeOver(m.now, time.Second, patience, func(int) int { return 1 }); again != 2*time.Second {
		t.Errorf("on an idle log it looks again at %v", again)
	}
	m.now.Time = time.Second
	m.wantBatch(1000, 10, "a")
}

func TestACarrierThatOnlyTricklesIsTakenOver(t *testing.T) {
	m := newMember(t, roomy)
	m.add(2, strings.Split("0123456789", "")...)
	for i := range 8 {
		m.now.Time += patience.Idle / 4
		m.wantBatch(1000, 10, "")
		m.log(fmt.Sprint(i))
	}
	m.wantBatch(1000, 10, "8 9")
}

func TestAnEntryThatMayHaveBeenForgottenIsNotCarried(t *testing.T) {
	m := newMember(t, roomy)
	m.add(1, "skipped", "found")
	m.round("x", "y", "found") // which this member does not see
	m.Skipped(0, m.state)
	m.add(1, "old", "y")
	fresh := submission("fresh", 1)
	fresh.Since = 1
	m.Add(m.now, fresh, m.state)
	m.wantBatch(1000, 10, "fresh")
	m.wantReceipts("skipped? old? y@2 found@3")
	m.log("old")
	m.wantReceipts("old@4")
}

func TestAFullPoolRefusesAndClientsThatLeaveFreeAll(t *testing.T) {
	m := newMember(t, Limits{PerClient: 2, Bytes: 5})
	m.add(2, "kept")
	other := submission("xy", 1)
	if other.Client = 1; m.Add(m.now, other, m.state) {
		t.Error("six bytes fit")
	}
	for i := range 1000 {
		s := submission(fmt.Sprint(i%10), 2)
		if s.Since = m.state.Index; !m.Add(m.now, s, m.state) || m.Add(m.now, &Submission{Digest: s.Digest}, m.state) {
			t.Fatal("a client has no room for two, or has room for three")
		}
		if i%2 == 0 {
			m.log(s.ID)
		}
		m.Remove(s)
		m.Remove(s)
	}
	if entries, bytes := m.Len(); entries != 1 || bytes != 4 || len(m.byDigest) != 1 || len(m.lines[2].slots)+len(m.placed) > 3*spare {
		t.Errorf("it holds %d entries, %d bytes, %d slots and %d placed", entries, bytes, len(m.lines[2].slots), len(m.placed))
	}
	m.wantReceipts("")
}
