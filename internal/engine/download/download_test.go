package download_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/download"
	"github.com/cool-bft/cool/internal/names"
)

const silence = time.Second

// node is member 7 of 7, which needs four shares. It records its requests and results.
type node struct {
	*download.Scheduler
	t        *testing.T
	protocol *coolcore.Protocol
	now      time.Duration
	events   []string
	speakers []int
}

func newNode(t *testing.T, up ...int) *node {
	p, err := coolcore.New(coolcore.Config{Nodes: 7, Faults: 2, RoundTimeout: silence, InputWait: time.Minute, MaxValue: 100})
	if err != nil {
		t.Fatal(err)
	}
	n := &node{t: t, protocol: p}
	n.Scheduler = download.New(download.Config{
		Self: 7, Members: 7, Faults: 2, Pieces: p.K(), Bytes: 25, Running: 3, Queued: 4,
		Silence: silence, BytesPerSecond: 1 << 40, Distrust: time.Minute,
	}, n)
	for _, member := range up {
		n.LinkChanged(0, member, true)
	}
	return n
}

func id(name string) names.ID { return names.ID{Name: name} }

func (n *node) Request(id names.ID) {
	event := id.Name + ":"
	n.Requests(n.now, id, func(member int, want coolcore.Want) {
		if event += fmt.Sprint(member); want&coolcore.WantRepair != 0 {
			event += "r"
		}
	})
	n.events = append(n.events, event)
}

func (n *node) Speakers(names.ID) []int { return n.speakers }

func (n *node) Decode(symbols []download.Symbol) *coolcore.Rebuilt {
	return n.protocol.Rebuild(7, func(yield func(int, coolcore.Message) bool) {
		for _, s := range symbols {
			if !yield(s.From, s.Message) {
				return
			}
		}
	})
}

func (n *node) Over(id names.ID) {
	if _, value := n.End(id); value != nil {
		n.events = append(n.events, string(value.Value()))
	} else {
		n.events = append(n.events, "stuck")
	}
}

// share has members send their shares of a value.
func (n *node) share(name, value string, members ...int) {
	for _, member := range members {
		m := coolcore.Message{Kind: coolcore.KindShare, Payload: coolcore.NewPayload(n.protocol.Code().Symbol([]byte(value), member))}
		if wanted, _ := n.Wants(member, id(name), m.Kind); !wanted {
			n.t.Fatalf("the share of member %d is not wanted", member)
		}
		n.Take(n.now, id(name), download.Symbol{From: member, Message: m})
	}
}

// until lets time pass, and checks what has happened meanwhile.
func (n *node) until(end time.Duration, want string) {
	n.t.Helper()
	for n.NextAt() <= end {
		n.now = max(n.now, n.NextAt())
		n.Advance(n.now)
	}
	if got := strings.Join(n.events, " "); got != want {
		n.t.Fatalf("until %v: %q, want %q", end, got, want)
	}
	n.now, n.events = end, nil
}

func TestMembersTakeTurnsWithinTheLimitOfBytes(t *testing.T) {
	n := newNode(t, 1, 2, 3, 4, 5, 6)
	for i, name := range []string{"a", "b", "c", "d", "e"} {
		if queued := n.Add(id(name), 10); queued != (i < 4) {
			t.Errorf("download %d is queued: %v", i, queued)
		}
	}
	n.until(0, "a:1234 b:1256")
	n.Hurry(id("d"))
	n.share("a", "first", 1, 2, 3, 4)
	n.until(0, "first d:3456")
}

func TestRepairsThatAreAskedForLaterCountTowardsTheLimit(t *testing.T) {
	n := newNode(t, 1, 2, 3, 4)
	n.Add(id("a"), 10)
	n.until(0, "a:1234")
	n.share("a", "wrong", 1)
	n.share("a", "first", 2, 3, 4)
	n.until(0, "a:1r2r3r4r")
	n.Add(id("b"), 10)
	n.until(0, "")
}

func TestAMemberThatHasNotSpokenIsAskedLast(t *testing.T) {
	n := newNode(t, 1, 2, 3, 4, 5, 6)
	n.speakers = []int{2, 4, 5, 6}
	n.Add(id("a"), 10)
	n.until(0, "a:2456")
}

func TestAValueOverTheLimitGoesAlone(t *testing.T) {
	n := newNode(t, 1, 2, 3, 4)
	n.Add(id("a"), 30)
	n.Add(id("b"), 1)
	n.until(0, "a:1234")
}

func TestASilentMemberIsReplacedAndThenAskedLast(t *testing.T) {
	n := newNode(t, 1, 2, 3, 4, 5)
	n.Add(id("a"), 10)
	n.until(0, "a:1234")
	n.share("a", "first", 2, 3, 4)
	n.until(silence-1, "")
	n.until(2*silence-1, "a:5")
	n.share("a", "first", 5)
	n.Add(id("b"), 10)
	n.until(2*silence, "first b:2345")
}

func TestTransfersThatMoveAreAwaitedUntilOneFallsFarBehind(t *testing.T) {
	n := newNode(t, 1, 2, 3, 4, 5)
	n.Add(id("a"), 10)
	n.until(0, "a:1234")
	for member := 1; member <= 4; member++ {
		n.PayloadBegan(member, true)
	}
	n.until(time.Hour, "")
	n.share("a", "first", 1, 2, 3)
	n.PayloadBegan(5, true)
	n.until(2*time.Hour-1, "")
	n.until(2*time.Hour+silence, "a:5")
}

func TestRepairsStandInForTheLastShare(t *testing.T) {
	n := newNode(t, 1, 2, 3)
	n.Add(id("a"), 10)
	n.until(0, "a:1r2r3r")
	n.LinkChanged(0, 3, false)
	n.until(0, "stuck")
}

func TestAWrongShareBringsInEveryMember(t *testing.T) {
	n := newNode(t, 1, 2, 3, 4, 5)
	n.Add(id("a"), 10)
	n.until(0, "a:1234")
	n.share("a", "first", 1, 2, 3)
	n.share("a", "wrong", 4)
	n.until(0, "a:1r2r3r4r5r")
	n.share("a", "first", 5)
	n.until(0, "first")
	n.Add(id("b"), 10)
	n.until(0, "b:1235")
}

func TestAnEndedDownloadKeepsNothing(t *testing.T) {
	n := newNode(t, 1, 2, 3, 4)
	n.Add(id("a"), 20)
	n.Add(id("b"), 20)
	n.until(0, "a:1234")
	symbol := new([1000]byte)
	n.Take(0, id("a"), download.Symbol{From: 1, Message: coolcore.Message{Kind: coolcore.KindShare, Payload: coolcore.NewPayload(symbol[:])}})
	kept := weak.Make(symbol)
	n.End(id("a"))
	if runtime.GC(); kept.Value() != nil || !n.Has(id("b")) {
		t.Error("its symbol is still in memory")
	}
}
