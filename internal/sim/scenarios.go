package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// Scenario is a run arranged by hand, for a corner that random search seldom finds.
type Scenario struct {
	Name, About string
	Config      Config
	Outcome     coolcore.Outcome
	Reaches     Path // what shows that it still gets to its corner
}

// longCalm outlasts the input wait and two runs of the king among four members.
const longCalm = 400 * maxDelay

// four returns a run of the smallest cluster, in which member 1 is faulty,
// members 2 and 3 are side 0, and member 4 is side 1.
func four(a Adversary, arrange func(*world)) Config {
	return Config{Nodes: 4, Faults: 1, Size: 23, Adversary: a, arrange: func(w *world) {
		w.cast(2, 3, 4)
		w.turncoat, w.flip, w.hurried = true, 1, 1
		w.forges = func(int) bool { return false }
		arrange(w)
	}}
}

// Scenarios lists every [Scenario].
var Scenarios = slices.Concat(protocolScenarios, fastScenarios, engineScenarios, expiryScenarios, logScenarios, logRetentionScenarios)

var protocolScenarios = []Scenario{
	{
		"paper", "the paper's 31 processors: member 12 passes Phase 1 with the second value, and Phase 2 removes it",
		Config{Nodes: 31, Faults: 10, Profile: coolcore.Paper, Size: 8, Adversary: AttackConsistency, arrange: arrangePaper},
		coolcore.Value, FailedPhase2,
	},
	{
		"ring", "five values that would all survive if k were one larger",
		Config{Nodes: 7, Faults: 2, Size: 5, Adversary: AttackConsistency, arrange: arrangeRing},
		coolcore.NoAgreement, FailedPhase1,
	},
	{
		"slow-member", "one member is dead, and another is cut off for far longer than any timeout",
		four(Silent, func(w *world) { w.cutOff(4) }),
		coolcore.Value, Healed,
	},
	{
		"last-operator", "the faulty member contradicts everyone, and one honest input comes at the last moment",
		four(AttackValidity, func(w *world) { w.instances[0].inputAt = map[int]time.Duration{4: inputWait - tick} }),
		coolcore.Value, LateInput,
	},
	{
		"early-operator", "one input comes long before the others, and the input wait must not count from it",
		four(AttackValidity, func(w *world) {
			in := w.instances[0]
			in.start, in.inputAt = 5*inputWait, map[int]time.Duration{2: -5 * inputWait, 4: inputWait - 2*maxDelay}
		}),
		coolcore.Value, LateInput,
	},
	{
		"flattered", "two members are flattered through the phases and then told s3 = 0, while the third is late and Δ away",
		four(Flatterer, func(w *world) {
			w.Network, w.instances[0].inputAt = Slow, map[int]time.Duration{4: inputWait - tick}
		}),
		coolcore.Value, LateInput,
	},
	{
		"last-and-slowest", "the faulty member contradicts everyone, and the last input's member is Δ away from the others",
		four(AttackValidity, func(w *world) {
			w.Network, w.steer, w.instances[0].inputAt = Slow, w.hurryFlattered, map[int]time.Duration{4: inputWait - tick}
		}),
		coolcore.Value, LateInput,
	},
	{
		"lost-value", "a partition swallows an honest leader's value",
		four(Silent, func(w *world) {
			w.lead(2)
			w.cutOff(2)
			w.cutFrom = tick // the value has left, and counts as sent
		}),
		coolcore.Value, Healed,
	},
	{
		"forged-symbols", "a wrong symbol in Phase 4 that fits the victim's own",
		four(WrongSymbols, func(*world) {}),
		coolcore.Value, DecodedWithErrors,
	},
	{
		"forged-offers", "t faulty members, posing as holders, offer a member the same wrong symbol as its own",
		Config{Nodes: 7, Faults: 2, Size: 23, Adversary: WrongSymbols, arrange: func(w *world) { w.cast(3, 4, 5, 6, 7) }},
		coolcore.Value, DecodedWithErrors,
	},
	{
		"two-faced", "each side hears only its own bit, and the faulty member's AUX for it",
		four(Splitter, func(w *world) {
			w.twoFaced, w.calm = true, longCalm
			w.held = func(from, _ int, m coolcore.Message) bool { return from != 1 && m.Kind == coolcore.KindDecided }
		}),
		coolcore.Value, SplitVotes,
	},
	{
		"faulty-king", "the first king tells each side its own bit",
		four(Kings, func(*world) {}),
		coolcore.Value, KingTop,
	},
	{
		"late-king", "the honest king's word misses one member's deadline",
		four(Kings, func(w *world) {
			w.calm = longCalm
			w.held = func(from, to int, m coolcore.Message) bool {
				return from == 2 && to == 4 && m.Kind == coolcore.KindKing && m.Step == 6 || m.Kind == coolcore.KindDecided
			}
		}),
		coolcore.Value, KingTimeout,
	},
	{
		"hurried", "two members run ahead while the honest king waits out each deadline",
		four(Hurry, func(w *world) {
			w.cast(3, 4, 2)
			w.hurried = 0
		}),
		coolcore.Value, KingTimeout,
	},
	{
		"starved-kings", "two kings in a row run out of time, and the votes stay split",
		four(Splitter, func(w *world) { w.Network, w.calm = Delayed, longCalm }),
		coolcore.Value, ThirdKing,
	},
	{
		"deep-king", "the king recurses twice, with a third of its smallest groups faulty",
		Config{Nodes: 34, Faults: 11, Size: 23, Adversary: Kings},
		coolcore.NoAgreement, KingQuarter,
	},
	{
		"restart-after-s3", "the holders restart just after saying s3, and the faulty member then denies their value",
		four(AttackConsistency, func(w *world) {
			w.restartAfter(func(m coolcore.Message) bool { return m.Kind == coolcore.KindSuccess && m.Step == 3 })
		}),
		coolcore.NoAgreement, RestartedMidway,
	},
	{
		"restart-after-aux", "members restart just after their AUX, and then hear the other bit first",
		four(Splitter, func(w *world) {
			w.twoFaced = true
			w.restartAfter(func(m coolcore.Message) bool { return m.Kind == coolcore.KindAux })
		}),
		coolcore.Value, RestartedMidway,
	},
}

