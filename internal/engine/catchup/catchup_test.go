package catchup_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/catchup"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

const listPause = 2 * 30 // for two members

var (
	tuning        = catchup.Tuning{Window: 4, Grace: 10, Retry: 100, MaxRetry: 400, ListPause: 30, PagePause: 5, Answers: 2}
	reader, other = budget.Cause{Source: budget.Client, Index: 1}, budget.Cause{Source: budget.Client, Index: 2}
	stored, next  = peermsg.Cursor{Epoch: 1, Position: 7}, peermsg.Cursor{Epoch: 1, Position: 9}
)

func id(name string) names.ID { return names.ID{Name: name} }

// node records what its tracker asks of it. It lacks every outcome but that of "x".
type node struct {
	*catchup.Tracker
	now          time.Duration
	err          error
	looked       int
	inquired     string
	lists, saved []peermsg.Cursor
}

func (n *node) Lacks(id names.ID) (bool, error)     { n.looked++; return id.Name != "x", n.err }
func (n *node) Inquire(_ budget.Cause, id names.ID) { n.inquired += id.Name }
func (n *node) List(_ int, after peermsg.Cursor)    { n.lists = append(n.lists, after) }
func (n *node) SaveCursor(_ int, c peermsg.Cursor)  { n.saved = append(n.saved, c) }

func newNode() *node {
	n := new(node)
	n.Tracker = catchup.NewTracker(tuning, n, []peermsg.Cursor{{}, stored, stored})
	return n
}

// advance returns the names that are inquired about at the given time.
func (n *node) advance(now time.Duration) string {
	n.now, n.inquired = now, ""
	n.Advance(now)
	return n.inquired
}

// read has a member list a name for each letter, and returns those inquired about at once.
func (n *node) read(member int, letters string, more bool) string {
	n.LinkChanged(n.now, member, true)
	n.advance(n.now)
	page := &peermsg.Page{Next: next, More: more}
	for _, letter := range letters {
		page.IDs = append(page.IDs, id(string(letter)))
	}
	n.Listed(n.now, member, page)
	return n.advance(n.now)
}

func (n *node) settle(letters string) string {
	for _, letter := range letters {
		n.Settled(n.now, id(string(letter)), 0)
	}
	return n.advance(n.now)
}

// ask sends the next request for an instance, and returns when that was.
func (n *node) ask(t *testing.T, name string) time.Duration {
	t.Helper()
	equal(t, "something is due", n.NextAt() != coolcore.Never, true)
	n.advance(n.NextAt())
	equal(t, "asking", n.Asking(n.now, id(name)), true)
	return n.now
}

func TestAListIsReadFromItsCursorOneRequestAtATime(t *testing.T) {
	n := newNode()
	equal(t, "next without a link", n.NextAt(), coolcore.Never)
	for _, up := range []bool{true, false, true} {
		n.LinkChanged(0, 1, up)
		n.advance(0)
	}
	equal(t, "requests", n.lists, []peermsg.Cursor{stored})
	n.read(1, "", true)
	equal(t, "next page at", n.NextAt(), tuning.PagePause)
	n.advance(n.NextAt())
	equal(t, "requests", n.lists, []peermsg.Cursor{stored, next})
}

func TestOnlyWhatTheNodeLacksIsAskedFor(t *testing.T) {
	equal(t, "inquired", newNode().read(1, "xaax", true), "a")
}

func TestAnOutcomeAtTheEndOfAListMayArriveByItself(t *testing.T) {
	n := newNode()
	equal(t, "at once", n.read(1, "ab", false), "")
	n.settle("a")
	equal(t, "next", n.NextAt(), tuning.Grace)
	equal(t, "after the grace", n.advance(tuning.Grace), "b")
}

func TestTheCursorMovesOnlyWhenEveryOutcomeBeforeItIsDurable(t *testing.T) {
	n := newNode()
	n.read(1, "ab", false)
	n.settle("a")
	equal(t, "saved", n.saved, nil)
	equal(t, "caught up", n.CaughtUp(1), false)
	n.settle("b")
	equal(t, "saved", n.saved, []peermsg.Cursor{next})
	equal(t, "caught up and current", n.CaughtUp(1) && n.Current(1), true)
	equal(t, "next request at", n.NextAt(), listPause)
}

