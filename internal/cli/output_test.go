package cli

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/client"
)

func TestNothingReachesATerminalAsAnEscape(t *testing.T) {
	const hostile = "a\x1b[2J\u009b\u202e\U000e0041\rb"
	var screen strings.Builder
	terminal := &stream{to: &screen, terminal: true}
	a := &app{out: terminal, err: terminal}
	a.showValue(hostile + "\x9b")
	if err := a.printEntry(client.Entry{Name: hostile}, ""); err != nil {
		t.Fatal(err)
	}
	sayUndecided(terminal, outcomeJSON{instance: instance{Name: hostile}})
	terminal.printf("%s\n", shellWord(hostile))
	for _, a.json = range []bool{false, true} {
		a.printLogEntry(terminal, client.LogEntry{ID: hostile, Value: []byte(hostile + "\x9b")})
		a.printAppended(appendedJSON{}, client.Appended{ID: hostile, Result: []byte(hostile)})
	}
	terminal.json(hostile)
	text := screen.String()
	if strings.ContainsAny(text, "\x1b\u009b\u202e\U000e0041\r\uFFFD") {
		t.Errorf("the terminal got %q", text)
	}
	lines := strings.Split(strings.TrimSpace(text), "\n")
	var decoded string
	if err := json.Unmarshal([]byte(lines[len(lines)-1]), &decoded); err != nil || decoded != hostile {
		t.Errorf("the JSON reads as %q, %v", decoded, err)
	}
}

func TestOnlyATerminalGetsABar(t *testing.T) {
	for _, terminal := range []bool{false, true} {
		var screen strings.Builder
		p := (&app{err: &stream{to: &screen, terminal: terminal}}).startProgress("sending")
		p.began = p.began.Add(-time.Minute)
		p.transferred(1<<20, 2<<20)
		p.end()
		if text := screen.String(); strings.Contains(text, "sending") != terminal || strings.Contains(text, "\x1b") {
			t.Errorf("with terminal = %v it drew %q", terminal, text)
		}
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("no space left") }

func TestOutputThatIsLostIsAnError(t *testing.T) {
	var stderr strings.Builder
	if code := Run([]string{"version"}, nil, fullDisk{}, &stderr); code != 1 || !strings.Contains(stderr.String(), "no space left") {
		t.Errorf("got exit code %d and %q", code, &stderr)
	}
}

func TestALiarCannotFrameAnHonestMember(t *testing.T) {
	report := &client.Report{Outcome: client.Value, Size: 5}
	for node := 1; node <= 4; node++ {
		report.Records = append(report.Records, client.Record{
			Node: node, Known: true, Outcome: client.Value, Size: 5, Input: "given", InputSize: 5, Success: []bool{true, true, true},
		})
	}
	liar := &report.Records[3]
	liar.Outcome, liar.Mismatched = client.NoAgreement, []int{1, 2}
	report.Records[2].Corrected = []int{4}
	want := []string{
		"Nodes 1-3 held the decided value.",
		"Node 4 held another input, of the same size.",
		"Node 3 corrected wrong symbols from node 4.",
		"Node 4 reported another outcome, and must be faulty.",
	}
	if diff := cmp.Diff(want, explainer{client.Cluster{Members: 4, Faults: 1}, instance{Name: "x"}, report}.explanation()); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestStatusSaysOnWhoseWord(t *testing.T) {
	culprit := client.Link{Peer: 4, Up: true, Faults: 2, LastFault: "two votes", Behind: 1500}
	h := health{client.Cluster{Members: 4, Faults: 1}, []client.NodeStatus{
		{Node: 1, Ready: true, Links: []client.Link{culprit}},
		{Node: 2, Ready: true, Links: []client.Link{culprit, {Peer: 3, Problem: "t is 2 there"}}},
		{Node: 3, Err: errors.New("connection refused")},
		{Node: 4, Ready: true, Links: []client.Link{{Peer: 1, Up: true, Faults: 9, LastFault: "slander"}}},
	}}
	want := []string{
		"Node 3 could not be asked: connection refused.",
		"Node 2 has no link to node 3: t is 2 there.",
		"Node 1 has misbehaved, by the unconfirmed word of node 4. Node 4 last saw: slander.",
		"Node 4 is behind by 1,500 of the outcomes, by the word of nodes 1, 2.",
		"Node 4 has misbehaved, by the word of nodes 1, 2. Node 1 last saw: two votes.",
	}
	if diff := cmp.Diff(want, h.notes()); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestStatusTellsCaughtUpFromNotYetAndUnknown(t *testing.T) {
	yes, no := new(true), new(false)
	h := health{client.Cluster{Members: 4, Faults: 1}, []client.NodeStatus{
		{Node: 1, Ready: true, CaughtUp: yes, Links: []client.Link{{Peer: 2, Up: true, CaughtUp: yes}}},
		{Node: 2, Ready: true, CaughtUp: no, Links: []client.Link{
			{Peer: 1, Up: true, CaughtUp: no}, {Peer: 3, Up: true, CaughtUp: yes}, {Peer: 4, Up: true, CaughtUp: no},
		}},
		{Node: 3, Ready: true, Links: []client.Link{{Peer: 1, Up: true}}},
		{Node: 4, Err: errors.New("connection refused")},
	}}
	var screen strings.Builder
	h.print(&stream{to: &screen})
	text := strings.Join(strings.Fields(screen.String()), " ")
	for _, want := range []string{
		"1 member ready 1/1 0 0 a long while ago yes", "2 member ready 3/3 0 0 a long while ago not yet",
		"3 member ready 1/1 0 0 a long while ago unknown", "Node 2 has yet to catch up with nodes 1, 4 ",
	} {
		if !strings.Contains(text, want) || strings.Count(text, "yet to catch up") != 1 {
			t.Errorf("want %q, and one note on catching up, in\n%s", want, &screen)
		}
	}
	for i, want := range []string{"true", "false", "null", "null"} {
		if node, err := json.Marshal(h.json().Nodes[i]); err != nil || !strings.Contains(string(node), `"caught_up":`+want+`,"links"`) {
			t.Errorf("got %s and %v, want caught_up to be %s", node, err, want)
		}
	}
}

func TestCloseWarnsUnlessEnoughHonestMembersWereTold(t *testing.T) {
	for told, want := range map[int]string{2: "is too few", 3: "may be too few", 4: "may be too few", 5: ""} {
		got := tooFewTold(told, 2)
		if !strings.Contains(got, want) || strings.Contains(got, "3 honest members") != (want != "") {
			t.Errorf("with %d told and t = 2 it says %q, want %q", told, got, want)
		}
	}
}
