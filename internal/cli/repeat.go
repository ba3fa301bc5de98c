package cli

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/words"
)

// advice is what to do about a proposal that may have reached only some members.
type advice struct {
	text     string
	deadline time.Time // zero unless the command must be repeated
}

// askAfterwards outlives ctx, whose end is often the reason for asking.
func askAfterwards(ctx context.Context, c *client.Client, p *proposal) *explainer {
	return askRecords(context.WithoutCancel(ctx), c, p.instance)
}

// advise takes the members' records, if any, and the deadline that holds if this command
// was the first to use the name.
func (p *proposal) advise(e *explainer, deadline, now time.Time) advice {
	const risk = ", or the name may end in no agreement."
	if e == nil {
		return advice{"Only some members may have the value, so " + p.repeat() + " " + by(deadline, now) + risk, deadline}
	}
	given, began := e.withInput("given"), e.waitBegan()
	// A node's word, or its clock, may bring the deadline forward and never put it off.
	if !began.IsZero() && began.Add(e.cluster.InputWait).Before(deadline) {
		deadline = began.Add(e.cluster.InputWait)
	}
	lacking := slices.ContainsFunc(e.Records[:e.cluster.Members], func(r client.Record) bool {
		return r.Input != "given" && (p.nodes == nil || slices.Contains(p.nodes, r.Node))
	})
	state := agree(given, "reports", "report") + " an input"
	switch {
	case e.Outcome != client.Pending:
		return advice{text: "The name has an outcome by now. To see it, " + p.repeat() + "."}
	case len(given) == 0:
		return p.advise(nil, deadline, now)
	case lacking:
		return advice{"So far only " + state + ", so " + p.repeat() + " " + by(deadline, now) + risk, deadline}
	case !began.IsZero() && len(given) < e.cluster.Members-e.cluster.Faults:
		return advice{text: "So far only " + state + ". The others need theirs " + by(deadline, now) + risk +
			" If they are yours too, " + p.repeat() + " for them."}
	}
	return advice{text: capital(state) + ". To see the outcome, " + p.repeat() + "."}
}

func by(deadline, now time.Time) string {
	if left := deadline.Sub(now).Truncate(time.Second); left > 0 {
		return fmt.Sprintf("within %v, by %s", left, words.Deadline(deadline))
	}
	return "at once"
}

// repeat keeps a made-up name, which the same command line would not.
func (p *proposal) repeat() string {
	if p.freshName {
		return "repeat the command with --name " + shellWord(p.Name)
	}
	return "repeat the command"
}

// waitBegan returns when the members began to wait for inputs, at the earliest, or zero
// if they have not. Any of them may be the first to hear t+1 speak.
func (e explainer) waitBegan() time.Time {
	var starts []time.Time
	for _, id := range e.members(func(r client.Record) bool { return r.Input != "awaited" || r.Expected }) {
		if at := e.Records[id-1].StartedAt; !at.IsZero() {
			starts = append(starts, at)
		}
	}
	if len(starts) <= e.cluster.Faults {
		return time.Time{}
	}
	slices.SortFunc(starts, time.Time.Compare)
	return starts[e.cluster.Faults]
}