func TestAListIsFetchedAWindowAtATimeAndInBatches(t *testing.T) {
	n := newNode()
	equal(t, "at first", len(n.read(1, "abcdefgh", true)), tuning.Window)
	equal(t, "with one place free", n.settle("a"), "")
	equal(t, "with half the window free", len(n.settle("b")), 2)
}

func TestFalseNamesStallOnlyTheirOwnList(t *testing.T) {
	n := newNode()
	n.read(1, "abcdefgh", true)
	equal(t, "inquired", n.read(2, "h", true), "h")
	n.settle("h")
	n.now = n.NextAt()
	n.read(2, "", false)
	equal(t, "caught up", []bool{n.CaughtUp(1), n.CaughtUp(2)}, []bool{false, true})
}

func TestOldNamesAreLookedUpAWindowAtATime(t *testing.T) {
	n := newNode()
	n.read(1, "xxxxxx", false)
	equal(t, "looked up", n.looked, tuning.Window)
	n.advance(1)
	equal(t, "caught up", n.CaughtUp(1), true)
}

func TestANameIsLookedUpAgainAfterAnError(t *testing.T) {
	n := newNode()
	n.err = errors.New("unreadable")
	equal(t, "inquired", n.read(1, "a", true), "")
	n.err = nil
	equal(t, "next", n.NextAt(), tuning.Retry)
	equal(t, "inquired", n.advance(tuning.Retry), "a")
}

func TestAFailedRequestForAListIsRepeatedAfterAPause(t *testing.T) {
	n := newNode()
	n.LinkChanged(0, 1, true)
	n.advance(0)
	n.Listed(0, 1, nil)
	equal(t, "next", n.NextAt(), listPause)
	n.advance(listPause)
	equal(t, "requests", n.lists, []peermsg.Cursor{stored, stored})
}

func TestTheNamesOfAMemberThatHasGoneAreNoLongerAskedFor(t *testing.T) {
	n := newNode()
	n.read(1, "ab", true)
	n.Want(0, id("b"), reader)
	n.LinkChanged(0, 1, false)
	equal(t, "inquired", n.advance(1000), "b")
	equal(t, "saved", n.saved, nil)
}

func TestANodeThatFallsBackIsNotCurrentButHasCaughtUp(t *testing.T) {
	for name, fallBack := range map[string]func(*node){
		"lost link":      func(n *node) { n.LinkChanged(n.now, 1, false) },
		"failed request": func(n *node) { n.Listed(n.now, 1, nil) },
		"long list":      func(n *node) { n.read(1, "x", true) },
		"missed outcome": func(n *node) { n.read(1, "a", false); n.ask(t, "a") },
	} {
		n := newNode()
		n.read(1, "", false)
		n.advance(listPause)
		equal(t, "current", n.Current(1), true)
		fallBack(n)
		equal(t, "current and caught up after a "+name, []bool{n.Current(1), n.CaughtUp(1)}, []bool{false, true})
	}
}

func TestRequestsBackOffUpToALimitThatANewWantDoesNotInherit(t *testing.T) {
	n := newNode()
	n.Want(50, id("a"), reader)
	for _, want := range []time.Duration{50, 150, 350, 750, 1150} {
		equal(t, "asked at", n.ask(t, "a"), want)
	}
	n.Want(n.now, id("a"), other)
	for _, want := range []time.Duration{1250, 1450} {
		equal(t, "asked at", n.ask(t, "a"), want)
	}
}

func TestARequestThatNeverLeftIsQueuedAgain(t *testing.T) {
	n := newNode()
	n.Want(0, id("a"), reader)
	equal(t, "inquired", n.advance(0)+n.advance(tuning.Retry), "aa")
}

func TestAQueuedRequestLeavesOnceAndOnlyIfItIsStillNeeded(t *testing.T) {
	n := newNode()
	n.Want(0, id("a"), reader)
	n.Want(0, id("a"), other)
	n.Want(0, id("b"), reader)
	n.advance(0)
	n.settle("b")
	equal(t, "asking", []bool{n.Asking(0, id("a")), n.Asking(0, id("a")), n.Asking(0, id("b"))}, []bool{true, false, false})
}

