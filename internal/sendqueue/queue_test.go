package sendqueue

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

var limits = Limits{Inline: 100, Signal: 100_000, Bulk: 10_000}

func offer(name string, leader, size int) *peermsg.Packet {
	return &peermsg.Packet{
		ID:      names.ID{Name: name, Leader: leader},
		Message: coolcore.Message{Kind: coolcore.KindOffer, Payload: coolcore.NewPayload(make([]byte, size))},
	}
}

// symbols returns a share and a repair that are computed from one value on demand.
func symbols(t *testing.T, name string, size int) []peermsg.Packet {
	p, err := coolcore.New(coolcore.Config{Nodes: 16, Faults: 5, RoundTimeout: time.Second, InputWait: time.Second})
	if err != nil {
		t.Fatal(err)
	}
	value := bytes.Repeat([]byte("abcdefg"), size/7)
	return peermsg.Packets(names.ID{Name: name}, p.Answer(1, 2, coolcore.WantShare|coolcore.WantRepair, coolcore.Value, value)[1:]...)
}

func drain(q *Queue) (order []string) {
	for p := q.NextPayload(); p != nil; p = q.NextPayload() {
		order = append(order, p.ID.Name)
		q.PayloadSent()
	}
	return order
}

func TestRepeatedPayloadIsQueuedOnce(t *testing.T) {
	q, repeat, first := New(limits), offer("a", 0, 1000), offer("a", 0, 1000)
	first.Bits = 7
	if dropped := q.Add(repeat) + q.Add(first) + q.Add(repeat); dropped != 0 || q.Waiting(peermsg.Bulk) != 1 || q.NextPayload().Bits != 7 {
		t.Fatalf("%d payloads, the first with %d bits", q.Waiting(peermsg.Bulk), q.NextPayload().Bits)
	}
	q.Seal()
	if q.Add(repeat); q.Waiting(peermsg.Bulk) != 2 {
		t.Error("a repeat of a payload that the peer may have seen was not queued")
	}
}

func TestTheLogAndALeadersNamedBroadcastsShareALinkEqually(t *testing.T) {
	q := New(limits)
	for round := range uint64(20) {
		q.Add(offer(names.Batch(round+1, 2).Name, 2, 1000))
	}
	for i := range 5 {
		if q.Add(offer(fmt.Sprint(i), 2, 1000)); q.Waiting(peermsg.Bulk) != 10 {
			t.Fatalf("%d payloads wait", q.Waiting(peermsg.Bulk))
		}
	}
	order := drain(q)
	for i := 0; i < len(order); i += 2 {
		if (names.ID{Name: order[i]}).OfLog() == (names.ID{Name: order[i+1]}).OfLog() {
			t.Fatalf("they leave as %q", order)
		}
	}
}

func TestValueIsCountedOnceUntilItsLastSymbolLeaves(t *testing.T) {
	const size = 70_000
	q, dropped := New(Limits{Inline: 100, Bulk: size}), 0
	for _, p := range append(symbols(t, "a", size), symbols(t, "no room", size)...) {
		dropped += q.Add(&p)
	}
	for left := 2; left > 0; left-- {
		if q.NextPayload(); q.Waiting(peermsg.Bulk) != left || q.Bytes() != size {
			t.Fatalf("%d payloads cost %d bytes, want %d and %d", q.Waiting(peermsg.Bulk), q.Bytes(), left, size)
		}
		q.PayloadSent()
	}
	if q.Bytes() != 0 || dropped != 2 {
		t.Errorf("%d bytes are left, and %d were dropped", q.Bytes(), dropped)
	}
}

func TestSmallSymbolDoesNotKeepItsValue(t *testing.T) {
	q, p := New(Limits{Inline: 16 << 10, Signal: 1 << 20}), symbols(t, "a", 35_000)[0]
	q.Add(&p)
	if got := q.TakeSignals(nil)[0].Message.Payload; !bytes.Equal(got.Bytes(), p.Message.Payload.Bytes()) || got.Footprint() != got.Len() {
		t.Errorf("the queued symbol keeps %d bytes", got.Footprint())
	}
}

