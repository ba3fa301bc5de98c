package budget_test

import (
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// start is late, so that a party that could save up idle time would show.
const start = time.Hour

// With these prices a byte takes a millisecond, and a few requests use up a burst.
var prices = budget.Prices{Lookup: 100 * time.Millisecond, BytesPerSecond: 1000, BroadcastUnit: 100, Burst: 2 * time.Second}

var member, client = budget.Cause{Source: budget.Member, Index: 1}, budget.Cause{Source: budget.Client, Index: 1}

// times counts how often something is allowed in a row, up to 1000.
func times(allowed func() bool) (n int) {
	for n < 1000 && allowed() {
		n++
	}
	return n
}

func TestWorkBeyondTheBurstPausesOnlyTheStreamThatItCameOn(t *testing.T) {
	r := budget.NewReceived(prices, 2)
	r.Charge(start, 1, peermsg.Bulk, prices.Burst+time.Second)
	equal(t, "read at", r.ReadAt(1, peermsg.Bulk), start+time.Second)
	equal(t, "others are read", max(r.ReadAt(1, peermsg.Signal), r.ReadAt(2, peermsg.Bulk)) <= start, true)
}

func TestAPeerMayCauseASecondOfWorkEachSecond(t *testing.T) {
	r := budget.NewReceived(prices, 1)
	for now := start; now < start+time.Minute; now += time.Second {
		r.Charge(now, 1, peermsg.Signal, time.Second)
		equal(t, "paused", r.ReadAt(1, peermsg.Signal) > now, false)
	}
}

func TestRefundsLeaveExactlyTheWorkThatWasUseless(t *testing.T) {
	random, r := rand.New(rand.NewPCG(1, 1)), budget.NewReceived(prices, 1)
	var useful, useless budget.Cost
	for range 100 {
		s, cost := peermsg.Stream(random.IntN(peermsg.Streams)), time.Duration(random.IntN(1e9))
		if r.Charge(start, 1, s, cost); random.IntN(2) == 0 {
			useful[s] += cost
		} else {
			useless[s] += cost
		}
	}
	r.Refund(1, useful)
	for s, cost := range useless {
		equal(t, "read at", r.ReadAt(1, peermsg.Stream(s)), start+cost-prices.Burst)
	}
}

func TestOnlyAFloodOfRequestsIsRefusedAndSlowed(t *testing.T) {
	r := budget.NewReceived(prices, 2)
	equal(t, "served", times(func() bool { return r.TakeRequest(start, 1) }), 17)
	equal(t, "votes wait", r.ReadAt(1, peermsg.Signal) > start, false)
	for range 10 {
		equal(t, "served in the flood", r.TakeRequest(start, 1), false)
	}
	equal(t, "slowed", r.ReadAt(1, peermsg.Signal) > start, true)
	equal(t, "another peer is served", r.TakeRequest(start, 2), true)
}

func TestRepeatsAreMeasuredForEachPeerAndLeader(t *testing.T) {
	r := budget.NewReceived(prices, 2)
	r.Repeated(start, 1, 1, 3000)
	equal(t, "too soon", r.MayRepeat(start+time.Second-1, 1, 1), false)
	equal(t, "once it is paid", r.MayRepeat(start+time.Second, 1, 1), true)
	equal(t, "others", []bool{r.MayRepeat(start, 1, 0), r.MayRepeat(start, 1, 2), r.MayRepeat(start, 2, 1)}, []bool{true, true, true})
}

func TestAnAgreementsRepeatsShareTheAllowanceOfAnswersAndGoFirst(t *testing.T) {
	r := budget.NewReceived(prices, 1)
	r.Repeated(start, 1, 0, 3000)
	equal(t, "answer at", r.AnswerAt(1), start+time.Second)
	equal(t, "a repeat meanwhile", r.MayRepeat(start, 1, 0), true)
	r.Repeated(start, 1, 0, 3000)
	equal(t, "too many repeats", r.MayRepeat(start, 1, 0), false)
}

func TestAnswersFromTheStoreDelayOnlyThatPeersAnswers(t *testing.T) {
	r := budget.NewReceived(prices, 2)
	r.Answered(start, 1, 6000)
	equal(t, "answer at", r.AnswerAt(1), start+time.Second+prices.Lookup)
	equal(t, "others go on", max(r.AnswerAt(2), r.ReadAt(1, peermsg.Signal), r.ReadAt(1, peermsg.Bulk)) <= start, true)
}

func inquiries(capacity int, kind budget.InquiryKind) *budget.Inquiries {
	q := budget.NewInquiries(prices, capacity)
	for i := range capacity {
		q.Add(member, budget.Inquiry{ID: names.ID{Name: strconv.Itoa(i)}, Kind: kind})
	}
	return q
}

func send(q *budget.Inquiries, now time.Duration, needed bool) (sent []string) {
	q.Send(now, func(i budget.Inquiry) bool {
		sent = append(sent, i.ID.Name)
		return needed
	})
	return sent
}

func TestCausesTakeTurns(t *testing.T) {
	q := inquiries(3, budget.Fetch)
	q.Add(client, budget.Inquiry{ID: names.ID{Name: "read"}})
	equal(t, "sent", send(q, start, true), []string{"0", "read", "1", "2"})
	equal(t, "next", q.NextAt(), coolcore.Never)
}

func TestACauseQueuesAnInquiryOnceAndNoMoreThanItsCapacity(t *testing.T) {
	q, extra := inquiries(2, budget.Fetch), budget.Inquiry{ID: names.ID{Name: "extra"}}
	q.Add(member, extra)
	q.Add(client, extra)
	q.Add(client, extra)
	equal(t, "member's, client's and all", []int{q.Waiting(member), q.Waiting(client), q.Len()}, []int{2, 1, 3})
	send(q, start, true)
	q.Add(client, extra)
	equal(t, "queued again after it has left", []int{q.Waiting(member), q.Waiting(client), q.Len()}, []int{0, 1, 1})
}

func TestAnInquiryThatIsNoLongerNeededCostsNothing(t *testing.T) {
	equal(t, "needed", len(send(inquiries(100, budget.Fetch), start, true)), 6)
	equal(t, "needed, with speech beside it", len(send(inquiries(100, budget.Probe), start, true)), 3)
	equal(t, "not needed", len(send(inquiries(100, budget.Fetch), start, false)), 100)
}

func TestInquiriesLeaveAtARateThatAPeerAccepts(t *testing.T) {
	for _, kind := range []budget.InquiryKind{budget.Fetch, budget.Probe, budget.Resync} {
		q, peer, served := inquiries(200, kind), budget.NewReceived(prices, 1), 0
		for now, steps := start, 0; q.Len() > 0 && steps < 200; now, steps = q.NextAt(), steps+1 {
			for range send(q, now, true) {
				if peer.TakeRequest(now, 1) {
					served++
				}
			}
		}
		equal(t, "served", served, 200)
	}
}

func TestGivingUpUnheardInstancesStopsBeforeAPeerWouldPause(t *testing.T) {
	const symbol = 100
	q, peer := budget.NewInquiries(prices, 1), budget.NewReceived(prices, 1)
	for now := start; now < start+time.Minute; now += time.Second {
		n := times(func() bool { return q.GiveUpUnheard(now, symbol) })
		peer.Charge(now, 1, peermsg.Signal, time.Duration(n)*(prices.Lookup+prices.Bytes(symbol)))
		equal(t, "some are given up", n > 0, true)
		equal(t, "paused", peer.ReadAt(1, peermsg.Signal) > now, false)
	}
}

func newBroadcasts() *budget.Broadcasts {
	return budget.NewBroadcasts(prices, budget.BroadcastLimits{Rate: 10, Count: 4, Bytes: 100}, 3)
}

func TestALargeValueCountsAsSeveralBroadcasts(t *testing.T) {
	b := newBroadcasts()
	equal(t, "costs", []time.Duration{b.Cost(99), b.Cost(100), b.Cost(900)}, []time.Duration{time.Second / 10, time.Second / 5, time.Second})
}

func TestEachLeaderIsHeldToItsRateAndKeepsItselfToLess(t *testing.T) {
	b := newBroadcasts()
	b.Charge(start, 1, 10*time.Second)
	equal(t, "take at", b.TakeAt(1), start+6*time.Second)
	equal(t, "lead at", b.LeadAt(1), start+9*time.Second)
	equal(t, "another leader goes on", b.TakeAt(2) <= start, true)
}

func TestALeaderHasAQuotaAndKeepsItselfToHalfOrOne(t *testing.T) {
	b := newBroadcasts()
	for _, c := range []struct {
		count, bytes, size int
		within, own        bool
	}{
		{0, 0, 100, true, true},
		{1, 10, 40, true, true},
		{1, 10, 41, true, false},
		{2, 0, 0, true, false},
		{3, 60, 40, true, false},
		{3, 60, 41, false, false},
		{4, 0, 0, false, false},
	} {
		stored := budget.Stored{Count: c.count, Bytes: c.bytes}
		if within, own := b.WithinQuota(1, stored, c.size), b.WithinOwnQuota(1, stored, c.size); within != c.within || own != c.own {
			t.Errorf("%+v: got %t and %t", c, within, own)
		}
	}
}

func TestAValueCountsFromWhenItIsTakenUntilTheStoreCountsIt(t *testing.T) {
	b := newBroadcasts()
	allowed := func(leader int) []bool {
		return []bool{
			b.WithinQuota(leader, budget.Stored{}, 100), b.WithinQuota(leader, budget.Stored{Count: 3}, 0),
			b.WithinOwnQuota(leader, budget.Stored{}, 50),
		}
	}
	b.Taken(1, 1)
	equal(t, "when taken", allowed(1), []bool{false, false, false})
	equal(t, "another leader", allowed(2), []bool{true, true, true})
	b.Saved(1, 1)
	equal(t, "when saved", allowed(1), []bool{true, true, true})
}

func TestLeadersAtTheirFullRatesCannotHaveAMemberPaused(t *testing.T) {
	const leaders = 3
	for _, size := range []int{0, 900, 100_000} {
		b, r := newBroadcasts(), budget.NewReceived(prices, 1)
		equal(t, "a low cost", b.Relayed(1, size, leaders), 1)
		for now := start; now < start+20*time.Second; now += time.Second {
			for leader := 1; leader <= leaders; leader++ {
				for b.TakeAt(leader) <= now {
					b.Charge(now, leader, b.Cost(size))
					r.ChargeRelayed(now, 1, peermsg.Bulk, b.Relayed(time.Hour, size, leaders))
				}
			}
			equal(t, "paused", r.ReadAt(1, peermsg.Bulk) > now, false)
		}
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func TestANodeThatLaggedTakesALeadersValuesAgainAtItsFullRate(t *testing.T) {
	b := budget.NewBroadcasts(budget.DefaultPrices(), budget.BroadcastLimits{Rate: 10}, 4)
	b.Charge(0, 1, 10*time.Second)
	var now time.Duration
	for ; b.TakeAt(1) > now; now += b.Cost(0) {
		if b.ChargeDecoded(now, 1, b.Cost(0)); now > time.Minute {
			t.Fatal("the leader's values are still refused")
		}
	}
	if now < 20*time.Second {
		t.Errorf("after %v, so decoded values cost too little", now)
	}
}
