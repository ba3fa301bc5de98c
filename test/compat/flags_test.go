//go:build compat

package compat

import (
	"maps"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
)

var (
	executeCall   = regexp.MustCompile(`(\w+)(\.Execute(?:Context)?C?\()`)
	packageClause = regexp.MustCompile(`(?m)^package \w+$`)
)

// flagPromises builds v's programs so that they describe their commands where they
// would have run one.
func flagPromises(t *testing.T, v version) promises {
	const folder = "test/compat/describe"
	t.Setenv("COOL_DIR", "") // it is a default
	all := promises{}
	for _, program := range []string{"./cmd/coold", "./cmd/coolctl"} {
		files := map[string]string{filepath.Join(v.source, folder, "describe.go"): read(t, "describe/describe.go")}
		for _, p := range commandPackages(t, v, program) {
			for _, name := range p.GoFiles {
				file := filepath.Join(p.Dir, name)
				if text := read(t, file); executeCall.MatchString(text) {
					text = executeCall.ReplaceAllString(text, "described.AndExit($1)$2")
					files[file] = packageClause.ReplaceAllString(text, `$0; import described "`+path.Join("github.com/cool-bft/cool", folder)+`"`)
				}
			}
		}
		if len(files) == 1 {
			t.Fatalf("%s has no call that matches %s", program, executeCall)
		}
		maps.Copy(all, decodeAll[promises](t, run(t, t.TempDir(), v.buildWith(t, program, files)))[0])
	}
	return all
}

// commandPackages are the packages of a program that define commands.
func commandPackages(t *testing.T, v version, program string) []goPackage {
	return slices.DeleteFunc(v.packages(t, "-deps", program), func(p goPackage) bool {
		return !slices.Contains(p.Imports, "github.com/spf13/cobra")
	})
}
