package sim

import (
	"fmt"
	"slices"

	"github.com/cool-bft/cool/coolcore"
)

// Scenario is a run arranged by hand, for a corner that random search seldom finds.
type Scenario struct {
	Name, About string
	Config      Config
	Outcome     coolcore.Outcome // Pending if the guarantees allow either
	Reaches     Path
}

// Scenarios lists every [Scenario].
var Scenarios = []Scenario{
	{
		"paper", "the paper's 31 processors: member 12 passes Phase 1 with the second value, and Phase 2 removes it",
		Config{Nodes: 31, Faults: 10, Profile: coolcore.Paper, Size: 8, Adversary: AttackConsistency, arrange: arrangePaper},
		coolcore.Value, FailedPhase2,
	},
	{
		"ring", "five values that would all survive if k were one larger",
		Config{Nodes: 7, Faults: 2, Size: 5, Adversary: AttackConsistency, arrange: arrangeRing},
		coolcore.NoAgreement, Answered,
	},
}

// FindScenario returns the scenario of that name.
func FindScenario(name string) (Scenario, error) {
	var names []string
	for _, s := range Scenarios {
		if s.Name == name {
			return s, nil
		}
		names = append(names, s.Name)
	}
	return Scenario{}, fmt.Errorf("unknown scenario %q; use one of %s", name, Names(names))
}

// cast makes the last t members faulty, and gives the others these inputs.
func (w *world) cast(inputs ...[]byte) {
	w.order, w.inputs = nil, append([][]byte{nil}, inputs...)
	w.inputs = append(w.inputs, make([][]byte, w.t)...)
	for id := 1; id <= w.m; id++ {
		w.faulty[id], w.side[id] = id > w.m-w.t, 0
		if !w.faulty[id] {
			w.order = append(w.order, id)
		}
		if id > w.m-2*w.t {
			w.side[id] = 1
		}
	}
}

// The two values of the paper's example share the symbols of members 1 and 12.
var paperValues = [2][]byte{[]byte("one two "), []byte("one2twq ")}

func arrangePaper(w *world) {
	w.cast(append(slices.Repeat(paperValues[:1], 11), slices.Repeat(paperValues[1:], 10)...)...)
}

// With k = 3, each of these shares two symbols with each of its neighbours.
var ringValues = [][]byte{
	{0x01, 0x00, 0x07, 0x00, 0x27}, {0x01, 0x00, 0x07, 0x00, 0x1d}, {0x27, 0x00, 0x07, 0x00, 0x1d},
	{0xdf, 0x00, 0xa4, 0x00, 0x1d}, {0x01, 0x00, 0x5f, 0x00, 0xe6},
}

func arrangeRing(w *world) { w.cast(ringValues...) }
