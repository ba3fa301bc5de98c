//go:build compat

package compat

import (
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func comparePackages(t *testing.T, old, next version) (broken []string) {
	apidiff, before, after := tool(t, "apidiff"), exportedPackages(t, old), exportedPackages(t, next)
	if len(before) == 0 {
		t.Fatal("the release seems to export no package")
	}
	t.Log("the release exports", before)
	for _, path := range before {
		if !slices.Contains(after, path) {
			broken = append(broken, path+" is gone")
			continue
		}
		api := filepath.Join(t.TempDir(), "api")
		run(t, old.source, apidiff, "-w", api, path)
		// apidiff exits with 0 whatever it finds.
		for line := range strings.Lines(run(t, next.source, apidiff, "-incompatible", api, path)) {
			broken = append(broken, path+" "+strings.TrimSpace(line))
		}
	}
	return broken
}

// exportedPackages are those that another module can use, and is meant to.
func exportedPackages(t *testing.T, v version) (paths []string) {
	for _, p := range v.packages(t, "./...") {
		folder, err := filepath.Rel(v.source, p.Dir)
		check(t, err)
		parts := strings.Split(filepath.ToSlash(folder), "/")
		if p.Name == "main" || slices.Contains(parts, "internal") || parts[0] == "test" || parts[0] == "tools" {
			continue
		}
		if slices.ContainsFunc(parse(t, p), ast.FileExports) {
			paths = append(paths, p.ImportPath)
		}
	}
	return paths
}

func parse(t *testing.T, p goPackage) (files []*ast.File) {
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		check(t, err)
		files = append(files, file)
	}
	return files
}

// compareProtos applies the release's rules, which a later buf.yaml cannot loosen.
func compareProtos(t *testing.T, old, next version) []string {
	const foundBreaks = 100 // buf's exit code
	cmd := exec.CommandContext(t.Context(), tool(t, "buf"), "breaking",
		"--config", filepath.Join(old.source, "buf.yaml"), "--against", old.source)
	cmd.Dir = next.source
	out, err := cmd.CombinedOutput()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == foundBreaks {
		return strings.Split(strings.TrimSpace(string(out)), "\n")
	}
	if err != nil {
		t.Fatalf("buf: %v\n%s", err, out)
	}
	return nil
}