func TestBroadcastsLeaveRoomForAgreementsAndThoseForBits(t *testing.T) {
	q := New(limits)
	for _, p := range []*peermsg.Packet{offer("a", 4, 100), offer("a", 0, 100), {Message: peermsg.Present}} {
		queued := 0
		for q.Add(p) == 0 {
			queued++
			p.ID.Name = fmt.Sprint(queued)
		}
		if queued < 100 {
			t.Errorf("only %d of %v in %v found room", queued, p.Message.Kind, p.ID)
		}
	}
}

func TestALeadersSmallPayloadsHoldUpNeitherBitsNorAnotherLeader(t *testing.T) {
	q := New(limits)
	for i, dropped := 0, 0; dropped == 0; i++ {
		dropped = q.Add(offer(fmt.Sprint(i), 4, 100))
	}
	q.Add(offer("other", 2, 100))
	q.Add(&peermsg.Packet{ID: names.ID{Name: "bit"}, Message: coolcore.Message{Kind: coolcore.KindNoInput}})
	taken := slices.DeleteFunc(q.TakeSignals(nil), func(p peermsg.Packet) bool { return p.Message.Kind == coolcore.KindPresent })
	if len(taken) != 3 || taken[0].ID.Name != "bit" || taken[2].ID.Name != "other" {
		t.Errorf("the first to leave are %v", taken)
	}
}

func TestALeaderMakesWayAndThePeerIsTold(t *testing.T) {
	q := New(limits)
	q.Add(offer("begun", 4, 4000))
	q.NextPayload()
	q.Add(offer("waiting", 4, 4000))
	q.Add(offer("newest", 4, 2000))
	if dropped := q.Add(offer("a", 0, 4500)) + q.Add(offer("b", 0, 1600)); dropped != 2 {
		t.Errorf("%d payloads were dropped", dropped)
	}
	var told []string
	for _, p := range q.TakeSignals(nil) {
		told = append(told, fmt.Sprint(p.Message.Kind, " ", p.ID.Name))
	}
	if sent := drain(q); !slices.Equal(sent, []string{"begun", "a", "b"}) || !slices.Equal(told, []string{"present newest", "present waiting"}) {
		t.Errorf("it sent %q, and told %q", sent, told)
	}
}

func TestAgreementsWaitForOnlyOneOfALeadersPayloads(t *testing.T) {
	q := New(limits)
	for i := range 4 {
		q.Add(offer(fmt.Sprint("led", i), 4, 2000))
	}
	for i := range 3 {
		q.Add(offer(fmt.Sprint(i), 0, 200))
	}
	if sent := drain(q); !slices.Equal(sent, []string{"led0", "0", "1", "2", "led1", "led2", "led3"}) {
		t.Errorf("it sent %q", sent)
	}
}

func TestTheQueueStaysWithinItsBoundAndLosesNothingUncounted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q, added, gone := New(limits), 0, 0
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				added++
				gone += q.Add(offer(fmt.Sprint(added), rapid.IntRange(0, 3).Draw(t, "leader"), rapid.IntRange(101, limits.Bulk).Draw(t, "size")))
			},
			"begin": func(*rapid.T) { q.NextPayload() },
			"end": func(*rapid.T) {
				if q.NextPayload() != nil {
					q.PayloadSent()
					gone++
				}
			},
			"": func(t *rapid.T) {
				if q.SignalsSent(q.TakeSignals(nil)); q.Bytes() > 2*limits.Bulk || q.Waiting(peermsg.Bulk) != added-gone {
					t.Fatalf("%d bytes in %d payloads, after %d were added and %d left", q.Bytes(), q.Waiting(peermsg.Bulk), added, gone)
				}
			},
		})
		if drain(q); q.Bytes() != 0 {
			t.Fatalf("an empty queue has %d bytes", q.Bytes())
		}
	})
}
