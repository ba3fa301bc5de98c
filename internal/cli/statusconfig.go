package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
)

// shownChecksum is enough digits to tell files apart by eye.
const shownChecksum = 12

func (h health) printConfigurations(out *stream) {
	rows := [][]string{{"NODE", "CONFIGURATION", "LOADED", "CLIENTS", "READERS", "LAST RELOAD"}}
	for _, n := range h.nodes {
		if c := n.Configuration; c != nil {
			state := "-"
			if c.Refusal != "" {
				state = "refused " + humanize.Time(c.RefusedAt)
			} else if c.LoadedAt.After(n.StartedAt) {
				state = "loaded"
			}
			rows = append(rows, []string{
				strconv.Itoa(n.Node), fmt.Sprintf("%.*s", shownChecksum, c.Checksum), humanize.Time(c.LoadedAt),
				strconv.Itoa(c.Clients), strconv.Itoa(c.Readers), state,
			})
		}
	}
	if len(rows) > 1 {
		out.printf("\n")
		out.table(rows)
	}
}

// configurationNotes groups the nodes by what they have loaded, so it also shows how they differ from each other.
func (h health) configurationNotes() []string {
	var refusals, others grouping
	var changing []string
	for _, n := range h.nodes {
		c := n.Configuration
		if c == nil {
			continue
		}
		if c.Refusal != "" {
			refusals.add(c.Refusal, n.Node)
		}
		if c.Checksum != h.cluster.Checksum {
			others.add(describeDifferences(c.Differences), n.Node)
		}
		if c.PreviousKey != "" {
			changing = append(changing, fmt.Sprintf(
				"Node %d also proves its previous key. Once all nodes and clients have its new one, delete its %s and reload it.", n.Node, config.PreviousKeyName))
		}
	}
	return slices.Concat(refusals.lines(func(reason string, ids []int) string {
		return fmt.Sprintf("%s refused a reload, and kept the old configuration: %s.", capital(agree(ids, "has", "have")), reason)
	}), others.lines(func(differences string, ids []int) string {
		return fmt.Sprintf("%s loaded another %s than this client's%s.", capital(agree(ids, "has", "have")), config.ClusterFileName, differences)
	}), changing)
}

func describeDifferences(differences []client.SettingDifference) string {
	var parts []string
	for _, d := range differences {
		part := fmt.Sprintf("%s is %s there and %s here", d.Setting, cmp.Or(d.There, "unset"), cmp.Or(d.Here, "unset"))
		if name := strings.Fields(d.Setting); len(name) == 3 && d.Here == "" {
			part = fmt.Sprintf("node %s is listed only there", name[1])
		} else if len(name) == 3 && d.There == "" {
			part = fmt.Sprintf("node %s is listed only here", name[1])
		}
		parts = append(parts, part)
	}
	if parts == nil {
		return ""
	}
	return ": " + strings.Join(slices.Compact(parts), "; ")
}

type configurationJSON struct {
	Checksum    string                  `json:"checksum"`
	LoadedAt    time.Time               `json:"loaded_at,omitzero"`
	Refusal     string                  `json:"refusal,omitempty"`
	RefusedAt   time.Time               `json:"refused_at,omitzero"`
	Clients     int                     `json:"clients"`
	Readers     int                     `json:"readers"`
	Key         string                  `json:"key"`
	PreviousKey string                  `json:"previous_key,omitempty"`
	Differences []settingDifferenceJSON `json:"differences"`
}

type settingDifferenceJSON struct {
	Setting string `json:"setting"`
	Here    string `json:"here"`
	There   string `json:"there"`
}

func configurationOf(c *client.Configuration) *configurationJSON {
	if c == nil {
		return nil
	}
	out := &configurationJSON{c.Checksum, c.LoadedAt, c.Refusal, c.RefusedAt, c.Clients, c.Readers, c.Key, c.PreviousKey, []settingDifferenceJSON{}}
	for _, d := range c.Differences {
		out.Differences = append(out.Differences, settingDifferenceJSON(d))
	}
	return out
}
