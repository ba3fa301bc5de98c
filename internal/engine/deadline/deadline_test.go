package deadline_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/deadline"
)

type timer = deadline.Timer[int]

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

// queueOf returns a queue in which timer i yields i at times[i].
func queueOf(times ...time.Duration) (*deadline.Queue[int], []timer) {
	q, timers := new(deadline.Queue[int]), make([]timer, len(times))
	for i, at := range times {
		q.Set(&timers[i], i, at)
	}
	return q, timers
}

func TestTheZeroQueueIsNeverDue(t *testing.T) {
	var q deadline.Queue[int]
	equal(t, "next", q.Next(), coolcore.Never)
	equal(t, "due", slices.Collect(q.Due(time.Hour)), nil)
}

func TestDueStopsAndYieldsWhatIsDueEarliestFirst(t *testing.T) {
	q, _ := queueOf(20, 21, 10)
	equal(t, "due", slices.Collect(q.Due(20)), []int{2, 0})
	equal(t, "left", slices.Collect(q.All), []int{1})
}

func TestLeavingTheLoopKeepsTheOtherTimersSet(t *testing.T) {
	q, _ := queueOf(10, 20)
	for range q.Due(20) {
		break
	}
	equal(t, "left", slices.Collect(q.All), []int{1})
}

func TestSetReplacesAnEarlierSetting(t *testing.T) {
	q, timers := queueOf(10, 20)
	q.Set(&timers[0], 7, 30)
	equal(t, "due", slices.Collect(q.Due(30)), []int{1, 7})
}

func TestHastenNeverPostpones(t *testing.T) {
	q, _ := queueOf()
	var one timer
	for _, step := range []struct{ at, want time.Duration }{{20, 20}, {30, 20}, {10, 10}} {
		q.Hasten(&one, 0, step.at)
		equal(t, "next", q.Next(), step.want)
	}
}

func TestStopDoesNothingToATimerThatIsNotSet(t *testing.T) {
	q, timers := queueOf(10, 20)
	q.Stop(&timers[0])
	q.Stop(&timers[0])
	q.Stop(new(timer))
	equal(t, "left", slices.Collect(q.All), []int{1})
}

func TestTheOrderOfAllDependsOnlyOnTheCalls(t *testing.T) {
	times := slices.Repeat([]time.Duration{2, 1}, 16)
	a, _ := queueOf(times...)
	b, _ := queueOf(times...)
	equal(t, "order", slices.Collect(a.All), slices.Collect(b.All))
}

func TestTheQueueAgreesWithAMapOfTimes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var q deadline.Queue[int]
	var timers [16]timer
	model := map[int]time.Duration{}
	for range 500 {
		i, at := random.IntN(len(timers)), time.Duration(random.IntN(100))
		switch random.IntN(6) {
		case 0:
			q.Stop(&timers[i])
			delete(model, i)
		case 1:
			for due := range q.Due(at / 2) {
				equal(t, "time of what is due", model[due], min(at/2, slices.Min(slices.Collect(maps.Values(model)))))
				delete(model, due)
			}
		default:
			q.Set(&timers[i], i, at)
			model[i] = at
		}
		equal(t, "timers", q.Len(), len(model))
		equal(t, "next", q.Next(), slices.Min(slices.AppendSeq([]time.Duration{coolcore.Never}, maps.Values(model))))
	}
}

func TestAnEmptyQueueYieldsNothingAtTheEndOfTime(t *testing.T) {
	q, _ := queueOf()
	equal(t, "due", slices.Collect(q.Due(coolcore.Never)), nil)
}
