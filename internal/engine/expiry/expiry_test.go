package expiry

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
)

const members = 4

var (
	tuning = Tuning{Page: 3, Window: 4, Pause: time.Millisecond, Interval: 10 * time.Millisecond, Retry: time.Second, MaxRetry: 4 * time.Second}
	epoch  = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
)

// node is a list of outcomes under a schedule.
type node struct {
	*Schedule
	t        *testing.T
	claims   int
	now      time.Duration
	outcomes []Outcome
	decided  map[names.ID]time.Time
	stored   []byte
	failure  error

	deleted, announced, inquired []string
	lookups                      int
}

func newNode(t *testing.T, claims int, policy config.Retention) *node {
	n := &node{t: t, claims: claims, decided: map[names.ID]time.Time{}}
	n.start(policy)
	return n
}

func (n *node) start(policy config.Retention) {
	progress, err := DecodeProgress(n.stored, members)
	if err != nil {
		n.t.Fatal(err)
	}
	n.Schedule = NewSchedule(tuning, (*surroundings)(n), n.claims, progress)
	n.Retain(policy, 0)
}

func (n *node) decide(leader, size int, list string) {
	for name := range strings.FieldsSeq(list) {
		id := names.ID{Name: name, Leader: leader}
		n.outcomes, n.decided[id] = append(n.outcomes, Outcome{id, true, size}), epoch.Add(n.now)
	}
}

// run passes time, and steps only when the schedule asks for it.
func (n *node) run(d time.Duration) {
	end := n.now + d
	for steps := 0; n.NextAt() <= end; steps++ {
		if steps > 10_000 {
			n.t.Fatal("the schedule never rests")
		}
		n.now = max(n.now, n.NextAt())
		n.Advance(n.now, epoch.Add(n.now))
		if data := n.Changes(); data != nil {
			n.stored = data
			n.Committed()
		}
	}
	n.now = end
}

func (n *node) wantDeleted(want string) {
	n.t.Helper()
	if got := strings.Join(slices.Sorted(slices.Values(n.deleted)), " "); got != want {
		n.t.Fatalf("deleted %q, want %q", got, want)
	}
}

type surroundings node

func (n *surroundings) Outcomes() uint64            { return uint64(len(n.outcomes)) }
func (*surroundings) Claimed(names.ID) []int        { return nil }
func (n *surroundings) Announce(id names.ID, _ int) { n.announced = append(n.announced, id.Name) }
func (n *surroundings) Inquire(id names.ID)         { n.inquired = append(n.inquired, id.Name) }

func (n *surroundings) Listed(after uint64, limit int) ([]Outcome, error) {
	return n.outcomes[after:min(int(after)+limit, len(n.outcomes))], nil
}

func (n *surroundings) Kept(id names.ID) (time.Time, bool, error) {
	n.lookups++
	return n.decided[id], !slices.Contains(n.deleted, id.Name), n.failure
}

func (n *surroundings) Delete(id names.ID) bool {
	at := slices.IndexFunc(n.outcomes, func(o Outcome) bool { return o.ID == id })
	n.deleted = append(n.deleted, id.Name)
	n.Freed(id, uint64(at+1), n.outcomes[at].Size)
	return true
}

func TestWithoutARetentionNothingIsDoneOrStored(t *testing.T) {
	n := newNode(t, 0, config.Retention{})
	n.decide(0, 100, "a b")
	if n.run(time.Hour); n.NextAt() != coolcore.Never || n.stored != nil || n.lookups > 0 {
		t.Fatalf("it wakes at %v, stored %q and looked up %d values", n.NextAt(), n.stored, n.lookups)
	}
}

func TestValuesGoAtTheirAgeOnAQuietNode(t *testing.T) {
	n := newNode(t, 0, config.Retention{Age: time.Hour})
	n.decide(0, 0, "a")
	n.decide(2, 10, "b")
	n.run(time.Minute)
	n.decide(0, 10, "c")
	n.run(59*time.Minute - time.Millisecond)
	n.wantDeleted("")
	n.run(time.Second)
	n.wantDeleted("a b")
	n.run(time.Minute)
	if n.wantDeleted("a b c"); n.NextAt() != coolcore.Never {
		t.Fatalf("with nothing left it wakes at %v", n.NextAt())
	}
}

