package edit

import (
	"fmt"
	"maps"
	"slices"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
)

// Change is one difference, in the files of one name that it is made in.
type Change struct {
	File    string   `json:"file"`
	Setting string   `json:"setting"` // such as round_timeout, "node 3 peer", readers or dial.2
	From    string   `json:"from"`    // empty for what is added
	To      string   `json:"to"`      // empty for what is removed
	Dirs    []string `json:"dirs"`

	Nodes []int `json:"-"` // whose folders are among Dirs
}

// settingChanges is in the order of the lists.
func settingChanges(have, want []config.Setting) (changes []Change) {
	from, to := map[string]string{}, map[string]string{}
	for _, s := range have {
		from[s.Name] = s.Value
	}
	for _, s := range want {
		to[s.Name] = s.Value
	}
	for _, s := range slices.Concat(have, want) {
		if from[s.Name] != to[s.Name] {
			changes = append(changes, Change{Setting: s.Name, From: from[s.Name], To: to[s.Name]})
			from[s.Name] = to[s.Name]
		}
	}
	return changes
}

func clusterChanges(have, want *config.Cluster) []Change {
	return settingChanges(slices.Concat(have.Settings()), slices.Concat(want.Settings()))
}

func dialSettings(dial map[int]string) (settings []config.Setting) {
	for _, id := range slices.Sorted(maps.Keys(dial)) {
		settings = append(settings, config.Setting{Name: fmt.Sprint("dial.", id), Value: dial[id]})
	}
	return settings
}

func nodeChanges(have, want *config.NodeFile) []Change {
	overrides := func(f *config.NodeFile) []config.Setting {
		listen := []config.Setting{{Name: "listen.peer", Value: f.Listen.Peer}, {Name: "listen.client", Value: f.Listen.Client}, {Name: "listen.http", Value: f.Listen.HTTP}}
		return append(listen, dialSettings(f.Dial)...)
	}
	return slices.Concat(listChanges("clients", have.Clients, want.Clients), listChanges("readers", have.Readers, want.Readers),
		settingChanges(overrides(have), overrides(want)))
}

func clientChanges(have, want *config.ClientFile) []Change {
	return settingChanges(dialSettings(have.Dial), dialSettings(want.Dial))
}

func listChanges(name string, have, want []identity.PublicKey) (changes []Change) {
	for _, key := range have {
		if !slices.Contains(want, key) {
			changes = append(changes, Change{Setting: name, From: key.String()})
		}
	}
	for _, key := range want {
		if !slices.Contains(have, key) {
			changes = append(changes, Change{Setting: name, To: key.String()})
		}
	}
	return changes
}

func showKey(key *identity.PrivateKey) string {
	if key == nil {
		return ""
	}
	return key.Public().String()
}
