package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/edit"
	"github.com/cool-bft/cool/internal/words"
)

const toClients = "Clients in other folders need the new " + config.ClusterFileName + ", and programs that hold a client open must open it again."

func (a *app) setCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set [--node I] NAME=VALUE...",
		Short: "Change timeouts, retention, limits or a node's addresses",
		Long: `Change settings in cluster.toml. 'coolctl settings' lists their names.

With --node, change that node's addresses instead. Their names are peer, client and http,
and host changes the host of all three. The names listen.peer, listen.client, listen.http
and dial.J change the overrides in the node's own node.toml.`,
		Example: `  coolctl set round_timeout=2s max_value=256MiB
  coolctl set retain_age=30d --dry-run
  coolctl set --node 3 host=c2.example.org`,
		Args: cobra.MinimumNArgs(1),
	}
	return a.settingCommand(cmd, config.ParseSetting)
}

func (a *app) unsetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "unset [--node I] NAME...",
		Short:   "Return settings to their defaults",
		Long:    "Give settings their defaults. Without retain_age and retain_size, nothing is deleted.",
		Example: "  coolctl unset retain_age retain_size\n  coolctl unset --node 3 listen.http",
		Args:    cobra.MinimumNArgs(1),
	}
	return a.settingCommand(cmd, func(name string) (config.Setting, error) {
		return config.Setting{Name: config.SettingName(name)}, nil
	})
}

func (a *app) settingCommand(cmd *cobra.Command, parse func(string) (config.Setting, error)) *cobra.Command {
	id := cmd.Flags().Int("node", 0, "change the addresses of node `I`")
	return a.editCommand(cmd, func(e *editing, args []string) error {
		if cmd.Flags().Changed("node") && *id < 1 {
			return usagef("there is no node %d; nodes are numbered from 1", *id)
		}
		var settings []config.Setting
		var shared []string // with other folders
		for _, arg := range args {
			s, err := parse(arg)
			if err != nil {
				return err
			}
			settings = append(settings, s)
			if *id == 0 || config.IsAddress(s.Name) {
				shared = append(shared, strings.TrimSuffix(s.Name+"="+s.Value, "="))
			}
		}
		if *id != 0 && shared != nil {
			shared = append([]string{"--node", strconv.Itoa(*id)}, shared...)
		}
		if shared != nil {
			e.elsewhere = commandLine(append([]string{cmd.Name()}, shared...)...)
		}
		if slices.ContainsFunc(settings, concernsClients) {
			e.next = append(e.next, toClients)
		}
		e.first = *id
		return e.folder.Set(settings, *id)
	})
}

func concernsClients(s config.Setting) bool {
	return slices.Contains([]string{"host", "client", "max_value", "input_wait", "min_bandwidth", "dedupe_window"}, strings.TrimPrefix(s.Name, "limits."))
}

func (a *app) settingsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "settings",
		Short: "Show the settings in the files, and their checksum",
		Long: `Show every setting of cluster.toml, with the defaults filled in, and the checksum that
operators compare. It also shows where the copies in the nodes' folders differ. It asks no
node: 'coolctl status' shows what the running nodes have loaded.`,
		Example: "  coolctl settings",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			folder, err := edit.Read(a.dir)
			if err == nil {
				a.printSettings(folder.Cluster(), folder.Differences())
			}
			return err
		},
	}
}

type listedNodeJSON struct {
	Node   int    `json:"node"`
	Role   string `json:"role"`
	Peer   string `json:"peer"`
	Client string `json:"client"`
	HTTP   string `json:"http"`
	Key    string `json:"key"`
}

func (a *app) printSettings(cluster *config.Cluster, differences []edit.Change) {
	values, settingRows := map[string]string{}, [][]string{{"SETTING", "VALUE"}}
	settings, _ := cluster.Settings()
	for _, s := range settings {
		row := []string{s.Name, cmp.Or(s.Value, "none")}
		if config.IsFixed(s.Name) {
			row[1] += " (fixed)"
		}
		values[s.Name], settingRows = s.Value, append(settingRows, row)
	}
	var nodes []listedNodeJSON
	nodeRows := [][]string{{"NODE", "ROLE", "PEER", "CLIENT", "HTTP", "KEY"}}
	for _, n := range cluster.Nodes {
		role := "member"
		if n.ID > cluster.Committee() {
			role = "learner"
		}
		nodes = append(nodes, listedNodeJSON{n.ID, role, n.Peer, n.Client, n.HTTP, n.Key.String()})
		nodeRows = append(nodeRows, []string{strconv.Itoa(n.ID), role, n.Peer, n.Client, n.HTTP, n.Key.String()})
	}
	if a.json {
		a.out.json(map[string]any{"settings": values, "nodes": nodes, "sha256": cluster.Checksum(), "differences": append([]edit.Change{}, differences...)})
		return
	}
	a.out.table(settingRows)
	a.out.printf("\n")
	a.out.table(nodeRows)
	notes := []string{"The sha256 of these settings is " + cluster.Checksum()}
	for _, d := range differences {
		notes = append(notes, fmt.Sprintf("In the copy of %s, %s is %s.", words.Nodes(d.Nodes), d.Setting, cmp.Or(d.To, "not set")))
	}
	a.out.notes(notes)
}
