package client

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cool-bft/cool/internal/words"
)

// cause is a kind of reason why a node gave no answer. Each has another remedy.
type cause uint8

const (
	stated cause = iota // the node's own words are all that is known
	notAdmitted
	readOnly
	otherKey
	otherService
	unknownHost
	misfit
	unreachable
	cutOff
)

// signs tell the causes apart, since gRPC's account of a connection is only text. A
// faulty node can imitate one, but only in a sentence about itself.
var signs = []struct {
	cause cause
	texts []string
}{
	{notAdmitted, []string{"key is not admitted"}},
	{readOnly, []string{"lets this key read only"}},
	{otherKey, []string{"another key answers"}},
	{otherService, []string{"does not look like a TLS handshake", "refused a key of type", "protocol version", "no application protocol"}},
	{unknownHost, []string{"no such host", "dial tcp: lookup"}},
	{misfit, []string{errNonsense.Error()}},
	{unreachable, []string{"connection refused", "while dialing", errSilent.Error()}},
	{cutOff, []string{
		"EOF", "connection reset", "broken pipe", "closed network connection", "ended the call early",
		"error reading", "is closing", "keepalive",
	}},
}

func causeOf(problem error) cause {
	if problem == nil {
		return stated
	}
	for _, sign := range signs {
		if slices.ContainsFunc(sign.texts, func(text string) bool { return strings.Contains(problem.Error(), text) }) {
			return sign.cause
		}
	}
	return stated
}

// clearer chooses between a node's last two failures. A node that refuses a key closes
// the connection, and the client may see that before it has read why.
func clearer(before, now error) error {
	if causeOf(before) == notAdmitted && causeOf(now) == cutOff {
		return before
	}
	return now
}

// complaint is the nodes that failed for one reason.
type complaint struct {
	cause  cause
	reason string
	nodes  []int
}

func (c complaint) absent() bool { return c.cause == unreachable || c.cause == cutOff }

func (c complaint) String() string {
	nodes := words.Nodes(c.nodes)
	switch c.cause {
	case notAdmitted:
		return nodes + ": " + c.reason + ", or check that the address is the node's client port"
	case readOnly:
		verb := map[bool]string{true: " lets", false: " let"}[len(c.nodes) == 1]
		return nodes + verb + " this key read only; choose your own node, or have the key added with 'coolctl admit --client'"
	case otherKey:
		return nodes + ": " + c.reason + "; check that this cluster.toml is the cluster's present one, and its addresses"
	case otherService:
		return nodes + ": what answers at its address is not coold's client port; correct the port in cluster.toml or client.toml"
	case unknownHost:
		return nodes + ": its host name cannot be resolved; check it in cluster.toml or client.toml, and check DNS"
	case misfit:
		return nodes + ": " + c.reason + "; if the file is the cluster's present one, the node is faulty"
	}
	return nodes + ": " + c.reason
}

// complaintsOf groups problems, with the commonest first.
func complaintsOf(problems map[int]error) (complaints []complaint) {
	for _, id := range slices.Sorted(maps.Keys(problems)) {
		c := complaint{cause: causeOf(problems[id]), reason: problems[id].Error()}
		if c.cause == readOnly || c.cause == otherService || c.cause == unknownHost {
			c.reason = "" // it differs from node to node, and is not shown
		}
		i := slices.IndexFunc(complaints, func(other complaint) bool { return other.cause == c.cause && other.reason == c.reason })
		if i < 0 {
			i, complaints = len(complaints), append(complaints, c)
		}
		complaints[i].nodes = append(complaints[i].nodes, id)
	}
	slices.SortStableFunc(complaints, func(a, b complaint) int { return len(b.nodes) - len(a.nodes) })
	return complaints
}

// shortfall explains why nodes could not do what was needed of them. Unless most are
// simply absent, it begins with their reason, of which the shortfall is only the effect.
func shortfall(what string, problems map[int]error) error {
	kinds := []error{ErrRefused}
	for _, problem := range problems {
		if severityOf(problem) != final {
			kinds[0] = ErrUnavailable
		}
	}
	var present, absent []string
	var away []int
	for _, c := range complaintsOf(problems) {
		if c.absent() {
			absent, away = append(absent, c.String()), append(away, c.nodes...)
			continue
		}
		if present == nil && c.cause == notAdmitted && 2*len(c.nodes) >= len(problems) {
			kinds = append(kinds, ErrNotAdmitted)
		}
		present = append(present, c.String())
	}
	slices.Sort(away)
	const remedy = "; check that coold is running %s, at the addresses in cluster.toml"
	text := what
	switch {
	case len(problems) == 0:
	case present == nil:
		text = fmt.Sprintf("%s (%s)"+remedy, what, strings.Join(absent, "; "), "there")
	case 2*len(away) > len(problems):
		text = fmt.Sprintf("%s (%s)"+remedy, what, strings.Join(slices.Concat(absent, present), "; "), "on "+words.Nodes(away))
	default:
		text = fmt.Sprintf("%s (%s)", strings.Join(slices.Concat(present, absent), "; "), what)
	}
	return &kindError{errors.New(text), kinds}
}

func (c *Client) noQuorum(need int, problems map[int]error) error {
	return shortfall(fmt.Sprintf("no quorum: %d of the %d members are needed", need, len(c.members)), problems)
}
