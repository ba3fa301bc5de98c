package layout

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const engine = "internal/engine/"

var (
	concerns = []string{
		engine + "admission", engine + "budget", engine + "catchup", engine + "deadline",
		engine + "download", engine + "early", engine + "pace", engine + "repair", engine + "waiting",
	}
	// A simulation repeats from its seed only if these depend on nothing but their inputs.
	pure = append([]string{engine + "core",
		"internal/sequencer", "internal/sequencer/order", "internal/sequencer/pending", "internal/entry",
		"internal/sendqueue", "internal/peermsg", "coolcore", "bba",
	}, concerns...)

	impureImports = []string{"sync", "context", "os", "net", "math/rand", "crypto/rand"} // and all below them
	impureNames   = map[string][]string{
		"maps": {"Keys", "Values", "All"},
		"time": {"Now", "Since", "Until", "Sleep", "After", "AfterFunc", "Tick", "NewTimer", "NewTicker", "Timer", "Ticker"},
	}
)

func TestTheCoreIsPureAndItsConcernsAreApart(t *testing.T) {
	c := newChecker(t)
	for _, folder := range pure {
		// Reading the folder here lets go test's cache notice a change in it.
		entries, err := os.ReadDir(filepath.Join("../..", folder))
		if err != nil {
			t.Fatal(err)
		}
		var files []*ast.File
		for _, entry := range entries {
			if name := entry.Name(); path.Ext(name) == ".go" && !strings.HasSuffix(name, "_test.go") {
				files = append(files, c.parse(t, filepath.Join("../..", folder, name), nil))
			}
		}
		if len(files) == 0 {
			t.Errorf("%s has no source", folder)
		}
		for _, found := range c.impurities(t, folder, files...) {
			t.Errorf("%s: %s", c.positions.Position(found.at), found.what)
		}
	}
}

func TestEachKindOfImpurityIsFound(t *testing.T) {
	const from = `import "` + module + engine
	sources := map[string]string{ // and what is found in each
		`func f() { go f() }`:                                "go statement",
		`func f() { select {} }`:                             "select",
		`type T struct{ c chan int }`:                        "channel",
		`type M map[int]int; func f(m M) { for range m {} }`: "range over a map",
		`func f[M ~map[int]int](m M) { for range m {} }`:     "range over a map",
		`import clock "time"; var _ = clock.Now`:             "use of time.Now",
		`import . "time"; var _ = Now()`:                     "use of time.Now",
		`import "time"; var _ *time.Timer`:                   "use of time.Timer",
		from + `admission"; var _ admission.Pool`:            "import of " + module + engine + "admission",
		from + `core"; var _ core.Core`:                      "import of " + module + engine + "core",
		from + `budget"; var _ budget.Received`:              "use of budget.Received",
		from + `budget"; var _ = budget.Fetch`:               "use of budget.Fetch",

		from + `budget"; var _, _ = budget.Cost{}, budget.Cause{Source: budget.List}.Index`: "",
		from + `deadline"; var _ deadline.Queue[int]`:                                       "",
		`import "time"; var _ = time.Time{}.After(time.Time{}.Add(time.Second))`:            "",
		`func f(s []int, m map[int]int) { for i := range s { delete(m, i) } }`:              "",
	}
	imports := []string{"sync", "sync/atomic", "context", "os", "net", "math/rand", "math/rand/v2", "crypto/rand"}
	for _, name := range imports {
		sources[`import _ "`+name+`"`] = "import of " + name
	}
	for _, name := range []string{"Keys", "Values", "All"} {
		sources[`import "maps"; var _ = maps.`+name+`(map[int]int{})`] = "use of maps." + name
	}
	for _, name := range []string{"Since", "Until", "Sleep", "After", "AfterFunc", "Tick", "NewTimer", "NewTicker"} {
		sources[`import "time"; var _ = time.`+name] = "use of time." + name
	}
	c := newChecker(t, append(imports, "maps")...)
	for source, want := range sources {
		var got []string
		for _, found := range c.impurities(t, engine+"waiting", c.parse(t, "a.go", "package waiting; "+source)) {
			got = append(got, found.what)
		}
		if got := strings.Join(slices.Compact(got), ", "); got != want {
			t.Errorf("%s: found %q, want %q", source, got, want)
		}
	}
}