func TestTheOldestValuesGoUntilTheRestFit(t *testing.T) {
	n := newNode(t, 0, config.Retention{Size: 80})
	for _, name := range strings.Fields("a b c d e f") {
		n.decide(0, 10, name+"0")
		n.decide(1, 10, name+"1")
	}
	n.run(time.Second)
	if n.wantDeleted("a0 a1 b0 b1"); n.Load() != (Load{KeptBytes: 80, Expired: 4}) {
		t.Fatalf("%+v", n.Load())
	}
	n.Retain(config.Retention{Size: 80}, 10)
	n.run(time.Second)
	n.wantDeleted("a0 a1 b0 b1 c0")
}

func TestTheLogTakesAtMostHalf(t *testing.T) {
	n := newNode(t, 0, config.Retention{Size: 40})
	n.decide(0, 10, "a b c d")
	n.Retain(config.Retention{Size: 40}, 1000)
	n.run(time.Second)
	n.wantDeleted("a b")
}

func TestALeaderPushesOutOnlyWhatIsBeyondTheOthersShares(t *testing.T) {
	n := newNode(t, 0, config.Retention{Size: 80})
	n.decide(0, 10, "a b c d e")
	n.decide(2, 10, "f g")
	n.decide(1, 20, "u v w x y z")
	n.run(time.Second)
	n.wantDeleted("a f u v w x y")
}

func TestTheLatestValueStaysWhateverItsSize(t *testing.T) {
	n := newNode(t, 0, config.Retention{Size: 10})
	n.decide(0, 100, "a b")
	n.run(time.Hour)
	n.wantDeleted("a")
	n.decide(0, 1, "c")
	n.run(time.Second)
	n.wantDeleted("a b")
}

func TestADueValueWaitsForTheClaimsAndHoldsUpNoOther(t *testing.T) {
	n, a, b := newNode(t, 2, config.Retention{Age: time.Second}), names.ID{Name: "a"}, names.ID{Name: "b"}
	n.decide(0, 10, "a b")
	n.run(1500 * time.Millisecond)
	n.Claimed(2, a)
	n.Claimed(2, a)
	n.Claimed(2, b)
	n.Claimed(3, b)
	n.run(time.Minute)
	n.wantDeleted("b")
	var asked []int
	n.Asking(a, members, func(member, _ int) { asked = append(asked, member) })
	if !slices.Equal(asked, []int{1, 3, 4}) || slices.Contains(n.inquired, "b") || n.Load().Overdue != 1 {
		t.Fatalf("it asks %v after the inquiries %q, with %+v", asked, n.inquired, n.Load())
	}

	n.announced = nil
	n.start(config.Retention{Age: time.Second})
	if n.run(time.Second); !slices.Equal(n.announced, []string{"a"}) || n.Load().KeptBytes != 10 {
		t.Fatalf("after a restart it announces %q, with %+v", n.announced, n.Load())
	}
}

func TestAFullWindowDoesNotHoldBackThePromise(t *testing.T) {
	n := newNode(t, 2, config.Retention{Age: time.Second})
	n.decide(0, 10, "a b c d e f g h i")
	if n.run(time.Minute); !n.Promised(names.ID{Name: "i"}, 9) || len(n.announced) != tuning.Window {
		t.Fatalf("it has announced %q, and not promised the last", n.announced)
	}
}

func TestAnAccountThatIsOverdueHoldsUpNoOther(t *testing.T) {
	n := newNode(t, 1, config.Retention{Age: time.Second})
	n.decide(1, 10, "a b c d e f")
	n.run(1500 * time.Millisecond)
	n.decide(0, 10, "z")
	n.run(time.Minute)
	n.Claimed(2, names.ID{Name: "z"})
	n.run(time.Second)
	n.wantDeleted("z")
}

func TestAMemberThatIsBehindAsksAtOnce(t *testing.T) {
	n := newNode(t, 1, config.Retention{Age: time.Second})
	n.decide(0, 10, "a b c d e")
	n.run(1500 * time.Millisecond)
	n.Claimed(2, names.ID{Name: "a"})
	if n.run(2 * tuning.Interval); !slices.Contains(n.inquired, "e") || slices.Contains(n.inquired, "b") {
		t.Fatalf("it has asked about %q", n.inquired)
	}
}

