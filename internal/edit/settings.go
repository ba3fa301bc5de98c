package edit

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cool-bft/cool/internal/config"
)

// Set changes settings of the cluster, addresses of node id, and overrides in its node.toml.
// The id is 0 if there are only the first.
func (f *Folder) Set(settings []config.Setting, id int) error {
	var ofCluster, addresses, overrides []config.Setting
	seen := map[string]bool{}
	for _, s := range settings {
		s.Name = strings.TrimPrefix(s.Name, "limits.")
		if seen[s.Name] {
			return usage(fmt.Errorf("%s is given twice; keep only one", s.Name))
		}
		seen[s.Name] = true
		switch section, _, _ := strings.Cut(s.Name, "."); {
		case s.Name == "key":
			return usage(errors.New("a node's key is changed with `coolctl rekey`"))
		case s.Name == "clients", s.Name == "readers":
			return usage(fmt.Errorf("%s are changed with `coolctl admit` and `coolctl revoke`", s.Name))
		case config.IsAddress(s.Name):
			addresses = append(addresses, s)
		case section == "listen", section == "dial":
			overrides = append(overrides, s)
		default:
			ofCluster = append(ofCluster, s)
		}
	}
	if err := f.editCluster(func(c *config.Cluster) (*config.Cluster, error) { return c.With(ofCluster) }); err != nil {
		return usage(err)
	}
	switch ofNode := slices.Concat(addresses, overrides); {
	case id == 0 && len(ofNode) > 0:
		return usage(fmt.Errorf("%s is a setting of one node; say which with --node", ofNode[0].Name))
	case id != 0 && len(ofCluster) > 0:
		return usage(fmt.Errorf("%s is a setting of the whole cluster; leave out --node, or give --dir one node's folder to change only its copy", ofCluster[0].Name))
	case id == 0:
		return nil
	}
	if err := f.editCluster(func(c *config.Cluster) (*config.Cluster, error) { return c.WithAddresses(id, addresses) }); err != nil {
		return usage(err)
	}
	return f.override(id, overrides)
}

func (f *Folder) override(id int, overrides []config.Setting) error {
	if len(overrides) == 0 {
		return nil
	}
	nodes, err := f.choose([]int{id})
	if err != nil {
		return err
	}
	settings := nodes[0].settings
	changed, err := settings.want.With(overrides)
	if err == nil {
		settings.want = changed
	}
	return usage(err)
}
