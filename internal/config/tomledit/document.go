package tomledit

import (
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// span is the bytes from start up to end.
type span struct{ start, end int }

// document is a text, and where its settings are.
type document struct {
	text    string
	newline string
	order   []string // of the keys that are added
	tables  []*table // the first is the top of the file
}

// tableName is empty for the top of the file. Only a table in a list has an id.
type tableName struct{ name, id string }

type table struct {
	tableName
	span         // from the start of the header's line to the end of the last setting
	next     int // where the next header's line starts
	settings []*setting
}

type setting struct {
	key string
	span
	value span
	items []item // if it is a list
}

type item struct {
	text string
	span
}

// is ignores spaces and a key's padding, as the reader of these lists does.
func (i item) is(value string) bool {
	plain := strings.NewReplacer(" ", "", "=", "")
	return plain.Replace(i.text) == plain.Replace(value)
}

func newDocument(text string) *document {
	d := &document{text: text, newline: "\n"}
	if strings.Contains(text, "\r\n") {
		d.newline = "\r\n"
	}
	d.index()
	return d
}

func (d *document) index() {
	var parser unstable.Parser
	parser.Reset([]byte(d.text))
	current := &table{next: len(d.text)}
	d.tables = []*table{current}
	for parser.NextExpression() {
		node := parser.Expression()
		key, at := keyOf(node)
		if node.Kind != unstable.KeyValue {
			current.next = d.lineStart(at.start)
			current = &table{tableName: tableName{name: key}, span: span{current.next, at.end}, next: len(d.text)}
			d.tables = append(d.tables, current)
			continue
		}
		s := &setting{key: key, span: spanOf(node)}
		s.value = span{s.end - len(strings.TrimLeft(d.text[at.end:s.end], " \t=")), s.end}
		for items := node.Value().Children(); items.Next(); {
			s.items = append(s.items, item{string(items.Node().Data), spanOf(items.Node())})
		}
		if key == "id" && current.name != "" {
			current.id = string(node.Value().Data)
		}
		current.settings, current.end = append(current.settings, s), s.end
	}
}

func spanOf(node *unstable.Node) span {
	return span{int(node.Raw.Offset), int(node.Raw.Offset + node.Raw.Length)}
}

// keyOf returns a dotted key, and where its last part is.
func keyOf(node *unstable.Node) (key string, last span) {
	var parts []string
	for keys := node.Key(); keys.Next(); {
		parts, last = append(parts, string(keys.Node().Data)), spanOf(keys.Node())
	}
	return strings.Join(parts, "."), last
}

func (d *document) table(name tableName) *table {
	if i := slices.IndexFunc(d.tables, func(t *table) bool { return t.tableName == name }); i >= 0 {
		return d.tables[i]
	}
	return nil
}

// setting returns nil if there is no such table or key.
func (t *table) setting(key string) *setting {
	if t == nil {
		return nil
	}
	if i := slices.IndexFunc(t.settings, func(s *setting) bool { return s.key == key }); i >= 0 {
		return t.settings[i]
	}
	return nil
}

func (d *document) lineStart(at int) int { return strings.LastIndexByte(d.text[:at], '\n') + 1 }

// lineEnd returns where the next line starts.
func (d *document) lineEnd(at int) int {
	if i := strings.IndexByte(d.text[at:], '\n'); i >= 0 {
		return at + i + 1
	}
	return len(d.text)
}

// replace leaves the places before s as they were.
func (d *document) replace(s span, text string) {
	d.text = d.text[:s.start] + text + d.text[s.end:]
	d.index()
}

func (d *document) insertLines(at int, lines ...string) {
	text := strings.Join(lines, d.newline) + d.newline
	if at != d.lineStart(at) { // the last line has no end
		text = d.newline + text
	}
	d.replace(span{at, at}, text)
}

func (d *document) removeLines(s span) {
	d.replace(span{d.lineStart(s.start), d.lineEnd(s.end)}, "")
}

// Comments returns every comment of text, in order.
func Comments(text string) (comments []string) {
	var collect func(*unstable.Node)
	collect = func(node *unstable.Node) {
		if node.Kind == unstable.Comment {
			comments = append(comments, string(node.Data))
		}
		for children := node.Children(); children.Next(); {
			collect(children.Node())
		}
	}
	parser := unstable.Parser{KeepComments: true}
	parser.Reset([]byte(text))
	for parser.NextExpression() {
		for node := parser.Expression(); node != nil; node = node.Next() {
			collect(node)
		}
	}
	return comments
}
