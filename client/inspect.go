package client

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Report is what the nodes had, said and sent in an instance. Outcome and Size have
// the support of t+1 members. All else is each node's own word, and honest nodes may differ
// on whether the value has expired.
type Report struct {
	Outcome    Outcome
	Size       int               // of the decided value
	SymbolBits uint64            // of the decided value, or else of the commonest input
	Bits       map[string]uint64 // protocol bits by phase, summed over the records
	Fast       bool              // t+1 members say that they decided on the fast path
	Complete   bool              // every node's record is there and finished, and has not expired
	Records    []Record          // in the order of the nodes
}

// Record is what one node reports of an instance. Its text is safe to print.
type Record struct {
	Node int
	Err  error // why there is no record; the fields below are then zero

	Known     bool // the node has stored or heard something of the instance
	Finished  bool // its bits can grow no more
	Outcome   Outcome
	Size      int
	Stage     string // input, phase1, phase2, phase3, binary, phase4 or over
	Input     string // awaited, given, or none if it stopped waiting
	InputSize int
	Expected  bool // it was told to expect the instance

	// LateInput is "same" or "different" if the member was given an input too late to
	// take it, and compared that with the decided value. Otherwise it is empty.
	LateInput string
	// Fetched says that the node took the outcome from members that had finished. It
	// was away or has lost its record, so Input may not show what it had at the time.
	// Nodes of the first release set neither Fetched nor LateInput.
	Fetched bool

	Success    []bool // its success bits of Phases 1 to 3, as far as it has said them
	Matched    []int  // the members whose symbols matched its own in Phase 1
	Mismatched []int  // those whose did not
	Corrected  []int  // those whose symbols were wrong when it decoded the value
	Heard      []int  // while pending, those that it has lately heard in the instance
	Rounds     int    // of the one-bit agreement
	Fast       bool   // it decided on the fast path

	Bits                 map[string]uint64 // protocol bits sent, by phase
	Timeouts             map[string]int    // waits that a timer ended: input, round or king
	StartedAt, DecidedAt time.Time         // by its own clock
}

// settleLimit is how long Inspect waits for records that have stopped changing.
const settleLimit = time.Second

// Inspect asks every node for its record of name. After an outcome it waits a moment
// for the records to be finished, so that the totals are exact. It fails only if no
// node answers; with fewer than t+1 answers the outcome is [Pending].
//
// It takes the option [Leader].
func (c *Client) Inspect(ctx context.Context, name string, options ...Option) (*Report, error) {
	id, _, err := c.instance("Inspect", name, options, "Leader")
	if err != nil {
		return nil, err
	}
	ctx, cancel := c.begin(ctx)
	defer cancel()
	question := c.askRecord(id)
	p := survey(ctx, c, c.nodes, question)
	if len(p.got) == 0 {
		return nil, failed(ctx, c.noQuorum(c.witnesses(), p.missing()))
	}
	if c.vouched(p.got).outcome != Pending {
		c.settle(ctx, p.got, question)
	}
	return c.reportOf(p.got, p.missing()), nil
}

func (c *Client) askRecord(id names.ID) func(context.Context, *node) (Record, error) {
	request := &coolv1.InspectRequest{Instance: instanceOf(id)}
	return func(ctx context.Context, n *node) (Record, error) {
		response, err := n.api.Inspect(ctx, request)
		if err != nil {
			return Record{}, err
		}
		return c.recordOf(response)
	}
}

// glance asks the members for their records until t+1 give one outcome, a quorum has
// none, or the time is up. Unlike a Get, it makes no member look for an outcome.
func (c *Client) glance(ctx context.Context, id names.ID, members []*node, limit time.Duration) map[int]Record {
	return gather(ctx, c, members, c.askRecord(id), func(p *poll[Record]) time.Duration {
		_, pending := mostCommon(p.got, func(r Record) (Outcome, bool) { return Pending, r.Outcome == Pending })
		if _, firm := c.votesOf(p.got).verdict(c.witnesses()); firm || pending >= c.quorum() || p.expected() == 0 {
			return 0
		}
		return limit
	}).got
}

// settle asks again for the records that are not finished, while they move on.
func (c *Client) settle(ctx context.Context, records map[int]Record, question func(context.Context, *node) (Record, error)) {
	ctx, cancel := context.WithTimeout(ctx, answerLimit)
	defer cancel()
	moves := map[int]int{}
	for round, movedAt := 0, time.Now(); time.Since(movedAt) < settleLimit; round++ {
		var open []*node
		for id, r := range records {
			if !r.Finished {
				open = append(open, c.node(id))
			}
		}
		if len(open) == 0 || !open[0].pause(ctx, min(round, 4)) {
			return
		}
		again := gather(ctx, c, open, question, func(*poll[Record]) time.Duration { return settleLimit })
		for id, r := range again.got {
			// A record has only so many steps to take, so a liar cannot go on for long.
			if old := records[id]; (r.Finished || r.Stage != old.Stage || !maps.Equal(r.Bits, old.Bits)) && moves[id] < coolcore.Phases {
				moves[id]++
				movedAt = time.Now()
			}
			records[id] = r
		}
	}
}

