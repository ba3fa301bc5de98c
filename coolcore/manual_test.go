package coolcore_test

// These tests run the example of docs/how-it-works.md, and compare it with the page and its picture.

import (
	"encoding/xml"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

const ann, bob = "pay Ann", "pay Bob"

var exampleInputs = []string{ann, ann, ann, bob}

// exampleRun is a finished agreement among four members, with all that they sent.
type exampleRun struct {
	*cluster
	sent     []letter
	decideIn [5]int // by member: the delays before it announced the result
}

func runExample(t *testing.T, fastPath bool, inputs ...string) *exampleRun {
	r := &exampleRun{cluster: newCluster(t, protocol(t, 4, 1, coolcore.Lean), 0)}
	for i, input := range inputs {
		r.nodes[i+1] = r.p.Start(coolcore.Seat{Self: i + 1, FastPath: func() bool { return fastPath }})
		r.propose([]byte(input), i+1)
	}
	r.lose = func(l letter) bool {
		r.sent = append(r.sent, l)
		if l.Message.Kind == coolcore.KindDecided {
			r.decideIn[l.from] = r.delays - 1
		}
		return false
	}
	r.settle()
	return r
}

// first returns the first message of a kind from one member to another.
func (r *exampleRun) first(kind coolcore.Kind, from, to int) (coolcore.Message, bool) {
	for _, l := range r.sent {
		if l.Message.Kind == kind && l.from == from && l.To == to {
			return l.Message, true
		}
	}
	return coolcore.Message{}, false
}

func (r *exampleRun) payload(kind coolcore.Kind, from, to int) string {
	m, _ := r.first(kind, from, to)
	return fmt.Sprintf("% x", m.Payload.Bytes())
}

func (r *exampleRun) symbols(value string) (symbols []string) {
	for _, s := range r.p.Code().Encode([]byte(value)) {
		symbols = append(symbols, fmt.Sprintf("% x", s))
	}
	return symbols
}

// bitsOf returns a member's three success bits and its vote.
func (r *exampleRun) bitsOf(member int) []string {
	s := r.nodes[member].State().Success
	vote, _ := r.first(coolcore.KindEstimate, member, member%4+1)
	return []string{s[0].String(), s[1].String(), s[2].String(), vote.Bit.String()}
}

func readDoc(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile("../docs/" + path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func tableRow(cells ...string) string {
	return strings.ReplaceAll("| "+strings.Join(cells, " | ")+" |\n", "  ", " ")
}

func TestTheManualsExampleHasTheRealSymbolsAndBits(t *testing.T) {
	r := runExample(t, false, exampleInputs...)
	r.want(coolcore.Value, []byte(ann))

	var symbols, replies, bits, traffic string
	for _, value := range []string{ann, bob} {
		symbols += "| `" + value + "` | `" + strings.Join(r.symbols(value), "` | `") + "` |\n"
	}
	for i, member := range r.honest {
		cells := []string{fmt.Sprint("Member ", i), "`" + r.symbols(exampleInputs[i-1])[i-1] + "`"}
		var linked []string
		for j, link := range member.State().Links {
			reply, _ := r.first(coolcore.KindMatch, i, j+1)
			cells = append(cells, map[bba.Bit]string{bba.One: "equal", bba.Zero: "differs"}[reply.Bit])
			if link == bba.One {
				linked = append(linked, strconv.Itoa(j+1))
			}
		}
		replies += tableRow(cells...)
		b, holder := r.bitsOf(i), map[bool]string{true: "yes", false: "no"}[member.State().Holder()]
		bits += tableRow(strconv.Itoa(i), strings.Join(linked, ", "), b[0], b[1], b[2], holder, b[3])
	}
	var messages [coolcore.Phases]int
	for _, l := range r.sent {
		messages[l.Phase]++
	}
	for phase, count := range messages {
		if count > 0 {
			traffic += fmt.Sprintf("| `%v` | %d | %d |\n", coolcore.Phase(phase), count, r.bits[phase])
		}
	}
	offer := "all offered it `" + r.payload(coolcore.KindOffer, 1, 4) + "`"

	page := readDoc(t, "how-it-works.md")
	for _, want := range []string{symbols, replies, bits, traffic, offer, fmt.Sprintf("k = %d pieces", r.p.K())} {
		if !strings.Contains(page, want) {
			t.Errorf("docs/how-it-works.md lacks:\n%s", want)
		}
	}
}

func TestTheManualsPictureHasTheRealSymbolsAndBits(t *testing.T) {
	r := runExample(t, false, exampleInputs...)
	want := map[string][]string{"result": {"Result: " + r.nodes[4].State().Binary.Decided.String()}}
	for i, input := range exampleInputs {
		want["symbols"] = append(append(want["symbols"], input), r.symbols(input)...)
		want["bits"] = append(want["bits"], r.bitsOf(i+1)...)
	}
	for holder := 1; holder <= 3; holder++ {
		want["repair"] = append(want["repair"], r.payload(coolcore.KindShare, holder, 4))
	}
	rebuilt, _ := r.nodes[4].Value()
	want["repair"] = append(want["repair"], r.payload(coolcore.KindOffer, 1, 4), string(rebuilt))

	var picture struct {
		Groups []struct {
			ID    string   `xml:"id,attr"`
			Texts []string `xml:"text"`
		} `xml:"g"`
	}
	if err := xml.Unmarshal([]byte(readDoc(t, "img/how-it-works.svg")), &picture); err != nil {
		t.Fatal(err)
	}
	got := map[string][]string{}
	for _, group := range picture.Groups {
		got[group.ID] = group.Texts
	}
	for id, texts := range want {
		if !slices.Equal(got[id], texts) {
			t.Errorf("the picture's group %q has %q, want %q", id, got[id], texts)
		}
	}
}

func TestTheManualsExampleTakesTheDelaysThatItSays(t *testing.T) {
	for name, c := range map[string]struct {
		run           *exampleRun
		holders, last int
		fulls         []int
	}{
		"ordinary rules":    {runExample(t, false, exampleInputs...), 7, 8, nil},
		"fast path allowed": {runExample(t, true, exampleInputs...), 6, 7, []int{1}},
		"equal inputs":      {runExample(t, true, ann, ann, ann, ann), 3, 3, span(1, 4)},
	} {
		var fulls []int
		for i := range c.run.honest {
			if _, said := c.run.first(coolcore.KindFull, i, i%4+1); said {
				fulls = append(fulls, i)
			}
		}
		if c.run.decideIn[1] != c.holders || c.run.decidedAfter != c.last || !slices.Equal(fulls, c.fulls) {
			t.Errorf("%s: a holder took %d delays and the last member %d, and %v said FULL; the page says %d, %d and %v",
				name, c.run.decideIn[1], c.run.decidedAfter, fulls, c.holders, c.last, c.fulls)
		}
	}
	runExample(t, false, ann, ann, bob, bob).want(coolcore.NoAgreement, nil)
}

func TestTheManualsMapOfThePaperNamesCodeThatExists(t *testing.T) {
	rows := regexp.MustCompile(`(?m)\]\((\.\./\S+\.go)\) \| (.*) \|$`).FindAllStringSubmatch(readDoc(t, "how-it-works.md"), -1)
	if len(rows) == 0 {
		t.Fatal("the page has no map")
	}
	quoted := regexp.MustCompile("`(\\w+)`")
	for _, row := range rows {
		source := readDoc(t, row[1])
		for _, name := range quoted.FindAllStringSubmatch(row[2], -1) {
			if !regexp.MustCompile(`\b` + name[1] + `\b`).MatchString(source) {
				t.Errorf("%s has no %s", row[1], name[1])
			}
		}
	}
}