func TestAnInstanceIsMissedOnceTheMembersHaveBeenAsked(t *testing.T) {
	n := newNode()
	n.Want(0, id("a"), reader)
	n.Want(0, id("b"), reader)
	n.ask(t, "a")
	equal(t, "missed", []bool{n.Missed(id("a")), n.Missed(id("b")), n.Missed(id("c"))}, []bool{true, false, false})
	equal(t, "all", slices.Collect(n.AllMissed), []names.ID{id("a")})
}

func TestAnInstanceIsWantedUntilEachWantIsTakenBackOrItIsSettled(t *testing.T) {
	random, n := rand.New(rand.NewPCG(1, 1)), newNode()
	var wants [3][2]int
	for range 300 {
		i, client := random.IntN(3), random.IntN(2)
		in, cause := id(strconv.Itoa(i)), budget.Cause{Source: budget.Client, Index: client}
		switch random.IntN(8) {
		case 0:
			n.Settled(n.now, in, 0)
			wants[i] = [2]int{}
		case 1, 2, 3:
			n.Want(n.now, in, cause)
			wants[i][client]++
		default:
			n.Unwant(in, cause)
			wants[i][client] = max(wants[i][client]-1, 0)
		}
		instances, inquiries := 0, 0
		for _, w := range wants {
			instances, inquiries = instances+min(w[0]+w[1], 1), inquiries+w[0]+w[1]
		}
		equal(t, "fetching", n.Fetching(), instances)
		equal(t, "inquiries", len(n.advance(n.now+tuning.Retry)), inquiries)
	}
}

func TestAPeersRequestsAreMergedBoundedAndAnsweredOldestFirst(t *testing.T) {
	p := catchup.NewPeers(tuning)
	p.Request(1, id("a"), coolcore.WantShare)
	p.Request(1, id("b"), coolcore.WantShare)
	equal(t, "a third is queued", p.Request(1, id("c"), coolcore.WantShare), false)
	equal(t, "a repeat is queued", p.Request(1, id("a"), coolcore.WantRepair), true)
	equal(t, "another peer's is queued", p.Request(2, id("c"), coolcore.WantShare), true)
	equal(t, "first", p.First(1), id("a"))
	equal(t, "its symbols", p.Take(1), coolcore.WantShare|coolcore.WantRepair)
	p.Request(1, id("a"), coolcore.WantRepair)
	equal(t, "the others' symbols", []coolcore.Want{p.Take(1), p.Take(1)}, []coolcore.Want{coolcore.WantShare, coolcore.WantRepair})
	equal(t, "requests", []int{p.Requests(1), p.Requests(2), p.Requests(3)}, []int{0, 1, 0})
}

func TestAPeersLagGrowsOnlyOnceItIsDownOrSilent(t *testing.T) {
	p := catchup.NewPeers(tuning)
	p.Request(1, id("a"), 0)
	equal(t, "before a report", p.Behind(0, 1, false, 10), 0)
	p.Reported(0, 1, 7, 10)
	equal(t, "up", p.Behind(2*catchup.ListWait-1, 1, true, 20), 3)
	equal(t, "silent", p.Behind(2*catchup.ListWait, 1, true, 20), 13)
	equal(t, "down", p.Behind(0, 1, false, 20), 13)
	p.Reported(0, 1, 30, 20)
	equal(t, "ahead", []uint64{p.Behind(0, 1, true, 20), p.Behind(0, 1, false, 20)}, []uint64{0, 0})
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func TestAListThatUnderstatesASizeIsNoLongerBelieved(t *testing.T) {
	n := newNode()
	list := func(member int, sizes ...int) {
		n.LinkChanged(0, member, true)
		n.advance(0)
		n.Listed(0, member, &peermsg.Page{IDs: []names.ID{id("a"), id("b")}, Sizes: sizes, More: true})
		n.advance(0)
	}
	list(1, 1, 1)
	equal(t, "claimed", n.Size(id("b")), 1)
	n.Asking(0, id("a"))
	n.Settled(0, id("a"), 800)
	equal(t, "guessed from the latest value", n.Size(id("b")), 800)
	list(2, 800, 50)
	equal(t, "claimed by another", n.Size(id("b")), 50)
}
