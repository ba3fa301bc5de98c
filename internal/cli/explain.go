package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/words"
)

// explainer turns the nodes' records of an instance into sentences. It blames a member
// only on that member's own word, or on that of t+1.
type explainer struct {
	cluster client.Cluster
	in      instance
	*client.Report
}

// nodes returns those whose records pass a test.
func (e explainer) nodes(test func(client.Record) bool) (ids []int) {
	for _, r := range e.Records {
		if r.Err == nil && test(r) {
			ids = append(ids, r.Node)
		}
	}
	return ids
}

func (e explainer) members(test func(client.Record) bool) []int {
	return e.nodes(func(r client.Record) bool { return r.Node <= e.cluster.Members && test(r) })
}

func (e explainer) withInput(input string) []int {
	return e.members(func(r client.Record) bool { return r.Input == input })
}

func (e explainer) silentMembers() (ids []int) {
	for _, r := range e.Records[:e.cluster.Members] {
		if r.Err != nil {
			ids = append(ids, r.Node)
		}
	}
	return ids
}

// waitingFor says in one line why there is no outcome.
func (e explainer) waitingFor() string {
	var (
		t, quorum = e.cluster.Faults, e.cluster.Members - e.cluster.Faults
		given     = e.withInput("given")
		awaited   = e.withInput("awaited")
		expecting = e.members(func(r client.Record) bool { return r.Input != "awaited" || r.Expected })
		silent    = e.silentMembers()
		unknown   = len(e.members(func(r client.Record) bool { return r.Known })) == 0
		parts     []string
	)
	switch {
	case len(silent) > t:
		parts = append(parts, fmt.Sprintf("waiting for a quorum of %d members", quorum))
	case unknown && len(silent) > 0:
		parts = append(parts, "no member that answers has an input for this name")
	case unknown:
		parts = append(parts, "no member has an input for this name")
	case e.in.Leader != 0 && len(given) == 0:
		parts = append(parts, fmt.Sprintf("waiting for the value of the leader, node %d", e.in.Leader))
	case e.in.Leader != 0 && len(awaited) > 0:
		parts = append(parts, "waiting for the leader's value to reach "+words.Nodes(awaited))
	case len(awaited) > 0:
		parts = append(parts, fmt.Sprintf("waiting for input at %s (%s one, and %d must match)",
			words.Nodes(awaited), agree(given, "has", "have"), quorum))
		if len(expecting) > t {
			parts = append(parts, fmt.Sprintf("members wait at most %v for theirs", e.cluster.InputWait))
		} else {
			parts = append(parts, fmt.Sprintf("it stays pending until %d honest members have an input or get 'coolctl close'", t+1))
		}
	default:
		parts = append(parts, "waiting for the members to finish ("+e.stages()+")")
	}
	var reasons grouping
	for _, id := range silent {
		reasons.add(e.Records[id-1].Err.Error(), id)
	}
	parts = append(parts, reasons.lines(func(reason string, ids []int) string {
		return agree(ids, "does", "do") + " not answer (" + reason + ")"
	})...)
	return strings.Join(parts, "; ")
}

func (e explainer) stages() string {
	var at grouping
	for _, id := range e.members(func(client.Record) bool { return true }) {
		at.add(e.Records[id-1].Stage, id)
	}
	return strings.Join(at.lines(func(stage string, ids []int) string { return stage + " at " + words.Nodes(ids) }), "; ")
}

// explanation says how the outcome came about, and what was unusual.
func (e explainer) explanation() []string {
	var notes []string
	switch e.Outcome {
	case client.Value:
		notes = e.explainValue()
	case client.Expired:
		notes = []string{"A value was decided, and has since been deleted with the records of how it came about. The name cannot be used again."}
	case client.NoAgreement:
		notes = e.explainNoAgreement()
	default:
		notes = append([]string{capital(e.waitingFor()) + "."}, e.inputGroups()...)
	}
	return append(notes, e.oddities()...)
}

func survived(r client.Record) bool { return len(r.Success) == 3 && r.Success[2] }

func (e explainer) differ(a, b int) bool {
	return slices.Contains(e.Records[a-1].Mismatched, b) || slices.Contains(e.Records[b-1].Mismatched, a)
}

func (e explainer) explainValue() (notes []string) {
	holders := e.members(func(r client.Record) bool { return survived(r) && r.InputSize == e.Size })
	var groups grouping
	for _, r := range e.Records[:e.cluster.Members] {
		against := 0
		for _, holder := range holders {
			if e.differ(r.Node, holder) {
				against++
			}
		}
		switch outvoted := against > e.cluster.Faults; {
		case r.Err != nil && outvoted:
			groups.add("had another input or none, by the others' word", r.Node)
		case r.Err != nil, r.Outcome == client.Expired:
		case r.Input != "given" && r.LateInput != "" && !e.lacksRecord(r):
		case r.Input != "given":
			groups.add(e.withoutInput(r), r.Node)
		case r.InputSize != e.Size:
			groups.add("held another input, of "+showSize(r.InputSize)+difference(r.InputSize-e.Size), r.Node)
		case outvoted, r.LateInput == "different":
			groups.add("held another input, of the same size", r.Node)
		case survived(r) || len(r.Matched) > e.cluster.Faults || r.LateInput == "same":
			groups.add("held the decided value", r.Node)
		default:
			groups.add("held an input of the same size, which was not compared in time", r.Node)
		}
		if r.LateInput != "" && r.Input != "given" {
			groups.add(lateInputs[r.LateInput].predicate, r.Node)
		}
	}
	return groups.lines(sentence)
}

