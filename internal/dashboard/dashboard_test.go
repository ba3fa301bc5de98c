package dashboard

import (
	"html/template"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/metrics"
)

func fourNodes(t *testing.T) *coolcore.Protocol {
	t.Helper()
	p, err := coolcore.New(coolcore.Config{Nodes: 4, Faults: 1, RoundTimeout: time.Second, InputWait: time.Second})
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// exported returns the names of a node's own metrics.
func exported(t *testing.T) map[string]bool {
	t.Helper()
	families, err := metrics.New(fourNodes(t), 1).Registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	names := map[string]bool{}
	for _, family := range families {
		if strings.HasPrefix(family.GetName(), "cool_") {
			names[family.GetName()] = true
		}
	}
	return names
}

func matches(pattern string, text []byte) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(text, -1) {
		found = append(found, string(match[1]))
	}
	return found
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestQueriesNameOnlyMetricsThatExist(t *testing.T) {
	names := exported(t)
	used := matches(`[^:\w](cool_\w+?)(?:_bucket|_sum|_count)?\{`, append(Grafana(), Rules...))
	if len(used) < len(panels) {
		t.Fatalf("found only %q", used)
	}
	for _, name := range used {
		if !names[name] {
			t.Errorf("no node exports %s", name)
		}
	}
}

func TestEveryMetricAndRuleIsDocumented(t *testing.T) {
	names := exported(t)
	for _, rule := range matches(`- (?:record|alert): (\S+)`, Rules) {
		names[rule] = true
	}
	for _, name := range matches("(?m)^\\| `((?:cool_|Cool|\\w+:cool_)\\S+)`", read(t, "../../docs/monitoring.md")) {
		if !names[name] {
			t.Errorf("docs/monitoring.md lists %s, which does not exist", name)
		}
		delete(names, name)
	}
	for name := range names {
		t.Errorf("docs/monitoring.md lacks %s", name)
	}
}

func TestEveryRuleHasATest(t *testing.T) {
	tests := string(read(t, "testdata/rules_test.yml")) + string(read(t, "testdata/log_rules_test.yml"))
	for _, rule := range matches(`- (?:record|alert): (\S+)`, Rules) {
		if !strings.Contains(tests, rule) {
			t.Errorf("no file in testdata tests %s", rule)
		}
	}
}

func TestPanelsFillWholeRows(t *testing.T) {
	x := 0
	for _, p := range panels {
		if x += p.Width; x > 12 {
			t.Fatalf("%s overflows its row", p.ID)
		}
		x %= 12
	}
	if x != 0 {
		t.Error("the last row is short")
	}
}

func TestAlarmingNamesQueriesOfItsPanel(t *testing.T) {
	for _, p := range panels {
		for _, name := range p.Alarming {
			if !slices.ContainsFunc(p.Queries, func(q query) bool { return q.Name == name }) {
				t.Errorf("%s has no query %q", p.ID, name)
			}
		}
	}
}

// A browser runs the script only if it arrives exactly as it was hashed.
func TestConsoleSurvivesTemplateExpansion(t *testing.T) {
	safe := template.FuncMap{"safeHtml": func(text string) template.HTML { return template.HTML(text) }}
	var out strings.Builder
	if err := template.Must(template.New("").Funcs(safe).Parse(string(Console()))).Execute(&out, nil); err != nil {
		t.Fatal(err)
	}
	for _, tag := range []string{"script", "style"} {
		inline := matches(`(?s)<`+tag+`>(.*)</`+tag+`>`, []byte(out.String()))
		if len(inline) != 1 || !strings.Contains(out.String(), tag+"-src '"+hash(inline[0])+"'") {
			t.Errorf("the page's policy does not admit its %s", tag)
		}
	}
}