// vouched returns the verdict that t+1 members' records give.
func (c *Client) vouched(records map[int]Record) verdict {
	v, _ := c.votesOf(records).verdict(c.witnesses())
	return v
}

func (c *Client) votesOf(records map[int]Record) votes {
	said := votes{}
	for id, r := range records {
		if id <= len(c.members) {
			said[verdict{r.Outcome, r.Size}]++
		}
	}
	return said
}

var errImpossible = errors.New("it claims more bits than a node can send")

func (c *Client) reportOf(records map[int]Record, problems map[int]error) *Report {
	v := c.vouched(records)
	report := &Report{Outcome: v.outcome, Size: v.size, Bits: map[string]uint64{}, Complete: true}
	for phase := range coolcore.Phase(coolcore.Phases) {
		report.Bits[phase.String()] = 0
	}
	// Two of the largest symbols for every node, and plenty for the one-bit agreement.
	mostBits := uint64(len(c.nodes)) * (16*uint64(max(c.cluster.MaxValue, v.size)) + 1<<20)
	fast := 0
	for _, n := range c.nodes {
		r := records[n.id]
		r.Node, r.Err = n.id, problems[n.id]
		if r.Err == nil && slices.Max(slices.Collect(maps.Values(r.Bits))) > mostBits {
			r = Record{Node: n.id, Err: errImpossible}
		}
		for phase, bits := range r.Bits {
			report.Bits[phase] += bits
		}
		if r.Fast && n.id <= len(c.members) {
			fast++
		}
		report.Complete = report.Complete && r.Finished && r.Outcome != Expired
		report.Records = append(report.Records, r)
	}
	report.Fast = fast >= c.witnesses()
	size, known := v.size, 1
	if v.decision().outcome != Value {
		size, known = commonestInput(report.Records)
	}
	if known > 0 {
		report.SymbolBits = 8 * uint64(c.code.SymbolSize(size))
	}
	return report
}

// commonestInput returns the size that most inputs have. The first wins a tie.
func commonestInput(records []Record) (size, most int) {
	counts := map[int]int{}
	for _, r := range records {
		if r.Input == "given" {
			if counts[r.InputSize]++; counts[r.InputSize] > most {
				size, most = r.InputSize, counts[r.InputSize]
			}
		}
	}
	return size, most
}

var (
	stages = []string{"input", "phase1", "phase2", "phase3", "binary", "phase4", "over"}
	inputs = map[coolv1.Input]string{
		coolv1.Input_INPUT_AWAITED: "awaited", coolv1.Input_INPUT_GIVEN: "given", coolv1.Input_INPUT_NONE: "none",
	}
	lateInputs = map[coolv1.LateInput]string{
		coolv1.LateInput_LATE_INPUT_SAME: "same", coolv1.LateInput_LATE_INPUT_DIFFERENT: "different",
	}
)

// recordOf keeps of a node's answer only what has a meaning.
func (c *Client) recordOf(m *coolv1.InspectResponse) (Record, error) {
	v, err := verdictOf(m.GetOutcome(), m.GetSize())
	if err != nil || !slices.Contains(stages, m.GetStage()) || inputs[m.GetInput()] == "" ||
		m.GetInputSize() > config.MaxValueCeiling || len(m.GetLinks()) > len(c.members) || len(m.GetSuccess()) > 3 {
		return Record{}, errNonsense
	}
	r := Record{
		Known: m.GetKnown(), Finished: m.GetFinished(), Outcome: v.outcome, Size: v.size, Stage: m.GetStage(),
		Input: inputs[m.GetInput()], InputSize: int(m.GetInputSize()), Expected: m.GetExpected(), Fetched: m.GetFetched(), Fast: m.GetFast(),
		Corrected: c.membersIn(m.GetCorrected()), Heard: c.membersIn(m.GetHeard()), Rounds: int(m.GetRounds()),
		Bits: map[string]uint64{}, Timeouts: map[string]int{},
		StartedAt: timeOf(m.GetStartedAt()), DecidedAt: timeOf(m.GetDecidedAt()),
	}
	if v.decision().outcome == Value {
		r.LateInput = lateInputs[m.GetLateInput()]
	}
	for _, bit := range m.GetSuccess() {
		if bit == coolv1.Bit_BIT_UNSPECIFIED {
			break
		}
		r.Success = append(r.Success, bit == coolv1.Bit_BIT_ONE)
	}
	for i, bit := range m.GetLinks() {
		switch bit {
		case coolv1.Bit_BIT_ONE:
			r.Matched = append(r.Matched, i+1)
		case coolv1.Bit_BIT_ZERO:
			r.Mismatched = append(r.Mismatched, i+1)
		}
	}
	for phase := range coolcore.Phase(coolcore.Phases) {
		r.Bits[phase.String()] = m.GetBits()[phase.String()]
	}
	for _, timer := range []string{"input", "round", "king"} {
		r.Timeouts[timer] = int(m.GetTimeouts()[timer])
	}
	return r, nil
}

// membersIn returns the members among ids, in order and once each.
func (c *Client) membersIn(ids []uint32) (members []int) {
	for _, n := range c.members {
		if slices.Contains(ids, uint32(n.id)) {
			members = append(members, n.id)
		}
	}
	return members
}
