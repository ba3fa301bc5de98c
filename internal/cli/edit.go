package cli

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/edit"
	"github.com/cool-bft/cool/internal/words"
)

// This file is what the commands that change a cluster's files have in common.

const editHelp = `

The command changes the files in DIR and in each DIR/nodeI, or only one node's if DIR is
that node's folder. It then makes the nodes that run from these folders reload, and waits
for them. If any file would be wrong, none is changed. It is safe to repeat the command.`

// editing is one run of such a command.
type editing struct {
	*app
	folder           *edit.Folder
	dryRun, noReload bool

	first       int          // a node that must reload before the others do
	skip        int          // a node at which the change is not to be repeated
	provisional bool         // a dry run has made up a key
	confirm     func() error // if set, it is asked before anything is written
	next        []string     // what the operator is to do
	elsewhere   string       // the command that makes the same change in another folder
}

// editCommand completes cmd. Its change edits e.folder.
func (a *app) editCommand(cmd *cobra.Command, change func(e *editing, args []string) error) *cobra.Command {
	e := &editing{app: a}
	cmd.Long += editHelp
	cmd.Flags().BoolVar(&e.dryRun, "dry-run", false, "only show what would change")
	cmd.Flags().BoolVar(&e.noReload, "no-reload", false, "change the files, and leave the running nodes alone")
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		if e.folder, err = edit.Open(a.dir); err != nil {
			return err
		}
		defer e.folder.Close()
		if err := change(e, args); err != nil {
			return err
		}
		return e.finish()
	}
	return cmd
}

type editJSON struct {
	DryRun    bool          `json:"dry_run"`
	Changed   bool          `json:"changed"`
	Changes   []edit.Change `json:"changes"`
	Created   []string      `json:"created"`
	SHA256    string        `json:"sha256,omitempty"`
	Warnings  []string      `json:"warnings"`
	Nodes     []reloaded    `json:"nodes"`
	Elsewhere string        `json:"elsewhere,omitempty"`
	Next      []string      `json:"next"`
}

func (e *editing) finish() error {
	plan, err := e.folder.Plan()
	if err != nil {
		return fmt.Errorf("%w; nothing was changed", err)
	}
	if !e.json {
		e.printPlan(plan)
	}
	if e.confirm != nil && !e.dryRun && !plan.IsEmpty() {
		if err := e.confirm(); err != nil {
			return err
		}
	}
	out := editJSON{
		DryRun: e.dryRun, Changes: append([]edit.Change{}, plan.Changes...), Warnings: append([]string{}, warningsOf(plan)...),
		Created: []string{}, Nodes: []reloaded{},
	}
	for _, n := range plan.Created {
		out.Created = append(out.Created, n.Dir)
	}
	if cluster := e.folder.Cluster(); cluster != nil && (!e.dryRun || !e.provisional) {
		out.SHA256, out.Elsewhere = cluster.Checksum(), e.elsewhere
	}
	if !e.dryRun {
		if err := plan.Commit(); err != nil {
			return err
		}
		out.Changed = !plan.IsEmpty()
	}
	// A repeat reloads too, since the first run may not have come so far.
	if !e.dryRun && !e.noReload {
		out.Nodes = e.reloadNodes(e.toReload(plan), e.first)
	}
	out.Next = e.nextSteps(out)
	e.printResult(out)
	return reloadFailure(out.Nodes)
}

func (e *editing) toReload(plan *edit.Plan) (nodes []reloaded) {
	for _, n := range e.folder.Nodes {
		switch node := (reloaded{Node: n.ID, Dir: n.Dir}); {
		case slices.Contains(plan.Created, n):
		case n.ID == e.first:
			nodes = slices.Insert(nodes, 0, node)
		default:
			nodes = append(nodes, node)
		}
	}
	return nodes
}

func (e *editing) printPlan(plan *edit.Plan) {
	out := e.out
	var places grouping
	for i, change := range plan.Changes {
		places.add(e.placeOf(change), i)
	}
	for _, text := range places.lines(func(place string, changes []int) string {
		for _, i := range changes {
			place += "\n  " + showChange(plan.Changes[i])
		}
		return place
	}) {
		out.printf("%s\n", printableLines(text))
	}
	for _, n := range plan.Created {
		out.printf("A new folder for node %d: %s\n", n.ID, words.Printable(n.Dir))
	}
	for _, warning := range warningsOf(plan) {
		out.printf("%s\n", out.paint(yellow, warning))
	}
}

func (e *editing) placeOf(change edit.Change) string {
	var places []string
	if len(change.Dirs) > len(change.Nodes) {
		places = append(places, "in "+e.dir)
	}
	if len(change.Nodes) > 0 {
		places = append(places, "of "+words.Nodes(change.Nodes))
	}
	return change.File + " " + strings.Join(places, " and ") + ":"
}

