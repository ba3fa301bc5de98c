// Package textfile reads small text files however an editor saved them, and
// writes them so that they survive a crash.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// maxSize is several times the file of the largest cluster. It stops a wrong
// path from filling memory.
const maxSize = 8 << 20

// Read returns the text of the file at path, cleaned by [Decode].
func Read(path string) (string, error) {
	data, err := ReadBytes(path)
	return Decode(data), err
}

// ReadBytes returns the file at path as it is.
func ReadBytes(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return ReadAll(path, f)
}

// ReadAll is [ReadBytes] for a file that is open.
func ReadAll(path string, r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxSize {
		return nil, fmt.Errorf("%s: over %d MiB, too large for a configuration or key file; check the path", path, maxSize>>20)
	}
	return data, nil
}

// Decode turns UTF-8, UTF-16 or UTF-32 into UTF-8 with LF line ends, plain
// spaces, no invisible characters and no space at either end of a line. Line
// numbers are kept. Bytes of any other encoding become U+FFFD.
//
// It suits only formats whose meaning is all in ASCII: there, such bytes are
// either in a comment or an error.
func Decode(data []byte) string {
	if enc := detect(data); enc != nil {
		if decoded, err := enc.NewDecoder().Bytes(data); err == nil {
			data = decoded
		}
	}
	text := strings.TrimRight(string(data), "\x1a") // the end-of-file mark of DOS
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text)
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Clean(line)
	}
	return strings.Join(lines, "\n")
}

// Clean removes from one line what copying and pasting adds: invisible
// characters, unusual spaces and spaces at either end.
func Clean(line string) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		switch {
		case unicode.Is(unicode.Cf, r):
			return -1
		case unicode.IsSpace(r):
			return ' '
		}
		return r
	}, line))
}

// detect returns the wide encoding of data, or nil if it has none. Without a
// byte-order mark, the first character is taken to be ASCII.
func detect(data []byte) encoding.Encoding {
	has := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case len(data) < 2:
		return nil
	case has("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case has("\xff\xfe"), data[0] != 0 && data[1] == 0:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	case has("\xfe\xff"), data[0] == 0 && data[1] != 0:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	}
	return nil
}
