package order

// Head describes a checkpoint. A member proposes it only once every part has been decided
// as its own, so a decided head shows that the parts are those of one honest member.
//
// The parts are numbered from 1. The first hold the log's own state, and the others the
// state machine's snapshot.
type Head struct {
	Number        uint64
	Round, Index  uint64 // the last that it includes
	StateBytes    uint64
	SnapshotBytes uint64
}

// Encode returns the value to propose.
func (h Head) Encode() []byte {
	return AppendNumbers(NewEncoding(32), h.Number, h.Round, h.Index, h.StateBytes, h.SnapshotBytes)
}

// DecodeHead reads what [Head.Encode] wrote.
func DecodeHead(data []byte) (Head, error) {
	d := NewDecoder(data)
	h := Head{Number: d.Number(), Round: d.Number(), Index: d.Number(), StateBytes: d.Number(), SnapshotBytes: d.Number()}
	return h, d.End()
}

// Bytes returns the checkpoint's size.
func (h Head) Bytes() uint64 { return h.StateBytes + h.SnapshotBytes }

// Parts returns how many of a checkpoint's parts hold the log's state, and how many there are.
func (r Rules) Parts(h Head) (state, all int) {
	count := func(bytes uint64) int { return int((bytes + uint64(r.PartBytes) - 1) / uint64(r.PartBytes)) }
	return count(h.StateBytes), count(h.StateBytes) + count(h.SnapshotBytes)
}

// JoinState returns the log's own part of a checkpoint, from an encoded [State] and the results.
func JoinState(state []byte, results *Results) []byte {
	encoded := results.Encode()
	return AppendBytes(AppendBytes(NewEncoding(len(state)+len(encoded)+20), state), encoded)
}

// SplitState reads what [JoinState] wrote.
func SplitState(rules Rules, data []byte) (*State, *Results, error) {
	d := NewDecoder(data)
	encodedState, encodedResults := d.Bytes(), d.Bytes()
	if err := d.End(); err != nil {
		return nil, nil, err
	}
	state, err := DecodeState(rules, encodedState)
	if err != nil {
		return nil, nil, err
	}
	results, err := DecodeResults(encodedResults)
	return state, results, err
}
