package early_test

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/early"
	"github.com/cool-bft/cool/internal/names"
)

const quota, maxNames, nameBytes, messageBytes = 1000, 4, 10, 1

func id(name string, leader int) names.ID { return names.ID{Name: name, Leader: leader} }

func vote(round int) coolcore.Message {
	return coolcore.Message{Kind: coolcore.KindEstimate, Round: round}
}

func offer(size int) coolcore.Message {
	return coolcore.Message{Kind: coolcore.KindOffer, Payload: coolcore.NewPayload(make([]byte, size))}
}

type buffer struct {
	*early.Buffer[string]
	dropped []string // a name for each message
}

func newBuffer() *buffer {
	b := new(buffer)
	limits := early.Limits{Bytes: quota, Names: maxNames, NameBytes: nameBytes, MessageBytes: messageBytes}
	b.Buffer = early.New[string](limits, 3, func(_ int, id names.ID, messages int) {
		for range messages {
			b.dropped = append(b.dropped, id.Name)
		}
	})
	return b
}

func (b *buffer) add(from int, id names.ID, m coolcore.Message) {
	b.Add(id, "", from, m, budget.Cost{})
}

func (b *buffer) takeKinds(id names.ID) (kinds []coolcore.Kind) {
	for _, said := range b.Take(id) {
		for _, m := range said.Messages {
			kinds = append(kinds, m.Kind)
		}
	}
	return kinds
}

func TestTakeRemovesEachSendersMessagesWithTheirCost(t *testing.T) {
	b, a := newBuffer(), id("a", 0)
	b.Add(a, "", 1, vote(1), budget.Cost{1, 2})
	b.Add(a, "", 2, vote(2), budget.Cost{5, 5})
	b.Add(a, "", 1, vote(3), budget.Cost{10, 20})
	type summary struct {
		From   int
		Rounds []int
		Cost   budget.Cost
	}
	var got []summary
	for _, said := range b.Take(a) {
		s := summary{From: said.From, Cost: said.Cost}
		for _, m := range said.Messages {
			s.Rounds = append(s.Rounds, m.Round)
		}
		got = append(got, s)
	}
	equal(t, "taken", got, []summary{{1, []int{1, 3}, budget.Cost{11, 22}}, {2, []int{2}, budget.Cost{5, 5}}})
	equal(t, "taken again", len(b.Take(a)), 0)
}

func TestANoteLastsAsLongAsItsInstanceHasMessages(t *testing.T) {
	b, a := newBuffer(), id("a", 0)
	b.Add(a, "note", 1, vote(1), budget.Cost{})
	note, found := b.Note(a)
	equal(t, "note", []any{note, found}, []any{"note", true})
	for i := range maxNames {
		b.add(1, id(strconv.Itoa(i), 0), vote(1))
	}
	_, found = b.Note(a)
	equal(t, "found after the drop", found, false)
}

func TestARequestDoesNotMakeASpeaker(t *testing.T) {
	b, a, ask := newBuffer(), id("a", 0), coolcore.Message{Kind: coolcore.KindAsk}
	b.add(1, a, ask)
	b.add(2, a, vote(1))
	b.add(2, a, ask)
	equal(t, "speakers", b.Speakers(a), []int{2})
}

func TestOnlyAnExactRepeatOfABitIsLeftOut(t *testing.T) {
	b, a := newBuffer(), id("a", 0)
	const king = coolcore.KindKing
	distinct := []coolcore.Message{vote(0), {Kind: king}, {Kind: king, Bit: 1}, {Kind: king, Round: 1}, {Kind: king, Step: 1}, {Kind: king, Want: 1}}
	for range 2 {
		for _, m := range distinct {
			b.add(1, a, m)
		}
	}
	equal(t, "kept", len(b.takeKinds(a)), len(distinct))
}

func TestASenderKeepsALimitedNumberOfMessagesInAnInstance(t *testing.T) {
	b, a := newBuffer(), id("a", 0)
	for round := range 33 {
		b.add(1, a, vote(round))
	}
	equal(t, "dropped", b.dropped, []string{"a"})
	equal(t, "forgot", b.Forgot(1, a), true)
	equal(t, "kept", len(b.takeKinds(a)), 32)
}

func TestAPayloadWithoutRoomLeavesTheFactThatItsSenderSpoke(t *testing.T) {
	b := newBuffer()
	b.add(1, id("older", 0), vote(1))
	b.add(1, id("a", 0), offer(quota))
	equal(t, "dropped", b.dropped, []string{"a"})
	equal(t, "kept", b.takeKinds(id("a", 0)), []coolcore.Kind{coolcore.KindPresent})
}

// eachLimit runs a test against the limit of names and that of bytes, which fit messages fill.
func eachLimit(t *testing.T, test func(t *testing.T, b *buffer, m coolcore.Message, fit int)) {
	t.Run("names", func(t *testing.T) { test(t, newBuffer(), vote(1), maxNames) })
	t.Run("bytes", func(t *testing.T) { test(t, newBuffer(), offer(300), 3) })
}