// lead makes the first instance a broadcast.
func (w *world) lead(leader int) {
	in := w.instances[0]
	delete(w.byID, in.id)
	in.id.Leader = leader
	w.byID[in.id] = in
	in.chooseInputs()
}

func (w *world) cutOff(id int) {
	w.Network, w.cutFrom, w.calm, w.island = Partitioned, 0, longCalm, make([]bool, w.Nodes+1)
	w.island[id] = true
}

func (w *world) restartAfter(fatal func(coolcore.Message) bool) {
	w.Restarts, w.calm, w.fatal = AfterWord, 15*maxDelay, fatal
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

// give makes the first members the honest ones, with these inputs.
func (w *world) give(inputs ...[]byte) {
	var honest []int
	for i := range inputs {
		honest = append(honest, i+1)
	}
	w.cast(honest...)
	copy(w.instances[0].inputs[1:], inputs)
}

// The two values of the paper's example share the symbols of members 1 and 12.
var paperValues = [2][]byte{[]byte("one two "), []byte("one2twq ")}

func arrangePaper(w *world) {
	w.give(append(slices.Repeat(paperValues[:1], 11), slices.Repeat(paperValues[1:], 10)...)...)
}

// With k = 3, each of these shares two symbols with each of its neighbours.
var ringValues = [][]byte{
	{0x01, 0x00, 0x07, 0x00, 0x27}, {0x01, 0x00, 0x07, 0x00, 0x1d}, {0x27, 0x00, 0x07, 0x00, 0x1d},
	{0xdf, 0x00, 0xa4, 0x00, 0x1d}, {0x01, 0x00, 0x5f, 0x00, 0xe6},
}

func arrangeRing(w *world) { w.give(ringValues...) }