func TestALongerRetentionKeepsTheValueAndThePromise(t *testing.T) {
	n, a := newNode(t, 1, config.Retention{Age: time.Second}), names.ID{Name: "a"}
	n.decide(0, 10, "a")
	n.run(2 * time.Second)
	n.Claimed(2, a)
	n.Retain(config.Retention{Age: time.Hour}, 0)
	n.run(time.Minute)
	n.start(config.Retention{})
	if n.wantDeleted(""); !n.Promised(a, 1) || n.Promised(a, 2) {
		t.Fatal("the promise has changed")
	}
}

func TestARestartDoesNotReadWhatHasGone(t *testing.T) {
	policy := config.Retention{Size: 80}
	n := newNode(t, 0, policy)
	n.decide(1, 10, "early")
	for i := range 100 {
		n.decide(0, 10, fmt.Sprint(i))
	}
	n.run(time.Minute)
	n.lookups = 0
	n.start(policy)
	if n.run(time.Minute); len(n.deleted) != 93 || n.lookups > 2+tuning.Window {
		t.Fatalf("it has deleted %d values, and looked up %d since its start", len(n.deleted), n.lookups)
	}
}

func TestAFailedReadIsRepeated(t *testing.T) {
	n := newNode(t, 0, config.Retention{Age: time.Second})
	n.decide(0, 10, "a")
	n.failure = errors.New("the disk fails")
	n.run(time.Minute)
	n.wantDeleted("")
	n.failure = nil
	n.run(2 * time.Second)
	n.wantDeleted("a")
}

func TestStoredProgress(t *testing.T) {
	sample := []byte{1, 0xac, 2, 7, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10}
	p, err := DecodeProgress(sample, 1)
	if want := []Account{{1, 2, 3, 4, 5}, {6, 7, 8, 9, 10}}; err != nil || p.Counted != 300 || p.Expired != 7 || !slices.Equal(p.Accounts, want) {
		t.Fatalf("%+v, %v", p, err)
	}
	if got := p.Encode(); !slices.Equal(got, sample) {
		t.Fatalf("it is written as %v", got)
	}
	for _, bad := range [][]byte{sample[:len(sample)-1], append(slices.Clone(sample), 0), append([]byte{2}, sample[1:]...)} {
		if _, err := DecodeProgress(bad, 1); err == nil {
			t.Errorf("%v is accepted", bad)
		}
	}
}

func TestWhenExpiryIsBelieved(t *testing.T) {
	due, deleted := Claim{Size: 5}, Claim{Size: 5, Deleted: true}
	for name, test := range map[string]struct {
		claims        []Claim
		atOnce, later bool
	}{
		"t have deleted it":              {[]Claim{deleted, deleted}, false, false},
		"t+1 have":                       {[]Claim{deleted, deleted, deleted}, true, true},
		"one has, and it is due at t":    {[]Claim{due, deleted, due}, false, true},
		"it is due at all, and all keep": {[]Claim{due, due, due, due, due}, false, false},
		"the sizes differ":               {[]Claim{deleted, deleted, {Size: 6, Deleted: true}}, false, false},
	} {
		c, id := NewClaims(7, 2, 4), names.ID{Name: "a"}
		for i, claim := range test.claims {
			c.Add(i+1, id, ClaimOf(claim.Message()))
			c.Add(i+1, id, claim)
		}
		if atOnce, later := c.Believed(time.Hour, id, 5, time.Second), c.Believed(time.Hour+time.Second, id, 5, time.Second); atOnce != test.atOnce || later != test.later {
			t.Errorf("%s: believed at once %v, and later %v", name, atOnce, later)
		}
	}
}

func TestAMemberPushesOutOnlyItsOwnClaims(t *testing.T) {
	c, id := NewClaims(members, 1, 4), names.ID{Name: "a"}
	c.Add(1, id, Claim{})
	c.Add(2, id, Claim{})
	for i := range 100 {
		c.Add(2, names.ID{Name: fmt.Sprint(i)}, Claim{})
	}
	if got := c.Members(id); !slices.Equal(got, []int{1}) || c.Len() != 5 {
		t.Fatalf("%v have claimed it, among %d values", got, c.Len())
	}
}
