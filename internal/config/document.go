package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// formatVersion is the version of all three files.
const formatVersion = 1

// document is a parsed file that knows the line of each key.
type document struct {
	path  string
	lines map[string]int
	err   error // the first wrong setting
}

// parseDocument returns the top table of text, once its version is known to be
// readable: a newer file may have keys that this program would call mistakes.
func parseDocument(path, text string, keys ...string) (table, error) {
	var values map[string]any
	err := toml.Unmarshal([]byte(text), &values)
	if err != nil {
		text, values = undoMail(text), nil
		err = toml.Unmarshal([]byte(text), &values)
	}
	if values["version"] == nil && versionInLine.MatchString(text) {
		return table{}, fmt.Errorf("%s: settings have been joined to the comments above them, as when text is wrapped anew; restore the line breaks, %s", path, sendAsAttachment)
	}
	if err != nil {
		return table{}, syntaxError(path, text, err)
	}
	if len(values) == 0 {
		return table{}, fmt.Errorf("%s: the file has no settings; restore it from a copy", path)
	}
	top := table{doc: &document{path: path, lines: indexLines(text)}, values: values}
	version := top.integer("version", formatVersion)
	if version > formatVersion {
		top.failf("version", "the file has version %d and this program reads version %d; upgrade coold and coolctl", version, formatVersion)
	} else if version < 1 {
		top.failf("version", "there is no version %d; write version = %d", version, formatVersion)
	}
	top.allow(append(keys, "version")...)
	top.require("version")
	return top, top.doc.locate(top.doc.err)
}

// finish returns the first wrong setting, else what validate finds.
func (d *document) finish(validate func() error) error {
	if d.err != nil {
		return d.locate(d.err)
	}
	return d.locate(validate())
}

// locate puts the file and line before err. A missing key has its table's line.
func (d *document) locate(err error) error {
	if err == nil {
		return nil
	}
	if wrong, ok := errors.AsType[*keyError](err); ok {
		for key := wrong.key; key != ""; key = key[:max(0, strings.LastIndexAny(key, ".["))] {
			if line, ok := d.lines[key]; ok {
				return fmt.Errorf("%s:%d: %w", d.path, line, err)
			}
		}
	}
	return fmt.Errorf("%s: %w", d.path, err)
}

var assignment = regexp.MustCompile(`^([\w.-]+) *[=:] *([^#]*)`)

// syntaxError names the key of the line that is not TOML, and the likely slip.
func syntaxError(path, text string, err error) error {
	syntax, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %w", path, err)
	}
	row, _ := syntax.Position()
	lines := strings.Split(text, "\n")
	index := min(max(row, 1), len(lines)) - 1
	line, damage := lines[index], mailDamage(lines, index)
	key, message := "", strings.TrimPrefix(syntax.Error(), "toml: ")
	match := assignment.FindStringSubmatch(line)
	if match != nil {
		key = match[1] + ": "
	}
	switch {
	case strings.Contains(message, "already"):
		message += "; keep only one"
	case strings.HasPrefix(line, "```"):
		message = "a Markdown fence was copied with the settings; delete the lines that start with ```"
	case strings.ContainsAny(line, "“”‘’„"):
		message = `curly quotes are not TOML; use straight ones (")`
	case strings.ContainsRune(line, '\ufffd'):
		message = "the line has bytes that are not text; save the file as UTF-8"
	case damage != "":
		message = fmt.Sprintf("%.60q: %s", line, damage)
		if match != nil && !startsAsSetting.MatchString(line) {
			message += `; a setting is written key = value`
		}
	case match != nil && !strings.ContainsAny(match[2], `"'[{`):
		message = fmt.Sprintf(`%.60q is not TOML; write key = 123 for a whole number, and key = "text" for anything else, such as "64MiB" or "500ms"`, line)
	}
	return fmt.Errorf("%s:%d: %s%s", path, row, key, message)
}

// lineIndex maps the paths of keys to lines. The decoder keeps no positions,
// so it comes from a second pass, over the library's syntax tree.
type lineIndex struct {
	breaks []int // the offset of each line feed
	lines  map[string]int
}

func indexLines(text string) map[string]int {
	index := lineIndex{lines: map[string]int{}}
	for i := range len(text) {
		if text[i] == '\n' {
			index.breaks = append(index.breaks, i)
		}
	}
	var parser unstable.Parser
	parser.Reset([]byte(text))
	section, entries := "", map[string]int{}
	for parser.NextExpression() {
		switch node := parser.Expression(); node.Kind {
		case unstable.Table:
			section = index.key("", node)
		case unstable.ArrayTable:
			name := index.key("", node)
			entries[name]++
			section = element(name, entries[name])
			index.mark(section, node.Child())
		case unstable.KeyValue:
			index.value(index.key(section, node), node.Value())
		}
	}
	return index.lines
}

func (x lineIndex) key(path string, node *unstable.Node) string {
	for parts := node.Key(); parts.Next(); {
		path = join(path, string(parts.Node().Data))
		x.mark(path, parts.Node())
	}
	return path
}

func (x lineIndex) value(path string, node *unstable.Node) {
	for i, children := 1, node.Children(); children.Next(); i++ {
		if child := children.Node(); child.Kind == unstable.KeyValue {
			x.value(x.key(path, child), child.Value())
		} else {
			x.mark(element(path, i), child)
			x.value(element(path, i), child)
		}
	}
}

func (x lineIndex) mark(path string, node *unstable.Node) {
	if _, seen := x.lines[path]; !seen && node.Raw.Length > 0 {
		before, _ := slices.BinarySearch(x.breaks, int(node.Raw.Offset))
		x.lines[path] = before + 1
	}
}

func join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}

// element is the path of a list's entry, counted from 1.
func element(path string, position int) string { return fmt.Sprintf("%s[%d]", path, position) }
