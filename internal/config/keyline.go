package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/identity"
)

const keyLineFormat = "cool-keys-v1 node %s client %s"

// Line returns the one line that an operator shares.
func (k PublicKeys) Line() string { return fmt.Sprintf(keyLineFormat, k.Node, k.Client) }

// A key that is broken across lines must end in its padding. Otherwise the words
// that follow a key that was cut short could complete it.
const keyPattern = `((?:[A-Za-z0-9+/] ?){43}=|[A-Za-z0-9+/]{43}(?: |$))`

var (
	// notInKeyLine matches line breaks, and the marks that quote or frame a line.
	notInKeyLine = regexp.MustCompile(`[^A-Za-z0-9+/=:-]+`)
	anyDash      = regexp.MustCompile(`\p{Pd}`)
	keyLineStart = regexp.MustCompile(breakable("cool-keys-v1nodeed25519:"))
	keyLine      = regexp.MustCompile(keyLineStart.String() + keyPattern + " ?" + breakable("cliented25519:") + keyPattern)
	laterKeyLine = regexp.MustCompile(`(?i)cool-keys-v([2-9]|[1-9]\d+)\b`)
	privateKey   = regexp.MustCompile(`(BEGIN|END) [A-Z ]*PRIVATE KEY`)

	quotedPrintable = strings.NewReplacer("=\n", "", "=3D", "=", "=20", " ")
)

// breakable returns a pattern for text in any case, with a break after any character.
func breakable(text string) string {
	return "(?i:" + strings.Join(strings.Split(text, ""), " ?") + " ?)"
}

// ReadKeyLine finds the output of [PublicKeys.Line] in a file, where it may be
// quoted, wrapped or among other text. It refuses a file with two such lines.
func ReadKeyLine(path string) (PublicKeys, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return PublicKeys{}, fmt.Errorf("%w; each file is the output of an operator's 'coolctl keygen'", err)
	}
	keys, err := findKeyLine(text)
	if err != nil {
		return PublicKeys{}, fmt.Errorf("%s %w", path, err)
	}
	return keys, nil
}

// ReadKeys takes from a command line a public key, the output of [PublicKeys.Line], or the
// name of a file that has either. A key that stands alone is returned as both.
func ReadKeys(argument string) (PublicKeys, error) {
	argument = textfile.Clean(argument)
	text, source := argument, "the argument"
	if lower := strings.ToLower(argument); !strings.HasPrefix(lower, "ed25519:") && !strings.HasPrefix(lower, "cool-keys-v") {
		var err error
		if text, err = textfile.Read(argument); err != nil {
			return PublicKeys{}, fmt.Errorf("%w; give a key that starts with ed25519:, or a file with the output of 'coolctl keygen'", err)
		}
		source = argument
	}
	if text = strings.TrimSpace(text); strings.HasPrefix(strings.ToLower(text), "ed25519:") {
		key, err := identity.ParsePublicKey(text)
		return PublicKeys{key, key}, err
	}
	keys, err := findKeyLine(text)
	if err != nil {
		return PublicKeys{}, fmt.Errorf("%s %w", source, err)
	}
	return keys, nil
}

// findKeyLine returns errors that follow the name of a file.
func findKeyLine(text string) (PublicKeys, error) {
	if strings.Contains(text, "=3D") { // a mail that was saved as it was sent
		text = quotedPrintable.Replace(text)
	}
	text = notInKeyLine.ReplaceAllString(anyDash.ReplaceAllString(text, "-"), " ")
	if privateKey.MatchString(text) {
		return PublicKeys{}, errors.New("holds a private key; keep it secret, and use the output of 'coolctl keygen'")
	}
	const wanted = "must hold the one line that 'coolctl keygen' prints"
	lines, match := len(keyLineStart.FindAllStringIndex(text, -1)), keyLine.FindStringSubmatch(text)
	switch later := laterKeyLine.FindString(text); {
	case later != "":
		return PublicKeys{}, fmt.Errorf("has a line of the format %s, which this program cannot read; upgrade coolctl", later)
	case lines == 0:
		return PublicKeys{}, fmt.Errorf(wanted+": "+keyLineFormat, "KEY", "KEY")
	case lines > 1:
		return PublicKeys{}, fmt.Errorf("has %d key lines; keep only its owner's, once, and give each operator a file of their own", lines)
	case match == nil:
		return PublicKeys{}, errors.New(wanted + ", but its line is cut short or changed; ask for it again, as an attachment")
	}
	var pair [2]identity.PublicKey
	for i, encoded := range match[1:] {
		var err error
		if pair[i], err = identity.ParsePublicKey("ed25519:" + encoded); err != nil {
			return PublicKeys{}, fmt.Errorf("has a wrong key: %w", err)
		}
	}
	return PublicKeys{Node: pair[0], Client: pair[1]}, nil
}
