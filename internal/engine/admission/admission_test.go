package admission_test

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/internal/engine/admission"
	"github.com/cool-bft/cool/internal/names"
)

const members = 3

var agreements = admission.Peers(0)

func id(name string) names.ID { return names.ID{Name: name} }

// memory has pools of two instances and 100 bytes.
type memory struct{ *admission.Memory[string] }

func newMemory() memory {
	return memory{admission.New[string](admission.Usage{Instances: 2, Bytes: 100}, members)}
}

func (m memory) take(p admission.Pool, bytes int) *admission.Share {
	s := new(admission.Share)
	m.Move(s, p, bytes)
	return s
}

// serveLines gives a byte to each instance whose turn has come.
func (m memory) serveLines() (entered []string) {
	m.ServeLines(func(id names.ID, p admission.Pool) {
		m.take(p, 1)
		entered = append(entered, id.Name)
	})
	return entered
}

func (m memory) reserve(t *testing.T, name string, size int, begun bool) *admission.Reservation[string] {
	t.Helper()
	r := &admission.Reservation[string]{Request: name, ID: id(name), Size: size, Begun: begun}
	equal(t, "reserving "+name, m.Reserve(r), true)
	return r
}

func (m memory) serveReservations() (granted []string) {
	m.ServeReservations(func(name string) { granted = append(granted, name) })
	return granted
}

func TestNoPartyCrowdsOutAnother(t *testing.T) {
	m := newMemory()
	m.take(admission.Clients, 100)
	for leader := range members + 1 {
		broadcast := names.ID{Name: "a", Leader: leader}
		equal(t, "admitted beside full pools", m.Admit(broadcast, 100), true)
		m.take(admission.Peers(leader), 100)
		m.take(admission.First(leader), 100)
		equal(t, "admitted to its own full pool", m.Admit(broadcast, 1), false)
	}
	for p := range admission.Pools(members) {
		equal(t, "usage", m.Usage(p), admission.Usage{Instances: 1, Bytes: 100})
	}
}

func TestAPoolLimitsBytesAndInstances(t *testing.T) {
	m := newMemory()
	m.take(agreements, 60)
	equal(t, "the last byte fits", m.Admit(id("a"), 40), true)
	equal(t, "one more fits", m.Admit(id("a"), 41), false)

	m = newMemory()
	m.take(agreements, 0)
	m.take(agreements, 0)
	equal(t, "a third instance fits", m.Admit(id("a"), 0), false)
}

func TestAnEmptyPoolTakesAValueOfAnySize(t *testing.T) {
	equal(t, "admitted", newMemory().Admit(id("a"), 1000), true)
}

func TestAPoolIsShortFromARefusalUntilItIsRelieved(t *testing.T) {
	m := newMemory()
	m.take(agreements, 100)
	equal(t, "short pools", len(m.Short()), 0)
	m.Admit(id("a"), 1)
	m.serveLines()
	equal(t, "short", m.Short(), []admission.Pool{agreements})
	m.Relieved()
	equal(t, "short pools", len(m.Short()), 0)
}

func TestAShareMayGrowBeyondTheLimitAndMakesItsPoolShort(t *testing.T) {
	m := newMemory()
	m.Move(m.take(agreements, 1), agreements, 101)
	equal(t, "usage", m.Usage(agreements), admission.Usage{Instances: 1, Bytes: 101})
	equal(t, "short", m.Short(), []admission.Pool{agreements})
}

func TestInstancesEnterOnceAndInTheOrderInWhichTheyCame(t *testing.T) {
	m := newMemory()
	held := m.take(agreements, 60)
	m.Admit(id("large"), 50)
	m.Admit(id("large"), 50)
	equal(t, "a small one overtakes", m.Admit(id("small"), 1), false)
	m.Admit(id("last"), 1)
	equal(t, "entered without room", m.serveLines(), nil)
	m.Free(held)
	equal(t, "entered", m.serveLines(), []string{"large", "small"})
}

func TestAFullLineTakesNoMore(t *testing.T) {
	m := newMemory()
	held := m.take(agreements, 100)
	for i := range 200 {
		m.Admit(id(strconv.Itoa(i)), 1)
	}
	m.Free(held)
	waited := 0
	m.ServeLines(func(names.ID, admission.Pool) { waited++ })
	equal(t, "waited", waited, 128)
}

func TestTheLowestNameGetsAPoolOfItsOwnAndEntersOnce(t *testing.T) {
	m := newMemory()
	m.take(agreements, 100)
	for _, name := range []string{"b", "a", "c"} {
		m.PutFirst(id(name))
	}
	equal(t, "entered", m.serveLines(), []string{"a"})
	equal(t, "in the first pool", m.Usage(admission.First(0)).Instances, 1)
	m.PutFirst(id("a"))
	equal(t, "entered again", m.serveLines(), nil)
	equal(t, "short pools", len(m.Short()), 0)
}

func TestTheFirstStaysFirstUntilItLeaves(t *testing.T) {
	m := newMemory()
	m.PutFirst(id("a"))
	m.serveLines()
	m.Left(id("b"))
	equal(t, "a is first", m.IsFirst(id("a")), true)
	m.Left(id("a"))
	m.PutFirst(id("b"))
	equal(t, "a and b are first", []bool{m.IsFirst(id("a")), m.IsFirst(id("b"))}, []bool{false, true})
}

