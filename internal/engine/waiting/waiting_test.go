package waiting_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/waiting"
	"github.com/cool-bft/cool/internal/names"
)

type waiter = waiting.Waiter[string]

var a, b = names.ID{Name: "a"}, names.ID{Name: "b"}

func newClients(requests int) *waiting.Clients[string] {
	return waiting.New[string](waiting.Limits{Requests: requests, Bytes: 10})
}

func answers(c *waiting.Clients[string], id names.ID, value string, keptInput bool) map[string]bool {
	told := map[string]bool{}
	c.Answer(id, []byte(value), keptInput, func(request string, same bool) { told[request] = same })
	return told
}

func TestProposalsShareALimitOfRequestsAndOfBytes(t *testing.T) {
	c := newClients(2)
	equal(t, "the first waits", c.AddProposal(new(waiter), "", a, make([]byte, 6), false), true)
	equal(t, "a byte too many waits", c.AddProposal(new(waiter), "", b, make([]byte, 5), false), false)
	equal(t, "the last byte waits", c.AddProposal(new(waiter), "", b, make([]byte, 4), false), true)
	equal(t, "a third waits", c.AddProposal(new(waiter), "", b, nil, false), false)
}

func TestTheMembersInputTakesNoBytes(t *testing.T) {
	c, w := newClients(2), new(waiter)
	c.AddProposal(w, "", a, make([]byte, 100), true)
	equal(t, "waits as the input", w.Waits() && w.IsInput(), true)
	equal(t, "all bytes are free", c.Fits(10), true)
}

func TestAReaderShutsOutNeitherAWriterNorAnotherReader(t *testing.T) {
	c := newClients(1)
	equal(t, "its first read waits", c.AddRead(new(waiter), "", a, 1), true)
	equal(t, "its second read waits", c.AddRead(new(waiter), "", b, 1), false)
	equal(t, "a proposal waits", c.AddProposal(new(waiter), "", a, nil, false), true)
	equal(t, "another's read waits", c.AddRead(new(waiter), "", a, 2), true)
}

func TestAQueuedProposalIsCountedButWaitsForNoOutcome(t *testing.T) {
	c, w := newClients(2), new(waiter)
	c.Queue(w, 10)
	equal(t, "waits", w.Waits(), false)
	equal(t, "another byte fits", c.Fits(1), false)
	c.Remove(w)
	equal(t, "all bytes are free", c.Fits(10), true)
}

func TestAnAnswerTellsEachRequestWhetherItProposedTheValue(t *testing.T) {
	for _, value := range []string{"in", "x", ""} {
		c := newClients(4)
		c.AddProposal(new(waiter), "input", a, []byte("in"), true)
		c.AddProposal(new(waiter), "x", a, []byte("x"), false)
		c.AddProposal(new(waiter), "empty", a, nil, false)
		c.AddRead(new(waiter), "read", a, 1)
		c.AddRead(new(waiter), "elsewhere", b, 1)
		want := map[string]bool{"input": value == "in", "x": value == "x", "empty": value == "", "read": false}
		equal(t, "answers", answers(c, a, value, value == "in"), want)
		equal(t, "second answers", len(answers(c, a, value, false)), 0)
	}
}

func TestOnlyARequestThatStillWaitsIsReminded(t *testing.T) {
	c := newClients(4)
	var answered, removed, waits waiter
	c.AddRead(&answered, "answered", a, 1)
	c.AddRead(&removed, "removed", b, 1)
	c.AddRead(&waits, "waits", b, 1)
	c.Remind(&answered, 1)
	c.Remind(&removed, 2)
	c.Remind(&waits, 3)
	answers(c, a, "", false)
	c.Remove(&removed)
	equal(t, "next", c.NextAt(), 3)
	equal(t, "due early", slices.Collect(c.Due(2)), nil)
	equal(t, "due", slices.Collect(c.Due(3)), []string{"waits"})
	equal(t, "next", c.NextAt(), coolcore.Never)
}

func TestTheCountsAreThoseOfTheRequestsThatWait(t *testing.T) {
	type request struct {
		id     names.ID
		size   int
		isRead bool
	}
	const limit = 3
	random, c := rand.New(rand.NewPCG(1, 1)), newClients(limit)
	var waiters [10]waiter
	model := map[int]request{}
	for range 500 {
		var proposals, bytes, reads int
		instances := map[names.ID]bool{}
		for _, r := range model {
			if instances[r.id] = true; r.isRead {
				reads++
			} else {
				proposals, bytes = proposals+1, bytes+r.size
			}
		}
		count, held := c.Proposals()
		equal(t, "proposals, bytes and instances", [3]int{count, held, c.Instances()}, [3]int{proposals, bytes, len(instances)})

		i := random.IntN(len(waiters))
		w, r := &waiters[i], request{names.ID{Name: strconv.Itoa(random.IntN(3))}, random.IntN(6), random.IntN(2) == 0}
		switch step := random.IntN(8); {
		case step == 0:
			want := map[string]bool{}
			for i, other := range model {
				if other.id == r.id {
					want[strconv.Itoa(i)] = false
					delete(model, i)
				}
			}
			equal(t, "answers", answers(c, r.id, "other", false), want)
		case step == 1 || w.Waits():
			c.Remove(w)
			delete(model, i)
		case r.isRead:
			equal(t, "a read waits", c.AddRead(w, strconv.Itoa(i), r.id, 1), reads < limit)
		default:
			equal(t, "a proposal waits", c.AddProposal(w, strconv.Itoa(i), r.id, make([]byte, r.size), false), proposals < limit && bytes+r.size <= 10)
		}
		if _, known := model[i]; !known && w.Waits() {
			model[i] = r
		}
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}
