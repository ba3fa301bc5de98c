// Package layout tests that the folders show what ships.
package layout

import (
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"
)

const (
	module     = "github.com/cool-bft/cool/"
	disclaimer = "not a public API"
)

func TestFoldersShowWhatShips(t *testing.T) {
	for _, problem := range problems(t, os.DirFS("../..")) {
		t.Error(problem)
	}
}

func TestEachKindOfMisplacedPackageIsFound(t *testing.T) {
	file := func(head string, imports ...string) *fstest.MapFile {
		for _, folder := range imports {
			head += "\nimport _ \"" + module + folder + "\""
		}
		return &fstest.MapFile{Data: []byte(head)}
	}
	got := problems(t, fstest.MapFS{
		"cmd/coold/main.go":          file("package main", "internal/direct"),
		"client/client.go":           file("package client", "internal/library", "test/shipped"),
		"client/client_test.go":      file("package client", "internal/fortests", "test/marked"),
		"internal/direct/a.go":       file("package direct", "internal/indirect"),
		"internal/indirect/a.go":     file("package indirect"),
		"internal/library/a.go":      file("package library"),
		"internal/fortests/a.go":     file("package fortests"),
		"internal/generator/main.go": file("package main"),
		"internal/suite/a_test.go":   file("package suite"),
		"test/marked/a.go":           file("// It is not a\n// public API.\npackage marked\nconst Exported = 1"),
		"test/shipped/a.go":          file("// It is not a public API.\npackage shipped"),
		"test/unmarked/a.go":         file("package unmarked\nconst Exported = 1"),
		"tools/generator/main.go":    file("package main", "internal/fortests"),
	})
	want := []string{
		"nothing that ships links internal/fortests; move it to test/ or tools/",
		"nothing that ships links internal/generator; move it to test/ or tools/",
		"nothing that ships links internal/suite; move it to test/ or tools/",
		"something that ships links test/shipped; move it to internal/",
		`test/unmarked can be imported; say in its package comment that it is "not a public API"`,
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func problems(t *testing.T, source fs.FS) (found []string) {
	packages := readPackages(t, source)
	shipped := shippedOf(packages)
	for _, folder := range slices.Sorted(maps.Keys(packages)) {
		switch p := packages[folder]; {
		case under(folder, "internal") && !shipped[folder]:
			found = append(found, "nothing that ships links "+folder+"; move it to test/ or tools/")
		case under(folder, "test", "tools") && shipped[folder]:
			found = append(found, "something that ships links "+folder+"; move it to internal/")
		case under(folder, "test", "tools") && p.importable && !strings.Contains(p.comment, disclaimer):
			found = append(found, folder+` can be imported; say in its package comment that it is "`+disclaimer+`"`)
		}
	}
	return found
}

func under(folder string, tops ...string) bool {
	top, _, _ := strings.Cut(folder, "/")
	return slices.Contains(tops, top)
}

// shippedOf returns the programs, the exported packages, and all that they link.
func shippedOf(packages map[string]goPackage) map[string]bool {
	shipped := map[string]bool{}
	var link func(folder string)
	link = func(folder string) {
		if !shipped[folder] {
			shipped[folder] = true
			for _, imported := range packages[folder].imports {
				link(imported)
			}
		}
	}
	for folder, p := range packages {
		if under(folder, "cmd") || p.importable && !under(folder, "internal", "test", "tools") {
			link(folder)
		}
	}
	return shipped
}

// goPackage describes a folder's Go files, other than its tests.
type goPackage struct {
	importable bool // it is no program, and declares something
	comment    string
	imports    []string // folders of this module
}

// readPackages does without go list, which sees the files of only one system, and
// whose reads go test's cache would not notice.
func readPackages(t *testing.T, source fs.FS) map[string]goPackage {
	packages := map[string]goPackage{}
	err := fs.WalkDir(source, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		if entry.IsDir() && (entry.Name()[0] == '.' || entry.Name() == "testdata" || name == "bin" || name == "dist") {
			return fs.SkipDir
		}
		if path.Ext(name) != ".go" {
			return nil
		}
		p := packages[path.Dir(name)]
		if !strings.HasSuffix(name, "_test.go") {
			err = p.add(source, name)
		}
		packages[path.Dir(name)] = p
		return err
	})
	if err != nil || len(packages) == 0 {
		t.Fatalf("found %d packages: %v", len(packages), err)
	}
	return packages
}

func (p *goPackage) add(source fs.FS, name string) error {
	text, err := fs.ReadFile(source, name)
	if err != nil {
		return err
	}
	file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.ParseComments|parser.SkipObjectResolution)
	if err != nil {
		return err
	}
	p.importable = p.importable || file.Name.Name != "main" && len(file.Decls) > 0
	p.comment += strings.ReplaceAll(file.Doc.Text(), "\n", " ")
	for _, spec := range file.Imports {
		if folder, own := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module); own {
			p.imports = append(p.imports, folder)
		}
	}
	return nil
}
