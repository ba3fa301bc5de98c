package config

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/config/tomledit"
)

// File is the settings of one of the three TOML files.
type File interface {
	*Cluster | *NodeFile | *ClientFile
	render() []byte
}

// Parse reads and checks the bytes of a file. Its errors name path.
func Parse[F File](path string, data []byte) (file F, err error) {
	text := textfile.Decode(data)
	switch file := any(&file).(type) {
	case **Cluster:
		*file, err = parseCluster(path, text)
	case **NodeFile:
		*file, _, err = parseNodeFile(path, text)
	case **ClientFile:
		*file, _, err = parseClientFile(path, text)
	}
	return file, err
}

// Rewrite returns the bytes of a file that says what want does, and otherwise is as
// close as can be to old, which may be nil. It keeps a person's comments.
func Rewrite[F File](path string, old []byte, want F) ([]byte, error) {
	fresh := want.render()
	if _, err := Parse[F](path, fresh); err != nil || old == nil {
		return fresh, withoutLine(err)
	}
	have, err := Parse[F](path, old)
	if err != nil || bytes.Equal(have.render(), fresh) {
		return old, err
	}
	text, from, to := editable(old), valuesOf(have), valuesOf(want)
	releaseBudgets(from, to)
	patched := []byte(tomledit.Patch(text, from, to, keyOrder))
	if got, err := Parse[F](path, patched); err == nil && bytes.Equal(got.render(), fresh) {
		return patched, nil
	}
	return append(ownComments(text), fresh...), nil
}

var keyOrder = slices.Concat(clusterKeys, limitKeys, addressKeys, []string{"key", "clients", "readers"})

// editable returns the bytes as they are if they are TOML, and otherwise as they are read.
func editable(data []byte) string {
	for _, text := range []string{string(data), textfile.Decode(data)} {
		if toml.Unmarshal([]byte(text), new(tomledit.Values)) == nil {
			return text
		}
	}
	return undoMail(textfile.Decode(data))
}

// valuesOf returns the settings in one spelling, without those that are left out at their defaults.
func valuesOf[F File](file F) (values tomledit.Values) {
	_ = toml.Unmarshal(file.render(), &values) // a rendered file is TOML
	return values
}

// releaseBudgets has a budget removed that was written out at its default, if that default
// is about to change. Two files with the same settings then stay the same.
func releaseBudgets(from, to tomledit.Values) {
	before, isCluster := from["limits"].(tomledit.Values)
	after, _ := to["limits"].(tomledit.Values)
	if !isCluster || before["max_value"] == after["max_value"] {
		return
	}
	for _, key := range limitKeys {
		if before[key] == nil {
			before[key] = "its default"
		}
	}
}

// ownComments returns those that a person wrote, for the top of a file that is written anew.
func ownComments(text string) []byte {
	var p page
	for _, comment := range tomledit.Comments(text) {
		if comment = strings.TrimSpace(comment); !slices.Contains(generatedComments(), withoutSpaces(comment)) {
			p.line("%s", comment)
		}
	}
	if p.Len() > 0 {
		fmt.Fprintln(&p)
	}
	return p.Bytes()
}
