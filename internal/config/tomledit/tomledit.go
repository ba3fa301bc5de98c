// Package tomledit changes settings in the text of a TOML file, and leaves its comments
// and layout as they are. A comment at the end of a line goes only with that line.
//
// It knows tables under headers, lists of strings, and lists of tables that an id tells
// apart. Of any other layout it may make nonsense, so its caller must parse the result.
package tomledit

import (
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
)

// Values is a decoded file, or one of its tables.
type Values = map[string]any

// Patch returns text, which means from, changed to mean to. A new setting goes below the one
// that precedes it in order.
func Patch(text string, from, to Values, order []string) string {
	d := newDocument(text)
	d.order = order
	d.patch(tableName{}, from, to)
	return d.text
}

func (d *document) patch(table tableName, from, to Values) {
	both := Values{}
	maps.Copy(both, from)
	maps.Copy(both, to)
	for _, key := range slices.Sorted(maps.Keys(both)) {
		if reflect.DeepEqual(from[key], to[key]) {
			continue
		}
		switch value := both[key].(type) {
		case Values:
			d.patch(tableName{name: key}, as[Values](from[key]), as[Values](to[key]))
		case []any:
			if len(value) > 0 && as[Values](value[0]) != nil {
				d.patchTables(key, as[[]any](from[key]), as[[]any](to[key]))
			} else {
				d.patchList(table, key, as[[]any](from[key]), as[[]any](to[key]))
			}
		default:
			if to[key] == nil {
				d.unset(table, key)
			} else {
				d.set(table, key, literal(value))
			}
		}
	}
}

func as[T any](value any) T {
	typed, _ := value.(T)
	return typed
}

// literal suits whole numbers and printable ASCII, for which Go's syntax is TOML's too.
func literal(value any) string { return fmt.Sprintf("%#v", value) }

func (d *document) set(table tableName, key, value string) {
	t := d.table(table)
	if t == nil {
		d.insertLines(len(d.text), "", "["+table.name+"]", key+" = "+value)
	} else if s := t.setting(key); s != nil {
		d.replace(s.value, value)
	} else {
		d.insertLines(d.placeFor(t, key), key+" = "+value)
	}
}

// placeFor is below a commented-out setting of that key, where it is explained, or else
// below its predecessor or the table's last setting.
func (d *document) placeFor(t *table, key string) int {
	example := regexp.MustCompile(`(?m)^[ \t]*# *` + regexp.QuoteMeta(key) + ` *=`)
	if at := example.FindStringIndex(d.text[t.start:t.next]); at != nil {
		return d.lineEnd(t.start + at[1])
	}
	if i := slices.Index(d.order, key); i > 0 && t.setting(d.order[i-1]) != nil {
		return d.lineEnd(t.setting(d.order[i-1]).end)
	}
	return d.lineEnd(t.end)
}

func (d *document) unset(table tableName, key string) {
	if s := d.table(table).setting(key); s != nil {
		d.removeLines(s.span)
	}
}

func (d *document) patchTables(name string, from, to []any) {
	old := map[string]Values{}
	for _, entry := range from {
		old[idOf(entry)] = as[Values](entry)
	}
	for _, entry := range to {
		id, values := idOf(entry), as[Values](entry)
		if old[id] != nil {
			d.patch(tableName{name, id}, old[id], values)
			delete(old, id)
			continue
		}
		lines := []string{"", "[[" + name + "]]", "id = " + id}
		for _, key := range d.inOrder(values) {
			lines = append(lines, key+" = "+literal(values[key]))
		}
		d.insertLines(len(d.text), lines...)
	}
	for _, id := range slices.Sorted(maps.Keys(old)) {
		d.removeTable(tableName{name, id})
	}
}

func idOf(entry any) string { return fmt.Sprint(as[Values](entry)["id"]) }

// inOrder returns the keys of values other than id.
func (d *document) inOrder(values Values) []string {
	keys := slices.DeleteFunc(slices.Sorted(maps.Keys(values)), func(key string) bool { return key == "id" })
	slices.SortStableFunc(keys, func(a, b string) int { return slices.Index(d.order, a) - slices.Index(d.order, b) })
	return keys
}

func (d *document) removeTable(name tableName) {
	t := d.table(name)
	if t == nil {
		return
	}
	for _, s := range slices.Backward(t.settings) {
		d.removeLines(s.span)
	}
	header := span{t.start, t.start}
	if above := d.lineStart(max(t.start-1, 0)); strings.TrimSpace(d.text[above:t.start]) == "" {
		header.start = above
	}
	d.removeLines(header)
}
