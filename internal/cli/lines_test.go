package cli

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/cool-bft/cool/client"
)

func readLines(source io.Reader, limit int) (lines []string, _ error) {
	for r := newLineReader(source, limit); ; {
		line, err := r.next()
		if errors.Is(err, io.EOF) {
			return lines, nil
		} else if err != nil {
			return lines, err
		}
		lines = append(lines, string(line))
	}
}

func TestLinesAreTheSameHoweverTheyWereSaved(t *testing.T) {
	usual, long := []string{"a", "", "é "}, strings.Repeat("x", 128<<10-1)
	for text, want := range map[string][]string{
		"a\n\né \n":             usual,
		"a\n\né ":               usual,
		"a\r\n\r\né \r\n":       usual,
		"\xef\xbb\xbfa\r\n\né ": usual,
		"\xff\xfea\x00\r\x00\n\x00\n\x00\xe9\x00 \x00": usual,
		"\xfe\xff\x00a\x00\n\x00\n\x00\xe9\x00 \x00\n": usual,
		"":                       nil,
		"\xef\xbb\xbf":           nil,
		"\n":                     {""},
		"a\n\n":                  {"a", ""},
		"\xef\n\xef\xbb\xbf\xff": {"\xef", "\xef\xbb\xbf\xff"},
		"a\rb\r\r\n":             {"a\rb\r"},
		long + "\r\n" + long:     {long, long},
	} {
		for _, source := range []io.Reader{strings.NewReader(text), iotest.OneByteReader(strings.NewReader(text))} {
			if got, err := readLines(source, len(long)); err != nil || !slices.Equal(got, want) {
				t.Errorf("%.40q gave %.40q and %v", text, got, err)
			}
		}
	}
}

type endlessLine struct{ read int }

func (e *endlessLine) Read(p []byte) (int, error) {
	clear(p)
	e.read += len(p)
	return len(p), nil
}

func TestALineThatCannotBeReadWholeIsNoEntry(t *testing.T) {
	endless := new(endlessLine)
	for want, rest := range map[string]io.Reader{
		"line 2 has more than 5 bytes":  endless,
		"line 2 has more than 5 bytes ": strings.NewReader("bbbb\r\nc\n"),
		"cannot read line 2: bad disk":  iotest.ErrReader(errors.New("bad disk")),
	} {
		got, err := readLines(io.MultiReader(strings.NewReader("a\nbb"), rest), 5)
		if len(got) != 1 || err == nil || !strings.Contains(err.Error(), want) || endless.read > 128<<10 {
			t.Errorf("got %q and %v after %d bytes, want %q", got, err, endless.read, want)
		}
	}
	if _, err := readLines(strings.NewReader("\xff\xfe\x00\x00a\x00\x00\x00"), 5); err == nil || !strings.Contains(err.Error(), "UTF-32") {
		t.Errorf("got %v", err)
	}
}

func TestEveryLineIsAccountedFor(t *testing.T) {
	for account, want := range map[lineAccount]string{
		{}:                               "No line was appended.",
		{logged: 1, index: 7}:            "Line 1 is in the log, at index 7. Line 2 and any after it were not appended.",
		{sent: 1}:                        "Line 1 may or may not be in the log. Line 2 and any after it were not appended.",
		{logged: 3, sent: 2, index: 9}:   "Lines 1-3 are in the log, the last at index 9. Line 4 and any after it were not appended.",
		{logged: 3, sent: 10, index: 12}: "Lines 1-3 are in the log, the last at index 12. Lines 4-10 may or may not be in the log. Line 11 and any after it were not appended.",
	} {
		if got := account.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	// To repeat the command could then log lines twice.
	if got := (lineAccount{logged: 3, sent: 5, index: 12}).advice("run", client.ErrTooOld); !strings.Contains(got, "coolctl log --from 13") {
		t.Errorf("got %q", got)
	}
}
