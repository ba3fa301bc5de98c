package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Outcome is how an instance ended. Once it is not Pending, it never changes, except that
// a Value becomes Expired in a cluster with a retention.
type Outcome uint8

// The outcomes.
const (
	Pending     Outcome = iota // none yet, which is also true of a name never used
	Value                      // a value was decided; it may be empty
	NoAgreement                // the members' inputs differed too much
	Expired                    // a value was decided, and has since been deleted; the name stays used
)

// String returns "pending", "value", "no_agreement" or "expired".
func (o Outcome) String() string {
	switch o {
	case Value:
		return "value"
	case NoAgreement:
		return "no_agreement"
	case Expired:
		return "expired"
	default:
		return "pending"
	}
}

// Result is the outcome of a name, as [Client.Propose], [Client.Broadcast] and [Client.Get]
// return it.
type Result struct {
	Outcome Outcome
	Size    int    // of the decided value, also when it has expired
	Value   []byte // the decided value; only Get returns it
	Same    bool   // the decided value is the one given to Propose or Broadcast; never set with Expired

	// With [NoWait], what the members had said when the call returned.
	Stored []int         // these hold the value as their input
	Kept   []int         // these keep an earlier input, or had stopped waiting for one
	Missed map[int]error // these could not be given it
	// Disputed are the members that say that another value was decided, or that one has
	// expired, while too few confirm any outcome. They may be lying, or the others may be
	// out of reach.
	Disputed []int
}

// verdict is one member's word on an instance. Equal verdicts vouch for each other.
type verdict struct {
	outcome Outcome
	size    int
}

var errNonsense = errors.New("its answer does not fit this client's cluster.toml")

func verdictOf(outcome coolv1.Outcome, size uint64) (verdict, error) {
	switch {
	case outcome == coolv1.Outcome_OUTCOME_PENDING:
		return verdict{}, nil
	case outcome == coolv1.Outcome_OUTCOME_NO_AGREEMENT:
		return verdict{outcome: NoAgreement}, nil
	// Not the cluster's limit, which may have been higher when the value was decided.
	case outcome == coolv1.Outcome_OUTCOME_VALUE && size <= config.MaxValueCeiling:
		return verdict{Value, int(size)}, nil
	case outcome == coolv1.Outcome_OUTCOME_EXPIRED && size <= config.MaxValueCeiling:
		return verdict{Expired, int(size)}, nil
	}
	return verdict{}, errNonsense
}

func (v verdict) result() Result { return Result{Outcome: v.outcome, Size: v.size} }

// identify checks a caller's name and leader.
func (c *Client) identify(name string, leader int) (names.ID, error) {
	if err := names.Check(name); err != nil {
		return names.ID{}, errorf(ErrInvalid, "%w", err)
	}
	if leader < 0 || leader > len(c.members) {
		return names.ID{}, c.notLeader(leader)
	}
	return names.ID{Name: name, Leader: leader}, nil
}

// checkUsable refuses to begin an instance whose name is not in NFC by this build's
// Unicode tables. One that another build has begun stays usable.
func (c *Client) checkUsable(ctx context.Context, id names.ID) error {
	objection := names.CheckNew(id.Name)
	if objection == nil {
		return nil
	}
	ctx, cancel := c.begin(ctx)
	defer cancel()
	records := survey(ctx, c, c.members, c.askRecord(id)).got
	if _, known := mostCommon(records, func(r Record) (bool, bool) { return true, r.Known }); known < c.witnesses() {
		return failed(ctx, errorf(ErrInvalid, "%w", objection))
	}
	return nil
}

func (c *Client) notLeader(leader int) error {
	return errorf(ErrInvalid, "node %d cannot lead a broadcast; choose a member, from 1 to %d", leader, len(c.members))
}

func instanceOf(id names.ID) *coolv1.Instance {
	return &coolv1.Instance{Name: id.Name, Leader: uint32(id.Leader)}
}

// claim is one member's entry in a list or a log.
type claim struct {
	id names.ID
	verdict
}

// claimsOf checks the entries of a member's page. One that makes no sense becomes the
// zero claim, which confirms nothing and leaves the others in their places.
func (c *Client) claimsOf(entries []*coolv1.Entry) ([]claim, error) {
	if len(entries) > pageSize {
		return nil, fmt.Errorf("%w: a page has %d entries", errNonsense, len(entries))
	}
	claims := make([]claim, len(entries))
	for i, e := range entries {
		id, badID := c.identify(e.GetInstance().GetName(), int(e.GetInstance().GetLeader()))
		v, badVerdict := verdictOf(e.GetOutcome(), e.GetSize())
		if v.outcome == Value && e.GetExpired() {
			v.outcome = Expired
		}
		if badID == nil && badVerdict == nil {
			claims[i] = claim{id, v}
		}
	}
	return claims, nil
}

// mostCommon returns the key that most values have, and how many have it. Values
// for which key returns false are not counted.
func mostCommon[V any, K comparable](values map[int]V, key func(V) (K, bool)) (best K, most int) {
	counts := map[K]int{}
	for _, value := range values {
		if k, ok := key(value); ok {
			if counts[k]++; counts[k] > most {
				best, most = k, counts[k]
			}
		}
	}
	return best, most
}
