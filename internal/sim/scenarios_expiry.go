package sim

import (
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
)

// retaining returns a run of the smallest cluster, in which member 1 is faulty and the first
// instance is unanimous. The members 1 to 4 have the given retentions.
func retaining(a Adversary, abuses Abuse, policies [4]config.Retention, arrange func(*world)) Config {
	c := abused(abuses, func(w *world) {
		w.retentions, w.damages = retentions{policies: make([][]config.Retention, w.Nodes+1)}, 0
		for i, policy := range policies {
			w.retentions.policies[i+1] = []config.Retention{policy}
		}
		arrange(w)
	})
	c.Adversary, c.Inputs, c.Retains = a, Same, true
	return c
}

var briefly, twoLarge = config.Retention{Age: delta}, config.Retention{Size: 2 * smallMaxValue}

// silenceBeforeCalm has the faulty member take part like an honest one, and then stop for good.
func (w *world) silenceBeforeCalm() {
	w.at(0, func() { w.nodes[1][0].lastWords = 1 << 30 })
	w.at(w.calm-tick, func() { w.nodes[1][0].stop() })
}

var expiryScenarios = []Scenario{
	{
		"expired-while-away", "the others delete a value while a member is cut off, and one of them falls silent before it is back",
		retaining(Crash, 0, [...]config.Retention{briefly, briefly, briefly, briefly}, func(w *world) {
			w.cutOff(4)
			w.silenceBeforeCalm()
		}),
		coolcore.Value, InputExpired,
	},
	{
		"due-at-one", "a value is due at one honest member and not at the other, and only those two answer a member that was cut off",
		retaining(Crash, 0, [...]config.Retention{briefly, briefly, {}, {}}, func(w *world) {
			w.cutOff(4)
			w.instances[0].inputs[4] = nil
			w.silenceBeforeCalm()
		}),
		coolcore.Value, ClaimsAsked,
	},
	{
		"half-deleted", "one honest member has deleted a value and the other has not, and only those two answer a member that was cut off",
		retaining(Crash, 0, [...]config.Retention{briefly, briefly, briefly, {}}, func(w *world) {
			w.cutOff(4)
			w.instances[0].inputs[4] = nil
			w.held = func(_, to int, m coolcore.Message) bool { return to == 3 && m.Kind == coolcore.KindExpired }
			w.at(w.calm/2, func() { w.nodes[3][0].retain(config.Retention{}) })
			w.silenceBeforeCalm()
		}),
		coolcore.Value, LearnedExpiry,
	},
	{
		"false-expiry", "the faulty member says of a value that it is deleted, before and after it is decided",
		retaining(Silent, FalseExpiry, [...]config.Retention{{}, {Age: 100 * patience}, {}, {}}, func(w *world) {
			w.proposeAfter(delta)
			w.abuse.until += 2 * patience
		}),
		coolcore.Value, OrdinaryDecision,
	},
	{
		"size-flood", "the faulty member broadcasts many times the retention's size after a value has been agreed",
		retaining(AttackValidity, UnevenBroadcasts, [...]config.Retention{{}, twoLarge, twoLarge, twoLarge}, func(w *world) {
			w.limits.Instances, w.limits.UnsolicitedBytes = 4, 4*smallMaxValue
			w.abuse.pause, w.abuse.from, w.abuse.until = 2*delta, inputWait, 5*patience
		}),
		coolcore.Value, Deleted,
	},
}