func TestASenderOverItsQuotaLosesOnlyItsOwnOldestMessages(t *testing.T) {
	eachLimit(t, func(t *testing.T, b *buffer, m coolcore.Message, fit int) {
		oldest := id("0", 0)
		b.add(2, oldest, m)
		for i := range fit + 1 {
			b.add(1, id(strconv.Itoa(i), 0), m)
		}
		equal(t, "dropped", b.dropped, []string{"0"})
		equal(t, "speakers", b.Speakers(oldest), []int{2})
		equal(t, "forgot, by sender", []bool{b.Forgot(1, oldest), b.Forgot(2, oldest), b.Forgot(3, oldest)}, []bool{true, false, false})
	})
}

func TestALeaderCannotPushOutASendersOtherMessages(t *testing.T) {
	eachLimit(t, func(t *testing.T, b *buffer, m coolcore.Message, _ int) {
		b.add(1, id("agreement", 0), m)
		for i := range 20 {
			b.add(1, id(strconv.Itoa(i), 2), m)
		}
		equal(t, "speakers", b.Speakers(id("agreement", 0)), []int{1})
	})
}

func TestTheLargestAccountMakesWay(t *testing.T) {
	eachLimit(t, func(t *testing.T, b *buffer, m coolcore.Message, fit int) {
		for i := range fit {
			b.add(1, id(strconv.Itoa(i), 2), m)
		}
		b.add(1, id("other", 3), m)
		equal(t, "dropped", b.dropped, []string{"0"})
	})
}

func TestMakeRoomDropsMessagesButNotWhatIsHeld(t *testing.T) {
	b, a := newBuffer(), id("a", 0)
	b.Hold(1, a, 600)
	b.add(1, id("older", 0), offer(100))
	equal(t, "room beyond the quota", b.MakeRoom(1, a, 401), false)
	equal(t, "dropped in vain", b.dropped, nil)
	equal(t, "room for the rest", b.MakeRoom(1, a, 400), true)
	equal(t, "dropped", b.dropped, []string{"older"})
}

func TestALeadersAccountHoldsAtMostThreeQuartersOfWhatOthersLeave(t *testing.T) {
	b := newBuffer()
	b.Hold(1, id("a", 3), 200)
	b.Hold(1, id("a", 2), 100)
	equal(t, "room up to 600 of 800", b.MakeRoom(1, id("b", 2), 500), true)
	equal(t, "room for more", b.MakeRoom(1, id("b", 2), 501), false)
	equal(t, "an agreement may have the rest", b.MakeRoom(1, id("b", 0), 700), true)
	equal(t, "the sender's own broadcast may have the rest", b.MakeRoom(1, id("b", 1), 700), true)
}

func TestAnExemptPayloadIsCountedButUsesNoQuota(t *testing.T) {
	b := newBuffer()
	b.HoldBeyond(1, 5000)
	equal(t, "usage", b.Usage(1), early.Usage{Bytes: 5000, Held: 5000, Beyond: 5000})
	equal(t, "room", b.MakeRoom(1, id("a", 0), quota), true)
	b.HoldBeyond(1, -5000)
	equal(t, "usage", b.Usage(1), early.Usage{})
}

func TestADropIsRememberedForAGenerationAndThenAgesOut(t *testing.T) {
	const generation = 8192
	b, a := newBuffer(), id("a", 0)
	b.add(1, a, vote(1))
	// Few names are dropped over and over, so that the filter stays too empty to err.
	var others []names.ID
	for i := range maxNames + 1 {
		others = append(others, id(strconv.Itoa(i), 0))
	}
	for _, remembered := range []bool{true, false} {
		for i := range generation + 2*len(others) {
			b.add(1, others[i%len(others)], vote(1))
		}
		equal(t, "forgot", b.Forgot(1, a), remembered)
	}
}

func TestEveryMessageIsKeptOrReportedAndUsageIsWhatIsKept(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 20 {
		b, added, held := newBuffer(), 0, 0
		var ids []names.ID
		for round := range 30 {
			in, size := id(strconv.Itoa(random.IntN(3)), random.IntN(4)), random.IntN(400)
			switch ids = append(ids, in); random.IntN(8) {
			case 0:
				if b.MakeRoom(1, in, size) {
					b.Hold(1, in, size)
					held += size
				}
			case 1, 2:
				b.add(1, in, vote(round))
				added++
			default:
				b.add(1, in, offer(size))
				added++
			}
			equal(t, "within the names", b.Usage(1).Names <= maxNames, true)
		}
		usage, want := b.Usage(1), early.Usage{Bytes: held, Held: held}
		kept, payloads := 0, held
		for _, in := range ids {
			for _, said := range b.Take(in) {
				want.Names++
				want.Bytes += nameBytes
				for _, m := range said.Messages {
					want.Bytes += messageBytes + m.Payload.Len()
					payloads += m.Payload.Len()
					if m.Kind != coolcore.KindPresent {
						kept++
					}
				}
			}
		}
		equal(t, "usage", usage, want)
		equal(t, "payloads within the quota", payloads <= quota, true)
		// The stand-in for a dropped payload can be dropped in turn, and is reported again.
		equal(t, "none lost unreported", kept+len(b.dropped) >= added, true)
		equal(t, "usage at the end", b.Usage(1), early.Usage{Bytes: held, Held: held})
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}
