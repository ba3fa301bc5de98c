package docs

import (
	"bytes"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"
)

var repository = os.DirFS("../..")

// document is a parsed Markdown file.
type document struct {
	source []byte
	root   ast.Node
}

func parseMarkdown(source []byte) document {
	parser := goldmark.New(goldmark.WithExtensions(extension.GFM)).Parser()
	return document{source, parser.Parse(text.NewReader(source))}
}

// descendants returns a node and all that it contains, in the order of the text.
func descendants(n ast.Node) []ast.Node {
	all := []ast.Node{n}
	for child := n.FirstChild(); child != nil; child = child.NextSibling() {
		all = append(all, descendants(child)...)
	}
	return all
}

func lineAt(source []byte, offset int) int {
	return 1 + bytes.Count(source[:offset], []byte("\n"))
}

// line returns the number of the line on which a node begins.
func (d document) line(n ast.Node) int {
	for n.Pos() < 0 && n.Parent() != nil {
		n = n.Parent()
	}
	return lineAt(d.source, max(0, n.Pos()))
}

// html returns a node's text if it is HTML.
func (d document) html(n ast.Node) string {
	switch n := n.(type) {
	case *ast.RawHTML:
		return string(n.Segments.Value(d.source))
	case *ast.HTMLBlock:
		all := string(n.Lines().Value(d.source))
		if n.HasClosure() {
			all += string(n.ClosureLine.Value(d.source))
		}
		return all
	}
	return ""
}

// sourceFiles lists the files of a source tree, without what is built or run in it.
func sourceFiles(t *testing.T, tree fs.FS) (names []string) {
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.Type().IsRegular():
			names = append(names, name)
		case !entry.IsDir() || name == "." || name == ".ci":
		case strings.HasPrefix(entry.Name(), ".") || slices.Contains([]string{"bin", "dist", "tutorial"}, name):
			return fs.SkipDir
		}
		return nil
	})
	if err != nil || len(names) == 0 {
		t.Fatalf("found %d files: %v", len(names), err)
	}
	return names
}

func readFile(t *testing.T, tree fs.FS, name string) []byte {
	t.Helper()
	data, err := fs.ReadFile(tree, name)
	if err != nil {
		t.Fatal(err)
	}
	return data
}
