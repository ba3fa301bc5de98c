package coolcore_test

import (
	"slices"
	"testing"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

// runWithDelays gives members the value at their times, and delays each honest message.
func (c *cluster) runWithDelays(value []byte, inputAt map[int]time.Duration, delay func(from, to int) time.Duration) {
	type underway struct {
		letter
		due time.Duration
	}
	var sent []underway
	for next := c.now; next != coolcore.Never; {
		c.now, next = next, coolcore.Never
		sent = slices.DeleteFunc(sent, func(u underway) bool {
			if u.due == c.now {
				c.send(u.from, u.To, u.Message)
			}
			return u.due == c.now
		})
		for member, in := range c.honest {
			if at, given := inputAt[member]; at > c.now {
				next = min(next, at)
			} else if given && at == c.now && !in.Propose(value) {
				c.tb.Fatalf("member %d refused its input", member)
			}
			duties := in.Advance(c.now)
			next = min(next, duties.WakeAt)
			for _, e := range duties.Send {
				if c.nodes[e.To] != nil {
					sent = append(sent, underway{letter{member, e}, c.now + delay(member, e.To)})
				}
			}
		}
		for _, u := range sent {
			next = min(next, u.due)
		}
	}
}

// The faulty members take t+1 honest ones through the phases, and then deny that they hold the value.
func TestAUnanimousValueIsDecidedWithHonestDelaysUpToDelta(t *testing.T) {
	eachProfile(t, func(t *testing.T, profile coolcore.Profile) {
		for faults := 1; faults <= 2; faults++ {
			for _, lastInput := range []time.Duration{0, inputWait - 1} {
				for percent := range 100 {
					n, value := 3*faults+1, pattern(100)
					c := newCluster(t, protocol(t, n, faults, profile), 0, span(2*faults+2, n)...)
					inputAt := map[int]time.Duration{}
					for member := range c.honest {
						if inputAt[member] = lastInput; member > faults+1 {
							continue
						}
						inputAt[member] = 0
						for _, liar := range span(2*faults+2, n) {
							c.claim(liar, member, value, bba.Zero)
						}
					}
					c.runWithDelays(value, inputAt, func(from, to int) time.Duration {
						if max(from, to) <= faults+1 {
							return time.Millisecond
						}
						return delta * time.Duration(percent+1) / 100
					})
					c.want(coolcore.Value, value)
				}
			}
		}
	})
}

// With m−t equal inputs, a delay can cost the value, but never lets another in.
func TestThreeEqualInputsOfFourAndOneSlowMember(t *testing.T) {
	for slowness, want := range map[time.Duration]coolcore.Outcome{2 * delta: coolcore.Value, time.Hour: coolcore.NoAgreement} {
		c := newCluster(t, protocol(t, 4, 1, coolcore.Lean), 0)
		c.propose([]byte("another"), 4)
		c.runWithDelays(pattern(100), map[int]time.Duration{1: 0, 2: 0, 3: 0}, func(_, to int) time.Duration {
			if to == 3 {
				return slowness
			}
			return time.Millisecond
		})
		c.want(want, pattern(100))
	}
}

func TestEveryCommitteeHasAKThatOneOfTheArgumentsCovers(t *testing.T) {
	eachProfile(t, func(t *testing.T, profile coolcore.Profile) {
		for faults := range 20 {
			for m := 3*faults + 1; m <= 3*faults+3; m++ {
				if k := protocol(t, m, faults, profile).K(); k > m-2*faults || profile != coolcore.Wide && k > 2 && 3*(k-1) >= 2*m-5*faults {
					t.Errorf("m = %d and t = %d have k = %d", m, faults, k)
				}
			}
		}
	})
}
