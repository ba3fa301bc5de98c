package sim

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// abused returns a run of the smallest cluster with many instances. Member 1 is faulty,
// member 2 is its victim, and the first instance is unanimous.
func abused(a Abuse, arrange func(*world)) Config {
	return Config{
		Nodes: 4, Faults: 1, Size: 23, Adversary: AttackValidity, Network: Timely, Instances: 1, Abuses: a,
		arrange: func(w *world) {
			w.cast(2, 3, 4)
			w.limits.Instances, w.limits.Broadcasts, w.limits.BroadcastRate = 2, 4, 130
			w.limits.InstanceBytes, w.limits.UnsolicitedBytes, w.limits.PeerQueueBytes = 2*smallMaxValue, smallMaxValue, 2*smallMaxValue
			arrange(w)
		},
	}
}

// proposeAfter has the abuse go on for a while before the first instance, and through it.
func (w *world) proposeAfter(d time.Duration) {
	w.instances[0].start = w.abuse.from + d
	w.abuse.until = w.instances[0].start + inputWait
}

// planAlone adds an instance that only one member is given.
func (w *world) planAlone(member, size int, start time.Duration) {
	in := w.planInstance(0, size, NoInputs, start)
	in.inputs[member], in.spread = in.values[0], 0
}

var engineScenarios = []Scenario{
	{
		"reflected-requests", "the faulty member asks about parked names and a reader about unknown ones, so that their victim would ask the others too much",
		abused(FloodRequests|FloodReads, func(w *world) {
			w.limits.Instances, w.tuning.ProbeInterval = 4, 0 // as if its full quota had pushed out every note of a probe
			w.proposeAfter(3 * patience)
		}),
		coolcore.Value, InquiryWaited,
	},
	{
		"reflected-reads", "a reader asks a member about unknown names, so that it would ask all the others",
		abused(FloodReads, func(w *world) { w.proposeAfter(patience) }),
		coolcore.Value, InquiryWaited,
	},
	{
		"pushed-out", "a leader makes its victim send large symbols after an early offer of its own",
		abused(LoneBroadcasts, func(w *world) {
			w.Adversary, w.abuse.from, w.abuse.until = Silent, 2*maxDelay, inputWait
			w.instances[0].inputAt = map[int]time.Duration{2: 0, 3: inputWait, 4: inputWait}
		}),
		coolcore.Value, EarlyDropped,
	},
	{
		"dropped-offer", "a member's own later symbols push out its early offer, which is then needed",
		abused(0, func(w *world) {
			w.Adversary, w.Crowded, w.limits.Instances, w.limits.InstanceBytes = Silent, true, 4, 3*smallMaxValue
			w.instances[0].prompt, w.instances[0].inputAt = true, map[int]time.Duration{2: 0, 3: delta, 4: delta}
			w.planAlone(2, smallMaxValue-10, 2*maxDelay)
			w.planAlone(2, smallMaxValue-10, 2*maxDelay)
		}),
		coolcore.Value, EarlyDropped,
	},
	{
		"uneven-leader", "a leader gives each member in turn one byte, and the others a large value",
		abused(UnevenBroadcasts, func(w *world) {
			w.limits.Instances, w.limits.UnsolicitedBytes = 4, 4*smallMaxValue
			w.abuse.pause = 95 * tick // what each member is given is just within the rate
			w.proposeAfter(15 * patience)
		}),
		coolcore.Value, ValueHeldBack,
	},
	{
		"false-list", "a member lists more false names than its victims may have requests waiting",
		abused(FalseLists, func(w *world) {
			w.tuning.CatchUp.Window = 16 * w.limits.Instances
			w.proposeAfter(patience)
		}),
		coolcore.Value, InquiryWaited,
	},
	{
		"forged-repair", "a member's stored value is damaged, and the first that it asks answers with a symbol of another",
		abused(0, func(w *world) {
			w.Adversary, w.damages = WrongSymbols, 0
			w.at(w.instances[0].start+inputWait, w.damageValue)
		}),
		coolcore.Value, Repaired,
	},
	{
		"full-of-others", "each member has room for one instance, and is given many in an order of its own",
		abused(0, func(w *world) {
			w.Adversary, w.Network, w.Crowded, w.limits.Instances = Silent, Slow, true, 1
			for range 14 {
				w.planInstance(0, 23, Sides, 0).spread = 10 * patience
			}
		}),
		coolcore.Value, ParkedWithTimer,
	},
}
