package cli

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/client"
)

// threeAgreed is an instance that nodes 1 to 3 have decided, with a record of node 4.
func threeAgreed(fourth client.Record, matched []int) explainer {
	report := &client.Report{Outcome: client.Value, Size: 5}
	for node := 1; node <= 3; node++ {
		report.Records = append(report.Records, client.Record{
			Node: node, Known: true, Outcome: client.Value, Size: 5, Input: "given", InputSize: 5,
			Success: []bool{true, true, true}, Matched: matched,
		})
	}
	fourth.Node, fourth.Outcome, fourth.Size = 4, client.Value, 5
	report.Records = append(report.Records, fourth)
	return explainer{client.Cluster{Members: 4, Faults: 1}, instance{Name: "x"}, report}
}

func TestInspectSaysOfAMemberOnlyWhatIsKnown(t *testing.T) {
	three, all := []int{1, 2, 3}, []int{1, 2, 3, 4}
	for name, c := range map[string]struct {
		fourth            client.Record
		matched           []int
		note, cell, input string
	}{
		"absent":             {client.Record{Input: "none", Rounds: 1}, three, "had no input in time", "none", "none"},
		"late":               {client.Record{Input: "none", LateInput: "same"}, three, "submitted late, the same", "late, same", "none"},
		"tampered":           {client.Record{Input: "none", LateInput: "different"}, three, "submitted late, and that input differs", "late, differs", "none"},
		"restored":           {client.Record{Input: "none", Fetched: true}, three, "has no record", "no record", "unknown"},
		"restored, released": {client.Record{Input: "awaited"}, three, "has no record", "no record", "unknown"},
		"contradicted":       {client.Record{Input: "none", Rounds: 1}, all, "has no record", "no record", "unknown"},
	} {
		e := threeAgreed(c.fourth, c.matched)
		if notes := e.explanation(); len(notes) != 2 || !strings.HasPrefix(notes[1], "Node 4 "+c.note) {
			t.Errorf("%s: got %q, want %q", name, notes, c.note)
		}
		if cell, input := e.row(e.Records[3])[1], inspectionOf(e, "", nil).Nodes[3].Input; cell != c.cell || input != c.input {
			t.Errorf("%s: the table has %q and the JSON %q, want %q and %q", name, cell, input, c.cell, c.input)
		}
	}
}

func TestMembersThatDoNotAnswerAreNotSaidToLackAnInput(t *testing.T) {
	refused := errors.New("this client's key is not admitted")
	report := &client.Report{Records: []client.Record{
		{Node: 1, Input: "awaited"}, {Node: 2, Err: refused}, {Node: 3, Err: refused}, {Node: 4, Err: refused},
	}}
	got := explainer{client.Cluster{Members: 4, Faults: 1}, instance{Name: "x"}, report}.waitingFor()
	if strings.Contains(got, "input") || !strings.Contains(got, "nodes 2-4 do not answer (this client's key is not admitted)") {
		t.Errorf("got %q", got)
	}
}

func TestAdviceOnAnUnfinishedProposal(t *testing.T) {
	now := time.Date(2026, time.March, 4, 12, 0, 0, 0, time.UTC)
	// The members that have an input began so many seconds ago.
	records := func(ago ...int) *explainer {
		report := new(client.Report)
		for i := range 4 {
			r := client.Record{Node: i + 1, Input: "awaited"}
			if i < len(ago) {
				r.Input, r.StartedAt = "given", now.Add(-time.Duration(ago[i])*time.Second)
			}
			report.Records = append(report.Records, r)
		}
		return &explainer{client.Cluster{Members: 4, Faults: 1, InputWait: time.Minute}, instance{}, report}
	}
	fresh := proposal{instance: instance{Name: "made-up"}, freshName: true}
	for name, c := range map[string]struct {
		p    proposal
		e    *explainer
		want string
	}{
		"no records":         {proposal{}, nil, "repeat the command within 55s, by 12:00:55 UTC on 4 March"},
		"a fresh name":       {fresh, records(5, 5), "only nodes 1, 2 report an input, so repeat the command with --name made-up within 55s"},
		"an earlier attempt": {proposal{}, records(3600, 40), "within 20s, by 12:00:20"},
		"a false late start": {proposal{}, records(5, -3600), "within 55s"},
		"overdue":            {proposal{}, records(90, 90), "repeat the command at once"},
		"the others' turn":   {proposal{nodes: []int{2}}, records(5, 5), "The others need theirs within 55s"},
		"the first builder":  {proposal{nodes: []int{1}}, records(5), "Node 1 reports an input. To see the outcome"},
	} {
		if got := c.p.advise(c.e, now.Add(55*time.Second), now).text; !strings.Contains(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
