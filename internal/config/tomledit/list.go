package tomledit

import (
	"slices"
	"strings"
)

func (d *document) patchList(table tableName, key string, from, to []any) {
	for _, item := range from {
		if !slices.Contains(to, item) {
			d.removeItem(table, key, as[string](item))
		}
	}
	for _, item := range to {
		if !slices.Contains(from, item) {
			d.appendItem(table, key, literal(item))
		}
	}
}

// appendItem gives the item a line of its own.
func (d *document) appendItem(table tableName, key, value string) {
	s := d.table(table).setting(key)
	if s == nil {
		d.set(table, key, "["+d.newline+"  "+value+","+d.newline+"]")
		return
	}
	bracket, line := s.end-1, "  "+value+","+d.newline
	if start := d.lineStart(bracket); strings.TrimSpace(d.text[start:bracket]) == "" {
		bracket = start
	} else {
		line = d.newline + line
	}
	if len(s.items) > 0 {
		if end := s.items[len(s.items)-1].end; d.commaAfter(end) < 0 {
			d.replace(span{end, bracket}, ","+d.text[end:bracket]+line)
			return
		}
	}
	d.replace(span{bracket, bracket}, line)
}

// removeItem removes the item's line too, if no other setting or item is on it.
func (d *document) removeItem(table tableName, key, value string) {
	s := d.table(table).setting(key)
	if s == nil {
		return
	}
	for _, item := range slices.Backward(s.items) {
		if !item.is(value) {
			continue
		}
		rest := ""
		if comma := d.commaAfter(item.end); comma >= 0 {
			rest, item.end = d.text[item.end:comma], comma+1
		}
		left := strings.TrimSpace(d.text[d.lineStart(item.start):item.start] + rest + d.text[item.end:d.lineEnd(item.end)])
		if left == "" || left[0] == '#' && strings.TrimSpace(rest) == "" {
			d.removeLines(item.span)
		} else {
			d.replace(item.span, rest)
		}
	}
}

// commaAfter returns the place of the comma that follows an item, or -1 if the list ends first.
func (d *document) commaAfter(at int) int {
	for ; at < len(d.text) && d.text[at] != ']'; at++ {
		switch d.text[at] {
		case ',':
			return at
		case '#':
			at = d.lineEnd(at) - 1
		}
	}
	return -1
}

// Note returns the comment that ends the line of an item, in any list at the top of text.
func Note(text, item string) string {
	d := newDocument(text)
	tail, found := d.tailOf(item)
	if !found {
		return ""
	}
	_, comment, _ := strings.Cut(text[tail.start:tail.end], "#")
	return strings.TrimSpace(comment)
}

// SetNote writes the comment that [Note] returns, which must be one line.
func SetNote(text, item, note string) string {
	d := newDocument(text)
	if tail, found := d.tailOf(item); found && Note(text, item) != note {
		code, _, _ := strings.Cut(text[tail.start:tail.end], "#")
		d.replace(tail, strings.TrimRight(code, " \t")+" # "+note)
	}
	return d.text
}

// tailOf returns what follows an item on its line.
func (d *document) tailOf(value string) (span, bool) {
	for _, s := range d.tables[0].settings {
		for _, item := range s.items {
			if item.is(value) {
				return span{item.end, len(strings.TrimRight(d.text[:d.lineEnd(item.end)], "\r\n"))}, true
			}
		}
	}
	return span{}, false
}