var lateInputs = map[string]struct{ cell, predicate string }{
	"same":      {"late, same", "submitted late, the same as the decided value"},
	"different": {"late, differs", "submitted late, and that input differs from the decided value"},
}

// lacksRecord reports whether a member that shows no input may have had one all the
// same, and lost it with its data. A node of the first release does not say that it
// fetched the outcome, but it then shows no part in the agreement, or the others have
// compared symbols with it.
func (e explainer) lacksRecord(r client.Record) bool {
	if e.Outcome == client.Pending || r.Input == "given" || r.Node > e.cluster.Members {
		return false
	}
	compared := e.members(func(other client.Record) bool {
		return slices.Contains(other.Matched, r.Node) || r.Input == "awaited" && slices.Contains(other.Mismatched, r.Node)
	})
	return r.Fetched || r.Input == "awaited" && r.Rounds == 0 || len(compared) > e.cluster.Faults
}

// withoutInput says what is known of a member that shows no input.
func (e explainer) withoutInput(r client.Record) string {
	if e.lacksRecord(r) {
		return noRecord
	}
	return "had no input in time"
}

const noRecord = "no record of an input before the outcome, as happens after an absence, a restore or a loss of data"

func sentence(predicate string, ids []int) string {
	if predicate == noRecord { // the only one whose verb depends on the number of nodes
		return capital(agree(ids, "has", "have")) + " " + predicate + "."
	}
	return capital(words.Nodes(ids)) + " " + predicate + "."
}

// difference describes a size that is off by so many bytes.
func difference(by int) string {
	text := ": " + showSize(max(by, -by)) + " more"
	if by < 0 {
		text = ": " + showSize(-by) + " fewer"
	}
	switch max(by, -by) {
	case 1, 2:
		return text + ", which may be a line ending"
	case 3:
		return text + ", which may be a byte-order mark"
	}
	return text
}

func (e explainer) explainNoAgreement() []string {
	notes := []string{fmt.Sprintf("A value needs %d members that hold it, and hear each other in time.", e.cluster.Members-e.cluster.Faults)}
	if e.in.Leader != 0 {
		notes = append(notes, fmt.Sprintf("The leader, node %d, did not get one value to enough of them.", e.in.Leader))
	}
	var others grouping
	for _, id := range e.members(func(r client.Record) bool { return r.Input != "given" }) {
		others.add(e.withoutInput(e.Records[id-1]), id)
	}
	return slices.Concat(notes, e.inputGroups(), others.lines(sentence))
}

// inputGroups sorts the members by their inputs, as far as sizes and symbols tell
// those apart.
func (e explainer) inputGroups() (notes []string) {
	var groups [][]int
	size := func(id int) int { return e.Records[id-1].InputSize }
	for _, id := range e.withInput("given") {
		i := slices.IndexFunc(groups, func(group []int) bool {
			return !slices.ContainsFunc(group, func(other int) bool { return size(other) != size(id) || e.differ(id, other) })
		})
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], id)
	}
	for i, group := range groups {
		text := "an input of " + showSize(size(group[0]))
		if by := size(group[0]) - size(groups[0][0]); by != 0 {
			text = "another input, of " + showSize(size(group[0])) + difference(by)
		} else if i > 0 {
			text = "another input, of the same size"
		}
		notes = append(notes, sentence("held "+text, group))
	}
	return notes
}

func (e explainer) oddities() (notes []string) {
	var odd, corrected grouping
	for _, r := range e.Records {
		switch decided := e.Outcome != client.Pending; {
		case r.Err != nil:
			odd.add("gave no record: "+r.Err.Error(), r.Node)
		case decided && r.Outcome == client.Pending:
			odd.add("had yet to learn the outcome", r.Node)
		case !decided:
		case r.Size != e.Size, r.Outcome != e.Outcome && (!wasValue(r.Outcome) || !wasValue(e.Outcome)):
			odd.add("reported another outcome, and must be faulty", r.Node)
		case r.Outcome != e.Outcome && r.Outcome == client.Expired:
			odd.add("reported that the value has expired there", r.Node)
		case r.Outcome != e.Outcome:
			odd.add("had yet to delete the value", r.Node)
		}
		if r.Timeouts["round"]+r.Timeouts["king"] > 0 {
			odd.add("stopped waiting for slow members at a timeout", r.Node)
		}
		if len(r.Corrected) > 0 {
			corrected.add("corrected wrong symbols from "+words.Nodes(r.Corrected), r.Node)
		}
	}
	return append(corrected.lines(sentence), odd.lines(sentence)...)
}

// grouping collects the nodes of which the same is said, in the order of first mention.
type grouping struct {
	order []string
	nodes map[string][]int
}

func (g *grouping) add(text string, node int) {
	if g.nodes == nil {
		g.nodes = map[string][]int{}
	}
	if g.nodes[text] == nil {
		g.order = append(g.order, text)
	}
	g.nodes[text] = append(g.nodes[text], node)
}

func (g *grouping) lines(format func(text string, nodes []int) string) (lines []string) {
	for _, text := range g.order {
		lines = append(lines, format(text, g.nodes[text]))
	}
	return lines
}
