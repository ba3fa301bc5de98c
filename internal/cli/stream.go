package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"

	"github.com/cool-bft/cool/internal/words"
)

// stream is standard output or standard error. It keeps its first failure, so that
// commands need not check each write.
type stream struct {
	to              io.Writer
	terminal, color bool
	failure         error
}

func newStream(w io.Writer) *stream {
	file, isFile := w.(*os.File)
	terminal := isFile && term.IsTerminal(int(file.Fd()))
	return &stream{to: w, terminal: terminal, color: terminal && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"}
}

func (s *stream) Write(p []byte) (n int, err error) {
	if s.failure == nil {
		n, s.failure = s.to.Write(p)
	}
	return n, s.failure
}

// IsTerminal is for the commands of other packages.
func (s *stream) IsTerminal() bool { return s.terminal }

func (s *stream) printf(format string, args ...any) { fmt.Fprintf(s, format, args...) }

// json writes v as one line. It escapes more than JSON requires, for terminals' sake.
func (s *stream) json(v any) {
	data, err := json.Marshal(v)
	if err != nil {
		s.failure = err
		return
	}
	if !slices.ContainsFunc(data, func(b byte) bool { return b > '~' }) { // Marshal has escaped the rest of ASCII
		_, _ = s.Write(append(data, '\n')) // s keeps the failure
		return
	}
	var line strings.Builder
	for _, r := range string(data) {
		if strconv.IsPrint(r) {
			line.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&line, `\u%04x`, unit)
		}
	}
	s.printf("%s\n", &line)
}

type color string

const (
	bold   color = "1"
	red    color = "31"
	green  color = "32"
	yellow color = "33"
	cyan   color = "36"
)

func (s *stream) paint(c color, text string) string {
	if !s.color {
		return text
	}
	return "\x1b[" + string(c) + "m" + text + "\x1b[0m"
}

// table writes rows in aligned columns, with the first as their heading.
func (s *stream) table(rows [][]string) {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row[:len(row)-1] { // a short row's last cell may run on
			widths[i] = max(widths[i], len([]rune(cell)))
		}
	}
	for r, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			fmt.Fprintf(&line, "%-*s  ", widths[i], cell)
		}
		text := strings.TrimRight(line.String(), " ")
		if r == 0 {
			text = s.paint(bold, text)
		}
		s.printf("%s\n", text)
	}
}

// notes writes sentences below what came before.
func (s *stream) notes(notes []string) {
	if len(notes) > 0 {
		s.printf("\n%s\n", strings.Join(notes, "\n"))
	}
}

// printableLines makes text safe for a terminal, and keeps its lines and tabs.
func printableLines(text string) string {
	var b strings.Builder
	for {
		i := strings.IndexAny(text, "\n\t")
		if i < 0 {
			return b.String() + words.Printable(text)
		}
		b.WriteString(words.Printable(text[:i]) + text[i:i+1])
		text = text[i+1:]
	}
}

// showName quotes a name unless it is one plain word.
func showName(name string) string {
	if quoted := strconv.Quote(name); quoted != `"`+name+`"` || strings.Contains(name, " ") {
		return quoted
	}
	return name
}

// shellWord quotes a name so that it is safe to paste into a command.
func shellWord(name string) string {
	special := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_./", r)
	}
	if !strings.ContainsFunc(name, special) {
		return name
	}
	return "'" + strings.ReplaceAll(words.Printable(name), "'", `'\''`) + "'"
}

// showSize is exact, since a difference of one byte can explain an outcome.
func showSize(size int) string {
	if size == 1 {
		return "1 byte"
	}
	return humanize.Comma(int64(size)) + " bytes"
}

func capital(sentence string) string { return strings.ToUpper(sentence[:1]) + sentence[1:] }

// agree chooses the form of a verb for a list of nodes.
func agree(nodes []int, one, many string) string {
	if len(nodes) > 1 {
		one = many
	}
	return words.Nodes(nodes) + " " + one
}