type checker struct {
	positions *token.FileSet
	importer  types.Importer
}

// newChecker takes the types of imports from the build cache, which is faster than their source.
func newChecker(t *testing.T, extra ...string) checker {
	args := append([]string{"list", "-export", "-deps", "-f", "{{.ImportPath}}={{.Export}}"}, extra...)
	for _, folder := range pure {
		args = append(args, module+folder)
	}
	var stderr strings.Builder
	list := exec.CommandContext(t.Context(), "go", args...)
	list.Stderr = &stderr
	out, err := list.Output()
	if err != nil {
		t.Fatalf("go list: %v\n%s", err, &stderr)
	}
	exports := map[string]string{}
	for line := range strings.Lines(string(out)) {
		name, file, _ := strings.Cut(strings.TrimSpace(line), "=")
		exports[name] = file
	}
	positions := token.NewFileSet()
	return checker{positions, importer.ForCompiler(positions, "gc", func(name string) (io.ReadCloser, error) {
		return os.Open(exports[name])
	})}
}

func (c checker) parse(t *testing.T, name string, source any) *ast.File {
	file, err := parser.ParseFile(c.positions, name, source, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

type impurity struct {
	at   token.Pos
	what string
}

func (c checker) impurities(t *testing.T, folder string, files ...*ast.File) (found []impurity) {
	info := &types.Info{Types: map[ast.Expr]types.TypeAndValue{}, Uses: map[*ast.Ident]types.Object{}}
	if _, err := (&types.Config{Importer: c.importer}).Check(module+folder, c.positions, files, info); err != nil {
		t.Fatal(err)
	}
	for _, file := range files {
		for node := range ast.Preorder(file) {
			if what := impurityOf(node, folder, info); what != "" {
				found = append(found, impurity{node.Pos(), what})
			}
		}
	}
	return found
}

func impurityOf(node ast.Node, folder string, info *types.Info) string {
	switch node := node.(type) {
	case *ast.GoStmt:
		return "go statement"
	case *ast.SelectStmt:
		return "select"
	case *ast.RangeStmt:
		if is[*types.Map](info.TypeOf(node.X)) {
			return "range over a map"
		}
	case *ast.ImportSpec:
		if name := strings.Trim(node.Path.Value, "\"`"); !mayImport(folder, name) {
			return "import of " + name
		}
	case *ast.Ident:
		if used := info.Uses[node]; used != nil && !mayUse(folder, used) {
			return fmt.Sprintf("use of %s.%s", used.Pkg().Name(), used.Name())
		}
	}
	// The type shows a channel that another package hands out, too.
	if expr, ok := node.(ast.Expr); ok && is[*types.Chan](info.TypeOf(expr)) {
		return "channel"
	}
	return ""
}

// is reports whether a type is a Kind, or is a type parameter that allows one.
func is[Kind types.Type](of types.Type) bool {
	if of == nil {
		return false
	}
	if _, found := of.Underlying().(Kind); found {
		return true
	}
	switch of := of.Underlying().(type) {
	case *types.Interface:
		return slices.ContainsFunc(slices.Collect(of.EmbeddedTypes()), is[Kind])
	case *types.Union:
		return slices.ContainsFunc(slices.Collect(of.Terms()), func(term *types.Term) bool { return is[Kind](term.Type()) })
	}
	return false
}

func mayImport(folder, name string) bool {
	if slices.Contains(concerns, folder) && strings.HasPrefix(name+"/", module+engine) {
		return name == module+engine+"deadline" || name == module+engine+"budget"
	}
	return !slices.ContainsFunc(impureImports, func(impure string) bool { return strings.HasPrefix(name+"/", impure+"/") })
}

func mayUse(folder string, used types.Object) bool {
	from := used.Pkg()
	switch {
	case from == nil || from.Path() == module+folder || used.Parent() != from.Scope():
		return true // a method or a field is judged by the name of its type
	case from.Path() == module+engine+"budget" && slices.Contains(concerns, folder):
		_, constant := used.(*types.Const)
		return slices.Contains([]string{"Cost", "Cause", "Source"}, used.Name()) ||
			constant && types.Identical(used.Type(), from.Scope().Lookup("Source").Type())
	default:
		return !slices.Contains(impureNames[from.Path()], used.Name())
	}
}
