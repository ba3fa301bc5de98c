package config

import (
	"regexp"
	"slices"
	"strings"
	"sync"
)

// undoMail returns text without the quote marks and line breaks that mail adds.
// Every setting stays on its line. It drops only the remainders of comments that
// this program wrote, since any other stray line could be a mistyped setting.
func undoMail(text string) string {
	lines := strings.Split(text, "\n")
	depths := make([]int, len(lines))
	for i, line := range lines {
		lines[i] = strings.TrimLeft(line, "> ")
		depths[i] = strings.Count(line[:len(line)-len(lines[i])], ">")
	}
	settingDepths := map[int]bool{}
	for i, line := range lines {
		rest := lines[i+1:]
		var n int
		if strings.HasPrefix(line, "#") {
			n = restOfComment(line, rest)
		} else if line != "" {
			n = restOfSetting(line, rest)
			lines[i] += strings.Join(rest[:n], "")
		}
		if startsAsSetting.MatchString(lines[i]) {
			settingDepths[depths[i]] = true
		}
		clear(rest[:n])
	}
	if len(settingDepths) > 1 {
		return text // a reply with settings of its own, of which either may be meant
	}
	return strings.Join(lines, "\n")
}

// restOfComment returns how many of the next lines complete a generated comment.
// It takes the longest, as one release's comment may be the start of another's.
func restOfComment(line string, next []string) (n int) {
	known, joined := generatedComments(), withoutSpaces(line)
	goesOn := func(comment string) bool { return strings.HasPrefix(comment, joined) }
	for i, piece := range next {
		if joined += withoutSpaces(piece); piece == "" || !slices.ContainsFunc(known, goesOn) {
			break
		}
		if slices.Contains(known, joined) {
			n = i + 1
		}
	}
	return n
}

// mostPieces bounds the search for the end of a setting. The longest has 270 characters.
const mostPieces = 10

var (
	// brokenSetting ends after its equals sign, or inside a string.
	brokenSetting = regexp.MustCompile(`^[^"'#]*("[^"]*"[^"'#]*)*(=|"[^" ]*)$`)
	// restOfValue has no space before its first quote, as another setting would.
	restOfValue = regexp.MustCompile(`^[^"# ]*("|$)`)
)

// restOfSetting returns how many of the next lines complete a setting.
func restOfSetting(line string, next []string) int {
	for n, piece := range next[:min(len(next), mostPieces)] {
		if !brokenSetting.MatchString(line) || piece == "" || !restOfValue.MatchString(piece) {
			break
		}
		if line += piece; !brokenSetting.MatchString(line) {
			return n + 1
		}
	}
	return 0
}

func withoutSpaces(line string) string { return strings.ReplaceAll(line, " ", "") }

// releasedComments are those that the first release wrote in node.toml and
// client.toml, and that are now written otherwise.
const releasedComments = `# One node's own settings. Restart the node after a change.
# This node's entry in cluster.toml. Its key must be the one in node.key.
# The public keys of the clients that may give this node its inputs.
# Where to listen: peer, client and http. By default, at the addresses in
# cluster.toml; for a host name there, on all interfaces at that port.
# Where to reach a peer, by its id, if not at its address in cluster.toml.
# Where to reach a node, by its id, if not at its client address in cluster.toml.
`

// generatedComments returns, without spaces, each comment line that any release writes.
var generatedComments = sync.OnceValue(func() (comments []string) {
	cluster := &Cluster{Members: 1, Limits: Limits{}.WithDefaults()}
	current := slices.Concat(cluster.render(), new(NodeFile).render(), new(ClientFile).render())
	for line := range strings.SplitSeq(checksumHead+releasedComments+string(current), "\n") {
		if strings.HasPrefix(line, "#") {
			comments = append(comments, withoutSpaces(line))
		}
	}
	return comments
})

var (
	startsAsSetting = regexp.MustCompile(`^(\[|[\w.-]+ *=)`)
	versionInLine   = regexp.MustCompile(`(?m)^#.* version = \d`)
)

const sendAsAttachment = "or have the file sent as an attachment"

// mailDamage says what mail has probably done to lines[i], which is not TOML, or nothing.
func mailDamage(lines []string, i int) string {
	line := lines[i]
	switch {
	case strings.HasPrefix(line, ">"):
		return `only some settings are quoted with ">", as in a reply to a mail; keep one copy of the file, without those marks`
	case slices.ContainsFunc(lines, func(l string) bool { return strings.HasPrefix(l, "version =3D") }):
		return "the file is still encoded as a mail (quoted-printable); save its text from the mail program, " + sendAsAttachment
	case brokenSetting.MatchString(line):
		return "the value is missing or lacks its closing quote; if the line was wrapped, as mail does, join it with the next"
	case startsAsSetting.MatchString(line):
		return ""
	case i > 0 && strings.Contains(lines[i-1], "#"):
		return "this is neither a setting nor a comment; if the comment above was wrapped, as mail does, put # before this line, " + sendAsAttachment
	}
	return "this is neither a setting nor a comment; delete any text of a mail around the file and join lines that were wrapped, " + sendAsAttachment
}
