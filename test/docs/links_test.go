package docs

import (
	"bytes"
	"errors"
	"fmt"
	"html"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"
	"unicode"

	"github.com/google/go-cmp/cmp"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/util"
)

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	for _, problem := range brokenLinks(t, repository) {
		t.Error(problem)
	}
}

func TestEachKindOfBrokenLinkIsFound(t *testing.T) {
	file := func(lines ...string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte(strings.Join(lines, "\n") + "\n")}
	}
	got := brokenLinks(t, fstest.MapFS{
		"docs/a.md": file(
			"# The `wide` profile: Δ, and *t* + 1", "## Twice", "## Twice", "## A node's [key](#twice) &amp; min_size",
			`<a id="own"></a>`, "", "```sh", "# Comment [x](nowhere.md)", "```"),
		"docs/img/a.png": file(),
		"good.md": file(
			"[a](docs/a.md#the-wide-profile-δ-and-t--1) [b](docs/a.md#twice-1) [c](/docs/a.md#a-nodes-key--min_size)",
			"[d](docs/a.md#own) ![e](docs/img/a.png) [f](docs) [g](main.go#L1-L2) <https://example.org/a> `[h](nowhere.md)`"),
		"bad.md": file(
			"[a](docs/b.md)",
			"[b](docs/a.md#twice-2)",
			"[c](docs/a.md#comment-xnowheremd)",
			"[d](#Nothing)",
			"![e](docs/img/b.png)",
			`Text <img src="docs/img/c.png">`,
			"[f](main.go#L3)",
			"[g](../outside.md)",
			"[h](https:/example.org)",
			"[i]()",
			"[j][undefined]",
			"[k](docs/a b.md)",
			"", "| Table |", "| --- |", "| [l](docs/A.md) |"),
		"main.go": file("// See docs/a.md#twice.", `const help = "see docs/a.md#thrice"`),
		"run.sh":  file("# See docs/c.md."),
	})
	want := []string{
		"bad.md:1: docs/b.md: there is no such file",
		"bad.md:2: docs/a.md#twice-2: docs/a.md has no such heading",
		"bad.md:3: docs/a.md#comment-xnowheremd: docs/a.md has no such heading",
		"bad.md:4: #Nothing: bad.md has no such heading",
		"bad.md:5: docs/img/b.png: there is no such file",
		"bad.md:6: docs/img/c.png: there is no such file",
		"bad.md:7: main.go#L3: main.go has no such line",
		"bad.md:8: ../outside.md: there is no such file",
		"bad.md:9: https:/example.org: this is no web address",
		"bad.md:10: : the link is empty",
		"bad.md:16: docs/A.md: there is no such file",
		"bad.md:11: [j][undefined]: this is shown as text, and not as a link",
		"bad.md:12: [k](docs/a b.md): this is shown as text, and not as a link",
		"main.go:2: docs/a.md#thrice: docs/a.md has no such heading",
		"run.sh:1: docs/c.md: there is no such file",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

var (
	htmlLink   = regexp.MustCompile(`<\w[^>]*\s(?:href|src|srcset)="([^"]*)"`)
	htmlAnchor = regexp.MustCompile(`<\w[^>]*\s(?:id|name)="([^"]*)"`)
	failedLink = regexp.MustCompile(`\[[^\[\]]*\pL[^\[\]]*\](?:\[[^\[\]]*\]|\([^()]*\))`)
	namedPage  = regexp.MustCompile(`\b(?:test/)?docs/[\w/-]+\.(?:md|yaml|png|svg)\b(?:#[\w-]+)?`)
	lineAnchor = regexp.MustCompile(`^L(?:\d+-L)?(\d+)$`)
)

// linkChecker finds broken links in one source tree.
type linkChecker struct {
	t        *testing.T
	tree     fs.FS
	files    []string
	anchors  map[string][]string // by Markdown file
	problems []string
}

func brokenLinks(t *testing.T, tree fs.FS) []string {
	c := &linkChecker{t: t, tree: tree, files: sourceFiles(t, tree), anchors: map[string][]string{}}
	pages := map[string]document{}
	for _, name := range c.files {
		if path.Ext(name) == ".md" {
			pages[name] = parseMarkdown(readFile(t, tree, name))
			c.anchors[name] = anchorsOf(pages[name])
		}
	}
	for _, name := range c.files {
		if page, is := pages[name]; is {
			c.checkPage(name, page)
		} else if name != "test/docs/links_test.go" { // which has the bad samples
			c.checkSource(name)
		}
	}
	return c.problems
}

func (c *linkChecker) report(name string, line int, link string, err error) {
	if err != nil {
		c.problems = append(c.problems, fmt.Sprintf("%s:%d: %s: %v", name, line, link, err))
	}
}

func (c *linkChecker) checkPage(name string, page document) {
	prose := bytes.Repeat([]byte("\x00"), len(page.source)) // the source, with all but its plain text blanked
	for _, n := range descendants(page.root) {
		var links []string
		switch n := n.(type) {
		case *ast.Link:
			links = append(links, string(n.Destination))
		case *ast.Image:
			links = append(links, string(n.Destination))
		case *ast.AutoLink:
			if n.AutoLinkType == ast.AutoLinkURL {
				links = append(links, string(n.URL(page.source)))
			}
		case *ast.Text:
			if n.Parent().Kind() != ast.KindCodeSpan {
				copy(prose[n.Segment.Start:], page.source[n.Segment.Start:n.Segment.Stop])
			}
		}
		for _, match := range htmlLink.FindAllStringSubmatch(page.html(n), -1) {
			links = append(links, match[1])
		}
		for _, link := range links {
			c.report(name, page.line(n), link, c.follow(name, link))
		}
	}
	for _, at := range failedLink.FindAllIndex(prose, -1) {
		c.report(name, lineAt(page.source, at[0]), string(page.source[at[0]:at[1]]), errors.New("this is shown as text, and not as a link"))
	}
}

// checkSource checks the pages that comments, messages and scripts name.
func (c *linkChecker) checkSource(name string) {
	source := readFile(c.t, c.tree, name)
	if !bytes.Contains(source, []byte("docs/")) {
		return
	}
	for _, at := range namedPage.FindAllIndex(source, -1) {
		link := string(source[at[0]:at[1]])
		c.report(name, lineAt(source, at[0]), link, c.follow(name, "/"+link))
	}
}

// follow says why a link in a file leads nowhere. It does not use the network.
func (c *linkChecker) follow(from, link string) error {
	u, err := url.Parse(link)
	switch {
	case err != nil:
		return err
	case link == "":
		return errors.New("the link is empty")
	case (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != "":
		return nil
	case u.Scheme != "" || u.Host != "":
		return errors.New("this is no web address")
	}
	target := from
	if path.IsAbs(u.Path) {
		target = path.Join(".", u.Path)
	} else if u.Path != "" {
		target = path.Join(path.Dir(from), u.Path)
	}
	// The list tells upper from lower case, as GitHub does and some disks do not.
	if !slices.Contains(c.files, target) {
		inside := func(name string) bool { return strings.HasPrefix(name, target+"/") }
		if target != "." && !slices.ContainsFunc(c.files, inside) {
			return errors.New("there is no such file")
		}
		target = path.Join(target, "README.md")
	}
	if u.Fragment == "" || slices.Contains(c.anchors[target], u.Fragment) {
		return nil
	}
	if match := lineAnchor.FindStringSubmatch(u.Fragment); match != nil && path.Ext(target) != ".md" {
		if last, _ := strconv.Atoi(match[1]); last > bytes.Count(readFile(c.t, c.tree, target), []byte("\n")) {
			return fmt.Errorf("%s has no such line", target)
		}
		return nil
	}
	return fmt.Errorf("%s has no such heading", target)
}

// anchorsOf returns the anchors that GitHub gives a page.
func anchorsOf(page document) (anchors []string) {
	for _, n := range descendants(page.root) {
		for _, match := range htmlAnchor.FindAllStringSubmatch(page.html(n), -1) {
			anchors = append(anchors, match[1])
		}
		if n.Kind() != ast.KindHeading {
			continue
		}
		var title []byte
		for _, part := range descendants(n) {
			if text, is := part.(*ast.Text); is {
				title = append(title, text.Value(page.source)...)
			}
		}
		first := slug(html.UnescapeString(string(util.UnescapePunctuations(title))))
		anchor := first
		for i := 1; slices.Contains(anchors, anchor); i++ {
			anchor = first + "-" + strconv.Itoa(i)
		}
		anchors = append(anchors, anchor)
	}
	return anchors
}

func slug(title string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == ' ':
			return '-'
		case r == '-' || unicode.In(r, unicode.Letter, unicode.Mark, unicode.Nd, unicode.Nl, unicode.Pc):
			return unicode.ToLower(r)
		}
		return -1
	}, title)
}