func showChange(c edit.Change) string {
	switch {
	case c.From == "":
		return fmt.Sprintf("%s: + %s", c.Setting, c.To)
	case c.To == "":
		return fmt.Sprintf("%s: - %s", c.Setting, c.From)
	}
	return fmt.Sprintf("%s: %s -> %s", c.Setting, c.From, c.To)
}

// warningsOf names the changes that cannot simply be changed back.
func warningsOf(plan *edit.Plan) (warnings []string) {
	for _, c := range plan.Changes {
		switch {
		case c.Setting == "retain_age" && lowered(c, config.ParseDuration), c.Setting == "retain_size" && lowered(c, config.ParseSize):
			warnings = append(warnings, fmt.Sprintf("With %s = %s, nodes delete values and entries that they have kept so far. That cannot be undone.", c.Setting, c.To))
		case c.Setting == "max_value" && lowered(c, config.ParseSize):
			warnings = append(warnings, "Nodes will refuse values over "+c.To+". Give the clients the lower max_value first.")
		}
	}
	return slices.Compact(warnings)
}

// lowered takes an empty value for no bound.
func lowered[T ~int64](c edit.Change, parse func(string) (T, error)) bool {
	from, noFrom := parse(c.From)
	to, noTo := parse(c.To)
	return noTo == nil && (noFrom != nil || to < from)
}

func (e *editing) nextSteps(out editJSON) []string {
	next := []string{}
	if e.dryRun {
		return next
	}
	if e.noReload && len(e.folder.Nodes) > 0 {
		next = append(next, "Running nodes keep their old settings until you run: coolctl reload --dir "+shellWord(e.dir))
	}
	if e.folder.Differences() != nil {
		next = append(next, "The copies of "+config.ClusterFileName+" here differ in other settings, which 'coolctl settings' shows.")
	}
	for _, n := range e.folder.Left {
		next = append(next, fmt.Sprintf("Node %d is no longer in the cluster, and its files were not changed. Stop it, and delete %s.", n.ID, n.Dir))
	}
	if e.elsewhere != "" {
		next = append(next, e.whereElse(out.Nodes)...)
	}
	return append(next, e.next...)
}

// whereElse is empty if every node has the change.
func (e *editing) whereElse(nodes []reloaded) []string {
	cluster := e.folder.Cluster()
	if cluster == nil {
		return nil
	}
	others := slices.DeleteFunc(cluster.IDs(), func(id int) bool { return id == e.skip || slices.Contains(edit.IDs(e.folder.Nodes), id) })
	idle := idsWith(nodes, notRunning)
	switch {
	case len(others) > 0:
		return []string{fmt.Sprintf("At %s, run: %s", words.Nodes(others), e.elsewhere)}
	case len(idle) > 0:
		return []string{"Where a node runs from a copy of its folder, run there: " + e.elsewhere}
	}
	return nil
}

func (e *editing) printResult(out editJSON) {
	if e.json {
		e.out.json(out)
		return
	}
	changesNothing := len(out.Changes)+len(out.Created) == 0 && !out.Changed
	switch {
	case changesNothing:
		e.out.printf("The files need no change.\n")
	case out.DryRun:
		e.out.printf("This was a dry run, and nothing was changed.\n")
	}
	ofCluster := slices.ContainsFunc(out.Changes, func(c edit.Change) bool { return c.File == config.ClusterFileName })
	switch {
	case out.SHA256 == "":
	case ofCluster && out.DryRun:
		e.out.printf("The sha256 of the settings would be %s\n", out.SHA256)
	case ofCluster || changesNothing:
		e.out.printf("The sha256 of the settings is %s\n", out.SHA256)
	}
	e.printReloaded(out.Nodes)
	if len(out.Next) > 0 {
		e.out.notes([]string{printableLines(strings.Join(out.Next, "\n"))})
	}
}

// commandLine returns a command of coolctl that is safe to paste.
func commandLine(args ...string) string {
	line := "coolctl"
	for _, arg := range args {
		// A shell has no use for these, which keys, addresses and settings have.
		if plain := strings.NewReplacer("=", "", ":", "", "+", "").Replace(arg); shellWord(plain) != plain {
			arg = shellWord(arg)
		}
		line += " " + arg
	}
	return line
}

func nodeID(text string) (int, error) {
	id, err := strconv.Atoi(text)
	if err != nil || id < 1 {
		return 0, usagef("%q is not a node's id; give its number, such as 3", text)
	}
	return id, nil
}
