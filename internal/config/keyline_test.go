package config

import (
	"strings"
	"testing"

	"github.com/cool-bft/cool/internal/config/textfile"
)

// The keys' text has both + and /.
var sharedKeys = PublicKeys{Node: sampleKey(0xfb), Client: sampleKey(0xbe)}

func TestAKeyLineIsFoundWhereverItIs(t *testing.T) {
	line := sharedKeys.Line()
	forms := mailed(line)
	for _, text := range []string{
		line, "# Org A\n" + line, line + "\nShare that line. The private keys are in .cool, and stay there.\n",
		"Here is my cool-keys-v1 line, and no PRIVATE KEY: " + line + ". Regards, Ann",
		"```\n" + line + "\n```", `"` + line + `"`, "[10:02] <ann> " + line, "C" + line[1:],
		strings.ReplaceAll(line, "-", "\u2011"), strings.ReplaceAll(line, "=", ""), strings.ReplaceAll(line, " ", "\n\n| "),
		asSent("Hello,\n" + line + "\nAnn\n"), asSent(line + "\n"), wrap(line, 1, false),
	} {
		forms[text] = text
	}
	for how, form := range forms {
		if got, err := findKeyLine(textfile.Decode([]byte(form))); err != nil || got != sharedKeys {
			t.Errorf("%q: got %v and %v", how, got, err)
		}
	}
}

func TestKeyLinesThatAreRefused(t *testing.T) {
	line, other := sharedKeys.Line(), PublicKeys{Node: sampleKey(1), Client: sampleKey(2)}.Line()
	for text, want := range map[string]string{
		"":                       "must hold the one line",
		line + "\n" + other:      "2 key lines",
		line + "\n" + line:       "2 key lines",
		line + "\n" + other[:40]: "2 key lines",
		line + "\n" + quote(wrap(other, 9, false)): "2 key lines",
		strings.Replace(line, "v1", "v2", 1):       "upgrade",
		PublicKeys{}.Line():                        "all zeros",
		line + "\n-----BEGIN PRIVATE KEY-----":     "private key",
	} {
		_, err := findKeyLine(text)
		wantError(t, err, want)
	}
}

func TestOtherTextNeverCompletesAKey(t *testing.T) {
	line := sharedKeys.Line()
	for cut := range len(line) - 1 {
		for _, rest := range []string{strings.Repeat("A", 50), strings.Repeat("A ", 50), line[cut+1:]} {
			if got, err := findKeyLine(line[:cut] + "\n" + rest); err == nil && got != sharedKeys {
				t.Errorf("%q and %q give the keys %v", line[:cut], rest, got)
			}
		}
	}
}

func TestAWholeKeyLineInPlaceOfAKeyIsNamed(t *testing.T) {
	_, err := parseAny(NodeFileName, "version = 1\nid = 1\nclients = [\""+sharedKeys.Line()+"\"]")
	wantError(t, err, "node.toml:3: clients[1]: ", `the key after "client"`)
}
