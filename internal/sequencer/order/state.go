package order

import (
	"github.com/cool-bft/cool/internal/entry"
)

const digestSize = len(entry.Digest{})

// Encode returns the state as it is in a checkpoint. Equal states give equal bytes.
func (s *State) Encode() []byte {
	size := len(s.recent.digests) * digestSize
	b := AppendNumbers(NewEncoding(size+128), s.Round, s.Index, s.Checkpoints, s.window, s.spacing, s.logged, uint64(len(s.Excluded)))
	for _, e := range s.Excluded {
		b = AppendNumbers(b, uint64(e.Member), e.Round)
	}
	b = AppendNumbers(b, uint64(size))
	for i := range s.recent.digests {
		b = append(b, s.recent.digests[i][:]...)
	}
	return b
}

// DecodeState reads what [State.Encode] wrote.
func DecodeState(rules Rules, data []byte) (*State, error) {
	d := NewDecoder(data)
	s := &State{
		rules: rules, Round: d.Number(), Index: d.Number(), Checkpoints: d.Number(), window: d.Number(), spacing: d.Number(), logged: d.Number(),
	}
	for range d.UpTo(rules.Faults) {
		e := Exclusion{Member: d.UpTo(rules.Members), Round: d.Number()}
		d.Require(e.Member != 0)
		s.Excluded = append(s.Excluded, e)
	}
	digests := d.Bytes()
	count := len(digests) / digestSize
	d.Require(len(digests)%digestSize == 0 && uint64(count) <= s.Index && s.window <= rules.MaxWindow)
	if err := d.End(); err != nil {
		return nil, err
	}
	s.recent = recent{digests: make([]entry.Digest, 0, count), indexes: make(map[entry.Digest]uint64, count)}
	for i := range count {
		s.recent.add(entry.Digest(digests[i*digestSize:]), s.Index-uint64(count-1-i))
	}
	return s, nil
}
