//go:build docs && linux

package docs

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// What varies from run to run.
const (
	month    = `(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*`
	clock    = `\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d| [A-Z]{3,4}\b)?`
	ago      = `\d+ (?:second|minute|hour|day)s? ago\b|now\b`
	moment   = `\b(?:` + ago + `|\d{4}-\d\d-\d\d(?:[T ]` + clock + `)?|` + clock + `|\d\d? ` + month + `(?: \d{4})?\b)`
	duration = `\b(?:\d+(?:\.\d+)? ?(?:ns|µs|ms|s|m|h|d))+\b`
	number   = `\b\d+(?:,\d{3})*(?:\.\d+)?(?: ?(?:bytes?|[kKMGT]?i?B))?\b`
	random   = `ed25519:[A-Za-z0-9+/]{43}=|\b[a-z2-7]{26}\b|\b[A-Z2-7]{26}\b|\b[0-9a-f]{8,64}\b`
)

var (
	varying   = regexp.MustCompile(`(\.\.\.|…)|(` + random + `)|(` + moment + `)|(` + duration + `)|(` + number + `)`)
	randoms   = regexp.MustCompile(random)
	durations = regexp.MustCompile(duration)
	digits    = regexp.MustCompile(`^\d+$`)
	// coolctl prints these when an answer takes over a second or two, as any may on a busy machine.
	waitingNote = regexp.MustCompile(`^(?:Waiting|\S+: waiting) for `)
)

// matcher compares the output that one page shows with the real one.
type matcher struct {
	real    map[string]string // by the key, hash or id that the page has in its place
	spelled []string          // the durations in the page's commands
}

func newMatcher(steps []step) *matcher {
	m := &matcher{real: map[string]string{}}
	for _, s := range steps {
		m.spelled = append(m.spelled, durations.FindAllString(s.command, -1)...)
	}
	return m
}

// substitute gives a command the real values of the examples that earlier output has shown.
func (m *matcher) substitute(command string) string {
	return randoms.ReplaceAllStringFunc(command, func(example string) string {
		if value, known := m.real[example]; known {
			return value
		}
		return example
	})
}

// match compares a step's output, and remembers the values that it shows for the first time.
func (m *matcher) match(s step, output string) error {
	if !s.compare {
		return nil
	}
	pattern, examples := m.pattern(s)
	lines := tidy(strings.Split(output, "\n"))
	values := pattern.FindStringSubmatch(strings.Join(lines, ""))
	if values == nil {
		values = pattern.FindStringSubmatch(strings.Join(slices.DeleteFunc(lines, waitingNote.MatchString), ""))
	}
	if values == nil {
		return errors.New("the output differs from the page's")
	}
	bound := maps.Clone(m.real)
	for i, example := range examples {
		value := values[i+1]
		for other, earlier := range bound {
			if other == example && earlier != value {
				return fmt.Errorf("the page shows %s for two values, %s and %s", example, earlier, value)
			}
			if other != example && earlier == value {
				return fmt.Errorf("the page shows one value as both %s and %s", other, example)
			}
		}
		bound[example] = value
	}
	m.real = bound
	return nil
}

// pattern returns what a step's output must match, and the example for each of its groups.
func (m *matcher) pattern(s step) (_ *regexp.Regexp, examples []string) {
	pattern := "^"
	for _, line := range tidy(s.output) {
		if line == "...\n" || line == "…\n" {
			pattern += `(?:.*\n)*?`
			continue
		}
		end := 0
		for _, at := range varying.FindAllStringSubmatchIndex(line, -1) {
			pattern += regexp.QuoteMeta(line[end:at[0]])
			end = at[1]
			is := func(group int) bool { return at[2*group] >= 0 }
			switch word := line[at[0]:end]; {
			case is(1):
				pattern += `.*`
			case is(2) && !digits.MatchString(word):
				pattern += `(` + random + `)`
				examples = append(examples, word)
			case is(3):
				pattern += moment
			case is(4) && !slices.Contains(m.spelled, word):
				pattern += duration
			case !is(4) && s.numbersVary:
				pattern += number
			default:
				pattern += regexp.QuoteMeta(word)
			}
		}
		pattern += regexp.QuoteMeta(line[end:])
	}
	if s.until == "" {
		pattern += "$"
	}
	return regexp.MustCompile(pattern), examples
}

// tidy drops blank lines, makes one space of many, and ends each line.
func tidy(lines []string) (tidied []string) {
	for _, line := range lines {
		if words := strings.Fields(line); len(words) > 0 {
			tidied = append(tidied, strings.Join(words, " ")+"\n")
		}
	}
	return tidied
}
