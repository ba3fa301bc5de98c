package pending

import "slices"

// spare is how many departed submissions a list may keep beyond twice its living ones.
const spare = 64

// line is the submissions of one carrier, oldest first. Those that have left it are
// cleared away later.
type line struct {
	slots []*Submission
	count int
	bytes int
	first *Submission // as [line.review] last found it
	since Moment      // when that one became the first
}

func (l *line) add(now Moment, s *Submission) {
	if len(l.slots) > 2*l.count+spare {
		l.slots = slices.DeleteFunc(l.slots, l.lacks)
	}
	if l.count == 0 {
		clear(l.slots)
		l.slots, l.first, l.since = l.slots[:0], s, now
	}
	s.line, l.slots = l, append(l.slots, s)
	l.count, l.bytes = l.count+1, l.bytes+s.size
}

func (l *line) lacks(s *Submission) bool { return s.line != l }

func (l *line) remove(s *Submission) {
	s.line = nil
	l.count, l.bytes = l.count-1, l.bytes-s.size
}

// review notes which submission is the first now. The line must have one.
func (l *line) review(now Moment) {
	for l.lacks(l.slots[0]) {
		l.slots[0], l.slots = nil, l.slots[1:]
	}
	if l.first != l.slots[0] {
		l.first, l.since = l.slots[0], now
	}
}

// all returns the submissions in a slice of their own, so that the line may change meanwhile.
func (l *line) all() []*Submission { return slices.DeleteFunc(slices.Clone(l.slots), l.lacks) }
