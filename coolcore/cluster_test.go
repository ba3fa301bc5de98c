package coolcore_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

const (
	delta     = time.Second
	inputWait = time.Minute
)

var profiles = []coolcore.Profile{coolcore.Lean, coolcore.Paper, coolcore.Wide}

func protocol(tb testing.TB, n, t int, profile coolcore.Profile) *coolcore.Protocol {
	tb.Helper()
	p, err := coolcore.New(coolcore.Config{
		Nodes: n, Faults: t, Profile: profile, RoundTimeout: delta, InputWait: inputWait, MaxValue: 1 << 20,
	})
	if err != nil {
		tb.Fatal(err)
	}
	return p
}

type letter struct {
	from int
	coolcore.Envelope
}

// cluster runs nodes in lockstep. Time passes only when nothing is in flight.
type cluster struct {
	tb    testing.TB
	p     *coolcore.Protocol
	nodes []*coolcore.Instance // by number; nil for a faulty one
	mail  []letter
	now   time.Duration
	bits  [coolcore.Phases]uint64
	lose  func(letter) bool

	delays, decidedAfter int // so far, and at the last outcome
}

func newCluster(tb testing.TB, p *coolcore.Protocol, leader int, faulty ...int) *cluster {
	c := &cluster{tb: tb, p: p, nodes: make([]*coolcore.Instance, p.Config().Nodes+1)}
	for i := 1; i < len(c.nodes); i++ {
		c.nodes[i] = p.Start(coolcore.Seat{Self: i, Leader: leader})
	}
	for _, i := range faulty {
		c.nodes[i] = nil
	}
	return c
}

func (c *cluster) honest(yield func(int, *coolcore.Instance) bool) {
	for i, in := range c.nodes {
		if in != nil && !yield(i, in) {
			return
		}
	}
}

// propose gives the value to the members named, or else to all.
func (c *cluster) propose(value []byte, members ...int) {
	for _, i := range members {
		c.nodes[i].Propose(value)
	}
	if len(members) == 0 {
		for _, in := range c.honest {
			in.Propose(value)
		}
	}
}

func (c *cluster) send(from, to int, m coolcore.Message) {
	c.tb.Helper()
	if _, err := c.nodes[to].Receive(from, m); err != nil {
		c.tb.Fatalf("node %d refused %v from node %d: %v", to, m.Kind, from, err)
	}
}

// flatter has a faulty member claim to hold value, and say 1 to everything.
func (c *cluster) flatter(from, to int, value []byte) { c.claim(from, to, value, bba.One) }

// claim is flatter with any s3.
func (c *cluster) claim(from, to int, value []byte, last bba.Bit) {
	c.send(from, to, symbol(c.p, coolcore.KindOffer, value, to))
	switch c.p.Config().Profile {
	case coolcore.Paper:
		c.send(from, to, symbol(c.p, coolcore.KindOwn, value, from))
	case coolcore.Wide:
		c.send(from, to, coolcore.Message{Kind: coolcore.KindReport, Report: coolcore.NewReport(c.p.Members(), func(int) bba.Bit { return bba.One })})
	case coolcore.Lean:
		c.send(from, to, coolcore.Message{Kind: coolcore.KindMatch, Bit: bba.One})
	}
	for i, bit := range []bba.Bit{bba.One, bba.One, last} {
		c.send(from, to, success(i+1, bit))
	}
}

func symbol(p *coolcore.Protocol, kind coolcore.Kind, value []byte, point int) coolcore.Message {
	return coolcore.Message{Kind: kind, Payload: coolcore.NewPayload(p.Code().Symbol(value, point))}
}

func success(phase int, b bba.Bit) coolcore.Message {
	return coolcore.Message{Kind: coolcore.KindSuccess, Step: phase, Bit: b}
}

// settle delivers messages until there are none, and returns the next timer.
func (c *cluster) settle() time.Duration {
	for {
		wake := coolcore.Never
		c.mail = c.mail[:0]
		for i, in := range c.honest {
			duties := in.Advance(c.now)
			if wake = min(wake, duties.WakeAt); duties.Output {
				c.decidedAfter = c.delays
			}
			for _, e := range duties.Send {
				c.bits[e.Phase] += e.Bits
				c.mail = append(c.mail, letter{i, e})
			}
		}
		if len(c.mail) == 0 {
			return wake
		}
		c.delays++
		for _, l := range c.mail {
			if c.nodes[l.To] == nil || c.lose != nil && c.lose(l) {
				continue
			}
			if _, err := c.nodes[l.To].Receive(l.from, l.Message); err != nil {
				c.tb.Fatalf("node %d refused %v from honest node %d: %v", l.To, l.Message.Kind, l.from, err)
			}
		}
	}
}

// run goes on until no timer is left.
func (c *cluster) run() {
	for wake := c.settle(); wake != coolcore.Never; wake = c.settle() {
		c.now = wake
	}
}

func (c *cluster) want(outcome coolcore.Outcome, value []byte) {
	c.tb.Helper()
	for i, in := range c.honest {
		got, _ := in.Value()
		if o := in.State().Outcome; o != outcome || o == coolcore.Value && !bytes.Equal(got, value) {
			c.tb.Fatalf("node %d has %v %.16q, want %v %.16q", i, o, got, outcome, value)
		}
	}
}

func (c *cluster) succeeded(phase int) (members []int) {
	for i, in := range c.honest {
		if in.State().Success[phase-1] == bba.One {
			members = append(members, i)
		}
	}
	return members
}

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

func readVector(t *testing.T, name string, into any) {
	t.Helper()
	data, err := os.ReadFile("../testdata/" + name)
	if err == nil {
		err = json.Unmarshal(data, into)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func pattern(size int) []byte {
	value := make([]byte, size)
	for i := range value {
		value[i] = byte(i*131 + i>>8)
	}
	return value
}

func span(first, last int) (members []int) {
	for i := first; i <= last; i++ {
		members = append(members, i)
	}
	return members
}
