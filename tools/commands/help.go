package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// help is what a command prints for --help, in its parts.
type help struct {
	path            []string // the program, and the words that name the command
	description     string
	usage, examples string
	groups          []group
	flags           []row
}

// group is a list of subcommands.
type group struct {
	title    string
	commands []row
}

// row is a subcommand or a flag, and what it does.
type row struct{ name, meaning string }

var (
	sectionTitle = regexp.MustCompile(`(?m)^(\S.*):\n`)
	commandRow   = regexp.MustCompile(`(?m)^  (\S+) +(.+)$`)
	flagRow      = regexp.MustCompile(`(?m)^ +((?:-\w, )?--\S+(?: \S+)?)  +(.+)$`)
)

// readHelp runs a command with --help, and splits cobra's layout.
func readHelp(bin string, path []string) (help, error) {
	cmd := exec.Command(filepath.Join(bin, path[0]), slices.Concat(path[1:], []string{"--help"})...)
	cmd.Env = []string{} // COOL_DIR would change a default
	out, err := cmd.Output()
	if err != nil {
		return help{}, fmt.Errorf("%s: %w", cmd, err)
	}
	description, rest, found := strings.Cut(string(out), "\n\nUsage:\n")
	if !found {
		return help{}, fmt.Errorf("%s lacks a description or a usage", cmd)
	}
	bodies := sectionTitle.Split(rest, -1)
	h := help{path: path, description: description, usage: bodies[0]}
	for i, title := range sectionTitle.FindAllStringSubmatch(rest, -1) {
		switch body := bodies[i+1]; title[1] {
		case "Examples":
			h.examples = body
		case "Flags":
			h.flags = rowsOf(flagRow, body)
			if len(h.flags) != strings.Count("\n"+body, "\n ") {
				return help{}, fmt.Errorf("%s has a flag that does not fit on one line", cmd)
			}
		case "Global Flags": // the program's own help has them
		default:
			h.groups = append(h.groups, group{title[1], rowsOf(commandRow, body)})
		}
	}
	return h, nil
}

func rowsOf(pattern *regexp.Regexp, text string) (rows []row) {
	for _, match := range pattern.FindAllStringSubmatch(text, -1) {
		rows = append(rows, row{match[1], match[2]})
	}
	return rows
}
