// Package words writes lists of nodes, and other people's text, for messages.
package words

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// Ranges writes ascending numbers as "1, 2, 5-9".
func Ranges(numbers []int) string {
	var parts []string
	for len(numbers) > 0 {
		run := 1
		for run < len(numbers) && numbers[run] == numbers[0]+run {
			run++
		}
		if run < 3 {
			parts, numbers = append(parts, strconv.Itoa(numbers[0])), numbers[1:]
		} else {
			parts, numbers = append(parts, fmt.Sprintf("%d-%d", numbers[0], numbers[run-1])), numbers[run:]
		}
	}
	return strings.Join(parts, ", ")
}

// Nodes writes ascending ids as "node 3" or "nodes 1, 2, 5-9".
func Nodes(ids []int) string {
	switch len(ids) {
	case 0:
		return "no node"
	case 1:
		return "node " + Ranges(ids)
	}
	return "nodes " + Ranges(ids)
}

// Deadline writes a time in UTC, since it may be read on another machine. It rounds down.
func Deadline(t time.Time) string { return t.UTC().Format("15:04:05 UTC on 2 January") }

// Printable spells out whatever in text a terminal could take for a command, or
// would not show: control and format characters, and bytes that are not UTF-8.
func Printable(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if char := text[:size]; strconv.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(char)
		} else {
			b.WriteString(strings.Trim(strconv.Quote(char), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

// Untrusted is [Printable] for text that may be of any length.
func Untrusted(text string) string {
	const most = 400
	if len(text) > most {
		text = strings.ToValidUTF8(text[:most], "") + "…"
	}
	return Printable(text)
}
