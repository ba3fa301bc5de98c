//go:build docs && linux

package docs

import (
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/yuin/goldmark/ast"
)

// step is one thing that a reader of a page does.
type step struct {
	line    int
	command string
	output  []string // what the page shows
	compare bool     // whether the page shows the output at all
	exit    int      // or anyExit

	retry, numbersVary bool
	machine            string // where the command runs, unless in the page's shell
	until              string // the command keeps running, once it has printed this
	interrupt          bool   // this ends a command that keeps running
	skipped            string // the reason
}

const anyExit = -1

// marks are what comments have said about the next block.
type marks struct {
	line               int // of the first, or 0
	skips              []skip
	until, file        string
	machines           []string
	exit               int
	retry, numbersVary bool
}

// skip leaves out the commands with a prefix, which may be empty.
type skip struct{ prefix, reason string }

var (
	markComment = regexp.MustCompile(`(?s)<!--\s*test:\s*(\S*)\s*(.*?)\s*-->`)
	skipMark    = regexp.MustCompile(`(?s)^(?:"([^"]+)")?\s*(.*)$`)
)

// isTested reports whether a page asks for its commands to be run.
func isTested(page document) bool {
	return slices.ContainsFunc(descendants(page.root), func(n ast.Node) bool {
		return markComment.MatchString(page.html(n))
	})
}

// pageError is a problem at a line of a page.
func pageError(line int, format string, args ...any) error {
	return fmt.Errorf("%d: %w", line, fmt.Errorf(format, args...))
}

// stepsOf turns a page's blocks and marks into steps.
func stepsOf(page document) (steps []step, err error) {
	var next marks
	for _, n := range descendants(page.root) {
		line := page.line(n)
		for _, match := range markComment.FindAllStringSubmatch(page.html(n), -1) {
			switch verb, text := match[1], match[2]; {
			case verb == "page":
			case (verb == "run" || verb == "interrupt") && text != "":
				steps = append(steps, step{line: line, command: text, interrupt: verb == "interrupt"})
			default:
				if err := next.add(line, verb, text); err != nil {
					return nil, pageError(line, "%s: %w", match[0], err)
				}
			}
		}
		if n.Kind() == ast.KindCodeBlock {
			return nil, pageError(line, "put this block between fences, and name its language")
		}
		if block, is := n.(*ast.FencedCodeBlock); is {
			more, err := next.apply(line, string(block.Language(page.source)), string(block.Lines().Value(page.source)))
			if err != nil {
				return nil, err
			}
			steps, next = append(steps, more...), marks{}
		}
	}
	if next.line != 0 {
		return nil, pageError(next.line, "no block follows this mark")
	}
	return steps, nil
}

func (m *marks) add(line int, verb, text string) (err error) {
	if m.line == 0 {
		m.line = line
	}
	switch {
	case verb == "skip":
		parts := skipMark.FindStringSubmatch(text)
		if parts[2] == "" {
			return errors.New("give the reason")
		}
		m.skips = append(m.skips, skip{parts[1], parts[2]})
	case verb == "retry" && text == "":
		m.retry = true
	case verb == "numbers" && text == "vary":
		m.numbersVary = true
	case verb == "background" && text != "":
		m.until = text
	case verb == "file" && text != "":
		m.file = text
	case verb == "on" && text != "":
		m.machines = strings.Fields(text)
	case verb == "exit":
		if m.exit, err = strconv.Atoi(text); err != nil {
			return errors.New("give the exit code")
		}
	default:
		return errors.New("there is no such mark")
	}
	return nil
}

// apply returns the steps of the block whose opening fence is at a line.
func (m *marks) apply(line int, language, text string) (steps []step, err error) {
	switch {
	case m.file != "":
		name := quote(m.file)
		steps = []step{{line: line, command: fmt.Sprintf(`mkdir -p "$(dirname %s)" && printf %%s %s >%[1]s`, name, quote(text))}}
	case len(m.skips) == 1 && m.skips[0].prefix == "":
		first, _, _ := strings.Cut(text, "\n")
		return []step{{line: line, command: first, skipped: m.skips[0].reason}}, nil
	case language == "sh" || language == "console":
		if steps, err = commandsOf(line+1, text, language == "console"); err != nil {
			return nil, err
		}
	case slices.Contains([]string{"", "bash", "shell", "zsh"}, language) || strings.HasPrefix(text, "$ "):
		return nil, pageError(line, "this block would not be run; call it sh or console, or text if it has no commands")
	case m.line != 0:
		return nil, pageError(m.line, "this mark is for a block of %s, which is not run", language)
	default:
		return nil, nil
	}
	last := &steps[len(steps)-1]
	last.exit, last.until = m.exit, m.until
	for i := range steps {
		steps[i].retry, steps[i].numbersVary = m.retry, m.numbersVary
		if i > 0 && steps[i].command == "echo $?" {
			steps[i-1].exit = anyExit
		}
	}
	for _, skip := range m.skips {
		found := false
		for i := range steps {
			if strings.HasPrefix(steps[i].command, skip.prefix) {
				steps[i].skipped, found = skip.reason, true
			}
		}
		if !found {
			return nil, pageError(m.line, "no command of the block begins with %q", skip.prefix)
		}
	}
	return onEach(m.machines, steps), nil
}

// onEach repeats steps for each machine, if any is named.
func onEach(machines []string, steps []step) (all []step) {
	if machines == nil {
		return steps
	}
	for _, machine := range machines {
		for _, s := range steps {
			s.machine = machine
			all = append(all, s)
		}
	}
	return all
}

// commandsOf splits a block into commands, each with its output if the block shows it.
func commandsOf(first int, text string, console bool) (steps []step, err error) {
	open := false // the last command goes on in the next line
	for i, line := range strings.Split(strings.TrimSuffix(text, "\n"), "\n") {
		command, prompted := strings.CutPrefix(line, "$ ")
		switch trimmed := strings.TrimSpace(line); {
		case open:
			if console {
				line = strings.TrimPrefix(line, "> ")
			}
			steps[len(steps)-1].command += "\n" + line
		case console && !prompted && len(steps) == 0:
			return nil, pageError(first+i, `a console block must begin with "$ "`)
		case console && !prompted:
			steps[len(steps)-1].output = append(steps[len(steps)-1].output, line)
			continue
		case trimmed == "" || trimmed[0] == '#':
			continue
		default:
			steps = append(steps, step{line: first + i, command: command, compare: console})
		}
		open = !isComplete(steps[len(steps)-1].command)
	}
	if open {
		return nil, pageError(steps[len(steps)-1].line, "bash cannot parse this command")
	}
	if len(steps) == 0 {
		return nil, pageError(first, "the block has no command")
	}
	return steps, nil
}

// isComplete asks bash, which only warns of a here-document without an end.
func isComplete(command string) bool {
	complaint, err := exec.Command("bash", "-n", "-c", command).CombinedOutput()
	return err == nil && len(complaint) == 0 && !strings.HasSuffix(command, `\`)
}

func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }
