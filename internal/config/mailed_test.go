package config

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"mime/quotedprintable"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/identity"
)

// released returns a file as the first release wrote it.
func released(name string) string {
	return string(must(os.ReadFile(filepath.Join("testdata", "released", name))))
}

// wrap breaks long lines, at a space if atSpaces is set and there is one.
func wrap(text string, width int, atSpaces bool) string {
	var lines []string
	for line := range strings.SplitSeq(text, "\n") {
		for len(line) > width {
			cut := width
			if space := strings.LastIndex(line[:width], " "); atSpaces && space > 1 {
				cut = space + 1
			}
			lines, line = append(lines, line[:cut]), line[cut:]
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

func quote(text string) string { return "> " + strings.ReplaceAll(text, "\n", "\n> ") }

func asSent(text string) string {
	var sent bytes.Buffer
	w := quotedprintable.NewWriter(&sent)
	must(w.Write([]byte(text)))
	return sent.String()
}

// mailed returns the forms in which text may arrive.
func mailed(text string) map[string]string {
	forms := map[string]string{
		"CRLF and BOM": "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"),
		"quoted":       quote(text),
		"quoted twice": quote(quote(text)),
	}
	for width := 44; width <= 80; width++ {
		for _, atSpaces := range []bool{true, false} {
			how := fmt.Sprintf("wrapped at %d (at spaces: %t)", width, atSpaces)
			forms[how] = wrap(text, width, atSpaces)
			forms[how+", then quoted"] = quote(wrap(text, width, atSpaces))
			forms["quoted, then "+how] = wrap(quote(text), width, atSpaces)
		}
	}
	return forms
}

func TestGeneratedFilesSurviveMail(t *testing.T) {
	for _, name := range []string{ClusterFileName, NodeFileName, ClientFileName} {
		want := must(parseAny(name, released(name)))
		for _, text := range []string{released(name), string(want.render())} {
			for how, form := range mailed(text) {
				if got, err := parseAny(name, form); err != nil || !reflect.DeepEqual(got, want) {
					t.Fatalf("%s, %s: got %+v and %v from:\n%s", name, how, got, err, form)
				}
			}
		}
		// Programs that cannot undo wrapping must be able to read them too.
		for line := range strings.SplitSeq(string(want.render()), "\n") {
			if len(line) > 60 {
				t.Errorf("%s has a line of %d columns: %s", name, len(line), line)
			}
		}
	}
}

func TestALongAddressSurvivesWrapping(t *testing.T) {
	want := must(NewCluster(InitOptions{Hosts: []string{strings.Repeat("long-name.", 15) + "org"}}, []identity.PublicKey{sampleKey(1)}))
	for _, form := range mailed(string(want.render())) {
		equal(t, must(parseCluster("", textfile.Decode([]byte(form)))), want)
	}
}

func TestMailDamageThatIsInDoubtIsNamed(t *testing.T) {
	text := released(ClusterFileName)
	change := func(from, to string) string { return strings.Replace(text, from, to, 1) }
	for form, want := range map[string][]string{
		change("faults", "# Ann wants to keep\nthis as it is.\nfaults"): {":9: ", "comment above was wrapped"},
		change(`round_timeout = "500ms"`, `round_timeout "2s"`):         {":14: ", "neither a setting"},
		change(`round_timeout = "500ms"`, `round_timeout: "2s"`):        {":14: ", "key = value"},
		change(`"500ms"`, `"500ms`):                                     {":14: ", "closing quote"},
		change("id = 1\n", "id =\n"):                                    {"value is missing"},
		"Hello Bob,\n\n" + text:                                         {":1: ", "text of a mail"},
		text + "\n-- \nAnn\n":                                           {"text of a mail"},
		quote(text) + "\n\ninstances = 5\n":                             {":1: ", "only some settings are quoted"},
		asSent(text):                                                    {"quoted-printable"},
		strings.ReplaceAll(text, ".\n", ". "):                           {"joined to the comments"},
		wrap(change("faults = 1", "faults = 2"), 72, true):              {":9: faults: t is 2"},
	} {
		_, err := parseAny(ClusterFileName, form)
		wantError(t, err, want...)
	}
}

func checksumOf(text string) string {
	return must(parseAny(ClusterFileName, text)).(*Cluster).Checksum()
}

func TestChecksumIsThatOfTheReleaseInAnySpelling(t *testing.T) {
	text := released(ClusterFileName)
	want := fmt.Sprintf("%x", sha256.Sum256([]byte(text)))
	equal(t, checksumOf(text), want)
	equal(t, checksumOf(string(must(parseAny(ClusterFileName, text)).render())), want)
	for _, change := range [][2]string{
		{"\n", "\r\n"}, {"# Open", "# Ann: open"}, {`"64MiB"`, "67108864"}, {`"60s"`, `'1m'`}, {"= 4096", "= 4_096"},
		{"# instance_bytes", "instance_bytes"}, {"broadcasts = 256", ""}, {`= "lean"`, `= "Lean"`}, {`="`, `"`},
		{"a.example", "A.Example"}, {"[::1]", "[0:0::1]"}, {"localhost", "LocalHost"},
	} {
		if changed := strings.ReplaceAll(text, change[0], change[1]); changed == text || checksumOf(changed) != want {
			t.Errorf("%q changes the checksum, or not the file", change)
		}
	}
	parts := strings.Split(text, "[[node]]")
	parts[1], parts[4] = parts[4], parts[1]
	equal(t, checksumOf(strings.Join(parts, "[[node]]")), want)
}

// It walks the fields, so that a new setting cannot be left out.
func TestChecksumCoversEverySetting(t *testing.T) {
	cluster := must(parseCluster("", released(ClusterFileName)))
	before := cluster.Checksum()
	var change func(path string, v reflect.Value)
	change = func(path string, v reflect.Value) {
		old := reflect.ValueOf(v.Interface())
		switch {
		case v.Kind() == reflect.Struct:
			for i := range v.NumField() {
				change(path+"."+v.Type().Field(i).Name, v.Field(i))
			}
			return
		case v.Kind() == reflect.Slice || v.Kind() == reflect.Array:
			for i := range v.Len() {
				change(fmt.Sprintf("%s[%d]", path, i), v.Index(i))
			}
			return
		case v.CanInt():
			v.SetInt(v.Int() + 1)
		case v.CanUint():
			v.SetUint(v.Uint() + 1)
		default:
			v.SetString(v.String() + "0")
		}
		if cluster.Checksum() == before {
			t.Errorf("the checksum does not cover %s", path)
		}
		v.Set(old)
	}
	change("Cluster", reflect.ValueOf(cluster).Elem())
}