func TestTheFormerFirstMustMakeWayForALowerName(t *testing.T) {
	m := newMemory()
	m.PutFirst(id("b"))
	var former admission.Share
	m.ServeLines(func(_ names.ID, p admission.Pool) { m.Move(&former, p, 1) })
	m.PutFirst(id("a"))
	equal(t, "entered beside it", m.serveLines(), nil)
	equal(t, "short", m.Short(), []admission.Pool{admission.First(0)})
	m.Free(&former)
	equal(t, "entered", m.serveLines(), []string{"a"})
}

func TestReservationsAreGrantedInTheOrderInWhichTheyCame(t *testing.T) {
	m := newMemory()
	held := m.reserve(t, "held", 60, false)
	m.reserve(t, "large", 50, false)
	equal(t, "a small one fits now", m.FitsNow(1, false), false)
	m.reserve(t, "small", 1, false)
	equal(t, "granted without room", m.serveReservations(), nil)
	equal(t, "held and large have memory", []bool{m.HasGranted(id("held")), m.HasGranted(id("large"))}, []bool{true, false})
	m.Cancel(held)
	equal(t, "granted", m.serveReservations(), []string{"large", "small"})
}

func TestAFullQueueRefusesAllButBegunInputs(t *testing.T) {
	m := newMemory()
	m.take(admission.Clients, 200)
	m.reserve(t, "a", 1, false)
	m.reserve(t, "b", 1, false)
	equal(t, "reserved", m.Reserve(&admission.Reservation[string]{ID: id("c")}), false)
	m.reserve(t, "begun", 1, true)
	equal(t, "waiting", m.Waiting(), 3)
}

func TestABegunInputGoesFirstAndMayTakeThePoolToTwiceItsLimit(t *testing.T) {
	m := newMemory()
	m.take(admission.Clients, 100)
	m.reserve(t, "older", 1, false)
	twice := m.reserve(t, "twice", 100, true)
	equal(t, "granted at once", twice.Granted(), true)
	equal(t, "granted beyond that", m.reserve(t, "beyond", 1, true).Granted(), false)
	m.Cancel(twice)
	equal(t, "granted", m.serveReservations(), []string{"beyond"})
}

func TestAWaitingInputGoesFirstOnceTheMembersBegin(t *testing.T) {
	m := newMemory()
	m.take(admission.Clients, 100)
	m.reserve(t, "a", 1, false)
	m.reserve(t, "b", 1, false)
	m.Begun(id("b"))
	equal(t, "granted", m.serveReservations(), []string{"b"})
}

func TestPoolsHoldExactlyTheSharesThatAreTaken(t *testing.T) {
	random, m := rand.New(rand.NewPCG(1, 1)), newMemory()
	var shares [6]admission.Share
	var taken [len(shares)]bool
	for range 200 {
		i := random.IntN(len(shares))
		if taken[i] = random.IntN(2) == 0; taken[i] {
			m.Move(&shares[i], admission.Pool(random.IntN(3)), random.IntN(150))
		} else {
			m.Free(&shares[i])
		}
		var want [3]admission.Usage
		for i, s := range shares {
			if taken[i] {
				want[s.Pool].Instances++
				want[s.Pool].Bytes += s.Bytes
			}
		}
		equal(t, "usage", [3]admission.Usage{m.Usage(0), m.Usage(1), m.Usage(2)}, want)
	}
}

func TestEveryReservationIsGrantedOrWaitsUntilItIsCancelled(t *testing.T) {
	random, m := rand.New(rand.NewPCG(1, 1)), newMemory()
	var all [8]admission.Reservation[string]
	var live [len(all)]bool
	for range 500 {
		i, name := random.IntN(len(all)), id(strconv.Itoa(random.IntN(4)))
		switch step := random.IntN(6); {
		case step == 0:
			m.Begun(name)
		case step == 1:
			m.serveReservations()
		case step == 2 || live[i]:
			m.Cancel(&all[i])
			live[i] = false
		default:
			all[i] = admission.Reservation[string]{ID: name, Size: random.IntN(100), Begun: step == 3}
			live[i] = m.Reserve(&all[i])
		}
		var used admission.Usage
		waiting, granted := 0, false
		for i, r := range all {
			if live[i] && r.Granted() {
				used.Instances++
				used.Bytes += r.Size
				granted = granted || r.ID == name
			} else if live[i] {
				waiting++
			}
		}
		equal(t, "usage", m.Usage(admission.Clients), used)
		equal(t, "waiting", m.Waiting(), waiting)
		equal(t, "has memory", m.HasGranted(name), granted)
		equal(t, "within twice the limit", used.Instances <= 4 && used.Bytes <= 200, true)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func TestAShareThatMovesToAFullPoolMakesItShort(t *testing.T) {
	m := newMemory()
	m.take(admission.Clients, 100)
	m.Move(m.take(agreements, 50), admission.Clients, 50)
	equal(t, "short", m.Short(), []admission.Pool{admission.Clients})
}
