package service

import (
	"context"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Inspect implements [coolv1.CoolServiceServer].
func (s *Service) Inspect(ctx context.Context, req *coolv1.InspectRequest) (*coolv1.InspectResponse, error) {
	id, err := s.idOf(req.GetInstance())
	if err != nil {
		return nil, err
	}
	report, err := s.Engine().Inspect(ctx, id)
	if err != nil {
		return nil, err
	}
	state := report.State
	resp := &coolv1.InspectResponse{
		Known: report.Known, Outcome: outcomeOf(state.Outcome, report.Expired), Size: uint64(report.Size), Stage: state.Stage().String(),
		Input: inputs[state.Input], InputSize: uint64(state.InputSize), Expected: state.Expected,
		Success: convert(state.Success[:], bitOf), Links: convert(state.Links, bitOf),
		Decided: bitOf(state.Binary.Decided), Rounds: uint32(engine.Rounds(state)),
		Bits: map[string]uint64{}, Corrected: convert(state.Corrected, nodeOf), Finished: report.Complete,
		Timeouts: map[string]uint32{
			"input": uint32(state.Timeouts.Input), "round": uint32(state.Timeouts.Round), "king": uint32(state.Timeouts.King),
		},
		StartedAt: Timestamp(report.Started), DecidedAt: Timestamp(report.Decided),
		LateInput: lateInputs[report.Late], Fetched: report.Fetched, Fast: state.Binary.Fast,
	}
	for phase, bits := range state.Bits {
		resp.Bits[coolcore.Phase(phase).String()] = bits
	}
	if state.Outcome == coolcore.Pending {
		resp.Heard = convert(report.Heard, nodeOf)
	}
	return resp, nil
}

// List implements [coolv1.CoolServiceServer].
func (s *Service) List(ctx context.Context, req *coolv1.ListRequest) (*coolv1.ListResponse, error) {
	var after names.ID
	if req.GetAfter().GetName() != "" {
		var err error
		if after, err = s.idOf(req.GetAfter()); err != nil {
			return nil, err
		}
	}
	limit := pageSize
	if req.GetLimit() > 0 {
		limit = int(min(req.GetLimit(), pageSize))
	}
	entries, more, err := s.Engine().List(ctx, after, limit, req.GetPendingOnly())
	return &coolv1.ListResponse{Entries: convert(entries, entryOf), More: more}, err
}

// Watch implements [coolv1.CoolServiceServer].
func (s *Service) Watch(req *coolv1.WatchRequest, stream coolv1.CoolService_WatchServer) error {
	e := s.Engine()
	cursor, err := e.Head(stream.Context())
	if after := req.GetAfter(); after != nil {
		cursor = store.Cursor{Epoch: after.GetEpoch(), Position: after.GetPosition()}
	}
	var entries []store.Entry
	for err == nil {
		err = stream.Send(&coolv1.WatchResponse{
			Entries: convert(entries, entryOf),
			Cursor:  &coolv1.Cursor{Epoch: cursor.Epoch, Position: cursor.Position},
		})
		if err == nil {
			entries, cursor, err = e.Log(stream.Context(), cursor, pageSize)
		}
	}
	return err
}

var inputs = map[coolcore.Input]coolv1.Input{
	coolcore.InputAwaited: coolv1.Input_INPUT_AWAITED,
	coolcore.InputGiven:   coolv1.Input_INPUT_GIVEN,
	coolcore.InputNone:    coolv1.Input_INPUT_NONE,
}

var lateInputs = map[core.LateInput]coolv1.LateInput{
	core.LateSame:      coolv1.LateInput_LATE_INPUT_SAME,
	core.LateDifferent: coolv1.LateInput_LATE_INPUT_DIFFERENT,
}

func outcomeOf(o coolcore.Outcome, expired bool) coolv1.Outcome {
	switch {
	case expired:
		return coolv1.Outcome_OUTCOME_EXPIRED
	case o == coolcore.Value:
		return coolv1.Outcome_OUTCOME_VALUE
	case o == coolcore.NoAgreement:
		return coolv1.Outcome_OUTCOME_NO_AGREEMENT
	default:
		return coolv1.Outcome_OUTCOME_PENDING
	}
}

func bitOf(b bba.Bit) coolv1.Bit {
	switch b {
	case bba.Zero:
		return coolv1.Bit_BIT_ZERO
	case bba.One:
		return coolv1.Bit_BIT_ONE
	default:
		return coolv1.Bit_BIT_UNSPECIFIED
	}
}

func nodeOf(node int) uint32 { return uint32(node) }

func entryOf(e store.Entry) *coolv1.Entry {
	return &coolv1.Entry{
		Instance: &coolv1.Instance{Name: e.ID.Name, Leader: uint32(e.ID.Leader)},
		Outcome:  outcomeOf(e.Outcome, false), Size: uint64(e.Size), Expired: e.Expired,
	}
}

// Timestamp leaves the zero time unset.
func Timestamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

func convert[From, To any](from []From, f func(From) To) []To {
	to := make([]To, len(from))
	for i, x := range from {
		to[i] = f(x)
	}
	return to
}
