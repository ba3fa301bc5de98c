package sim

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// tracer tells a run, with one line for all nodes that do the same in a tick.
// A nil tracer does nothing.
type tracer struct {
	w      *world
	lines  []*line
	index  map[string]*line
	values [][]byte
}

// line is one thing done or said: by which nodes, and for a message, to whom.
type line struct {
	text string
	to   map[int][]int // by sender
}

func newTracer(w *world) *tracer {
	if w.Trace == nil {
		return nil
	}
	return &tracer{w: w, index: map[string]*line{}}
}

// name calls the values A, B, C and so on.
func (t *tracer) name(value []byte) string {
	i := slices.IndexFunc(t.values, func(known []byte) bool { return bytes.Equal(known, value) })
	if i < 0 {
		i, t.values = len(t.values), append(t.values, value)
	}
	return string(rune('A' + i%26))
}

func (t *tracer) add(node int, text string, to ...int) {
	key := fmt.Sprint(t.w.faulty[node], text)
	if t.index[key] == nil {
		t.index[key] = &line{text, map[int][]int{}}
		t.lines = append(t.lines, t.index[key])
	}
	t.index[key].to[node] = append(t.index[key].to[node], to...)
}

func (t *tracer) note(node int, text string) {
	if t != nil {
		t.add(node, text)
	}
}

// about names the instance, if there is more than one.
func (t *tracer) about(id names.ID) string {
	if !t.w.many() {
		return ""
	}
	return " in " + id.String()
}

func (t *tracer) message(from, to int, p peermsg.Packet) {
	if t != nil && p.ID == names.Notice {
		t.add(from, fmt.Sprintf("a notice %d", p.Message.Payload.Bytes()), to)
	} else if t != nil {
		t.add(from, describe(p.Message)+t.about(p.ID), to)
	}
}

func (t *tracer) input(node int, id names.ID, value []byte) {
	if t != nil {
		t.add(node, "takes the input "+t.name(value)+t.about(id))
	}
}

func (t *tracer) outcome(node int, id names.ID, s coolcore.State, value []byte) {
	switch {
	case t == nil:
	case s.Outcome == coolcore.NoAgreement:
		t.add(node, "outputs no agreement"+t.about(id))
	case s.Holder():
		t.add(node, "outputs its input "+t.name(value)+t.about(id))
	case len(s.Corrected) == 0:
		t.add(node, "decodes and outputs "+t.name(value)+t.about(id))
	default:
		t.add(node, fmt.Sprintf("decodes and outputs %s%s, correcting the symbols of %s", t.name(value), t.about(id), Ranges(s.Corrected)))
	}
}

func describe(m coolcore.Message) string {
	switch m.Kind {
	case coolcore.KindValue:
		return "the value"
	case coolcore.KindOffer:
		return "the receiver's symbol"
	case coolcore.KindOwn:
		return "the sender's symbol"
	case coolcore.KindShare:
		return "the sender's symbol of the outcome"
	case coolcore.KindRepair:
		return "the receiver's symbol of the outcome"
	case coolcore.KindMatch:
		return fmt.Sprintf("match = %v", m.Bit)
	case coolcore.KindSuccess:
		return fmt.Sprintf("s%d = %v", m.Step, m.Bit)
	case coolcore.KindEstimate:
		return fmt.Sprintf("EST(%d, %v)", m.Round, m.Bit)
	case coolcore.KindAux:
		return fmt.Sprintf("AUX(%d, %v)", m.Round, m.Bit)
	case coolcore.KindKing:
		return fmt.Sprintf("KING(%d, step %d, %v)", m.Round, m.Step, m.Bit)
	case coolcore.KindDecided:
		return fmt.Sprintf("DECIDED(%v)", m.Bit)
	case coolcore.KindFull:
		return "FULL"
	case coolcore.KindFirm:
		return "FIRM"
	case coolcore.KindReport:
		return "report " + describeReport(m.Report)
	case coolcore.KindAsk:
		return "ask" + describeWant(m.Want)
	default:
		return m.Kind.String()
	}
}

// describeReport leaves out the unknown entries at the end.
func describeReport(r coolcore.Report) (text string) {
	for j := 1; j <= 4*len(r); j++ {
		text += r.Entry(j).String()
	}
	return strings.TrimRight(text, "?")
}

func describeWant(want coolcore.Want) (text string) {
	for i, name := range []string{"value", "offer", "share", "repair"} {
		if want&(1<<i) != 0 {
			text += " +" + name
		}
	}
	return text
}

func (t *tracer) flush() {
	if t == nil {
		return
	}
	for _, l := range t.lines {
		t.print(l)
	}
	t.lines = nil
	clear(t.index)
}

// print gives the senders that address the same nodes, themselves aside, one line.
func (t *tracer) print(l *line) {
	senders := slices.Sorted(maps.Keys(l.to))
	for len(senders) > 0 {
		first := senders[0]
		audience := l.with(first)
		var group []int
		senders = slices.DeleteFunc(senders, func(from int) bool {
			same := Ranges(l.to[from]) == Ranges(l.to[first]) || l.with(from) == audience
			if same {
				group = append(group, from)
			}
			return same
		})
		switch {
		case len(l.to[first]) == 0:
			audience = ""
		case audience == "1-"+strconv.Itoa(t.w.m):
			audience = " → all"
		case len(group) > 1 && slices.Contains(l.to[group[1]], first):
			audience = " → " + audience
		default:
			audience = " → " + Ranges(l.to[first])
		}
		subject := Ranges(group) + audience + ": "
		if first == 0 {
			subject = ""
		} else if t.w.faulty[first] {
			subject = "faulty " + subject
		}
		fmt.Fprintf(t.w.Trace, "%6dms  %s%s\n", t.w.now/tick, subject, l.text)
	}
}

// with returns a sender and its receivers.
func (l *line) with(from int) string { return Ranges(append([]int{from}, l.to[from]...)) }

// Ranges writes a set of nodes, such as "1-4,7".
func Ranges(nodes []int) string {
	if len(nodes) == 0 {
		return "none"
	}
	nodes = slices.Compact(slices.Sorted(slices.Values(nodes)))
	var parts []string
	for first := 0; first < len(nodes); {
		last := first
		for last+1 < len(nodes) && nodes[last+1] == nodes[last]+1 {
			last++
		}
		part := strconv.Itoa(nodes[first])
		if last > first {
			part += "-" + strconv.Itoa(nodes[last])
		}
		parts, first = append(parts, part), last+1
	}
	return strings.Join(parts, ",")
}
