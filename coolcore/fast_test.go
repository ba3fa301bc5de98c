package coolcore_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

func fastCluster(t *testing.T, p *coolcore.Protocol, faulty ...int) *cluster {
	c := newCluster(t, p, 0, faulty...)
	for i := range c.honest {
		c.nodes[i] = p.Start(coolcore.Seat{Self: i, FastPath: func() bool { return true }})
	}
	return c
}

func TestMessageDelaysOfAUnanimousValue(t *testing.T) {
	for _, want := range []struct {
		profile      coolcore.Profile
		fast         bool
		dead, delays int
	}{
		{coolcore.Lean, true, 0, 3}, {coolcore.Lean, true, 1, 7}, {coolcore.Lean, false, 0, 7},
		{coolcore.Wide, true, 0, 3}, {coolcore.Wide, true, 1, 5}, {coolcore.Wide, false, 0, 4},
		{coolcore.Paper, true, 0, 6},
	} {
		for _, n := range []int{4, 7, 16} {
			t.Run(fmt.Sprint(want, n), func(t *testing.T) {
				p, dead := protocol(t, n, (n-1)/3, want.profile), span(1, want.dead)
				c := newCluster(t, p, 0, dead...)
				if want.fast {
					c = fastCluster(t, p, dead...)
				}
				c.propose(pattern(100))
				c.lose = func(l letter) bool {
					if l.Message.Kind.OfFastPath() && (!want.fast || want.profile == coolcore.Paper) {
						t.Fatalf("it sent %v unasked", l.Message.Kind)
					}
					return false
				}
				c.settle()
				c.want(coolcore.Value, pattern(100))
				if fast := c.nodes[n].State().Binary.Fast; c.decidedAfter != want.delays || fast != (want.delays == 3) {
					t.Errorf("it took %d delays, and fast is %v", c.decidedAfter, fast)
				}
			})
		}
	}
}

func TestWideSendsOneSymbolAndMBitsOnEachLink(t *testing.T) {
	for m, k := range map[int]int{4: 2, 7: 3, 16: 6, 31: 11} {
		c := fastCluster(t, protocol(t, m, (m-1)/3, coolcore.Wide))
		c.propose(pattern(1000))
		c.run()
		links, symbol := m*(m-1), 8*((1000+k)/k)
		if c.bits[coolcore.Phase1Symbols] != uint64(links*symbol) || c.bits[coolcore.Phase1Match] != uint64(links*m) {
			t.Errorf("%d members sent %v", m, c.bits)
		}
	}
}

func TestLaterEntriesGoInFewReportsAndAllInTheEnd(t *testing.T) {
	const m, faults = 31, 10
	p := protocol(t, m, faults, coolcore.Wide)
	in, reports, last := p.Start(coolcore.Seat{Self: 1}), 0, coolcore.Report("")
	in.Propose(pattern(100))
	note := func(duties coolcore.Duties) coolcore.Duties {
		for _, e := range duties.Send {
			if e.To == 2 && e.Message.Kind == coolcore.KindReport {
				reports, last = reports+1, e.Message.Report
			}
		}
		return duties
	}
	var duties coolcore.Duties
	for from := 2; from < m-2; from++ { // the last three are silent
		if _, err := in.Receive(from, symbol(p, coolcore.KindOffer, pattern(100), 1)); err != nil {
			t.Fatal(err)
		}
		if duties = note(in.Advance(0)); (reports > 0) != (from >= m-faults) {
			t.Fatalf("%d reports after %d entries", reports, from)
		}
	}
	if note(in.Advance(duties.WakeAt)); reports != 3 || duties.WakeAt > delta/16 || last.Entry(m-3) != bba.One || last.Entry(m-2) != bba.Unknown {
		t.Errorf("%d reports by %v, and the last is %q", reports, duties.WakeAt, last)
	}
}

func TestAChangedEntryIsNeitherNewsNorAFault(t *testing.T) {
	in := protocol(t, 4, 1, coolcore.Wide).Start(coolcore.Seat{Self: 1})
	for i, entry := range []bba.Bit{bba.One, bba.Zero} {
		report := coolcore.NewReport(4, func(int) bba.Bit { return entry })
		if news, err := in.Receive(2, coolcore.Message{Kind: coolcore.KindReport, Report: report}); news != (i == 0) || err != nil {
			t.Errorf("report %d gives %v and %v", i, news, err)
		}
	}
}

func TestNewMessagesThatNoHonestMemberSends(t *testing.T) {
	for name, c := range map[string]struct {
		profile coolcore.Profile
		message coolcore.Message
	}{
		"FULL in paper":          {coolcore.Paper, coolcore.Message{Kind: coolcore.KindFull}},
		"FULL in wide":           {coolcore.Wide, coolcore.Message{Kind: coolcore.KindFull}},
		"FIRM in paper":          {coolcore.Paper, coolcore.Message{Kind: coolcore.KindFirm, Bit: bba.One}},
		"a match in wide":        {coolcore.Wide, coolcore.Message{Kind: coolcore.KindMatch, Bit: bba.One}},
		"a report in lean":       {coolcore.Lean, coolcore.Message{Kind: coolcore.KindReport, Report: "\x02\x00"}},
		"a short report":         {coolcore.Wide, coolcore.Message{Kind: coolcore.KindReport, Report: "\x02"}},
		"an entry that is 3":     {coolcore.Wide, coolcore.Message{Kind: coolcore.KindReport, Report: "\x03\x00"}},
		"an entry past the last": {coolcore.Wide, coolcore.Message{Kind: coolcore.KindReport, Report: "\x00\x40"}},
		"a report on a bit":      {coolcore.Wide, coolcore.Message{Kind: coolcore.KindPresent, Report: "\x02\x00"}},
	} {
		if err := protocol(t, 7, 2, c.profile).Check(coolcore.Route{From: 1, To: 2}, c.message); !errors.Is(err, coolcore.ErrFaulty) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func TestUrgencyAlongTheFastPath(t *testing.T) {
	p, value := protocol(t, 4, 1, coolcore.Lean), pattern(100)
	start := func() *coolcore.Instance {
		in := p.Start(coolcore.Seat{Self: 1, FastPath: func() bool { return true }})
		in.Propose(value)
		in.Advance(0)
		return in
	}
	hear := func(in *coolcore.Instance, m coolcore.Message, want ...coolcore.Urgency) {
		t.Helper()
		for i, urgency := range want {
			if _, err := in.Receive(2+i, m); err != nil || in.UrgencyAfter(2+i, m) != urgency {
				t.Fatalf("after %v from member %d it is %d, with error %v", m.Kind, 2+i, in.Urgency(), err)
			}
		}
		in.Advance(0)
	}
	in := start()
	hear(in, symbol(p, coolcore.KindOffer, value, 1), coolcore.Waiting, coolcore.Waiting, coolcore.Urgent)
	hear(in, coolcore.Message{Kind: coolcore.KindFull}, coolcore.Waiting, coolcore.Urgent)
	hear(in, coolcore.Message{Kind: coolcore.KindFirm, Bit: bba.One}, coolcore.Waiting, coolcore.Waiting, coolcore.Foregone)
	hear(in, coolcore.Message{Kind: coolcore.KindDecided, Bit: bba.One}, coolcore.Routine)
	hear(in, coolcore.Message{Kind: coolcore.KindAsk}, coolcore.Urgent)

	in = start()
	hear(in, symbol(p, coolcore.KindOffer, []byte("another"), 1), coolcore.Urgent)
	hear(in, coolcore.Message{Kind: coolcore.KindFull}, coolcore.Urgent)
}
