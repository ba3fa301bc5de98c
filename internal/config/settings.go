package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/config/tomledit"
)

// Setting is a setting's name, and its value as text. An empty value stands for the default.
type Setting struct{ Name, Value string }

// fixedKeys give the stored data their meaning.
var fixedKeys = []string{"id", "faults", "members", "profile", "application"}

// IsFixed reports whether a setting must stay as it is for as long as the cluster exists.
func IsFixed(name string) bool { return slices.Contains(fixedKeys, name) }

// Settings returns [Cluster.ByName] in the order of the file: first the settings of the whole
// cluster, of which some may have no value, and then those of the nodes.
func (c *Cluster) Settings() (ofCluster, ofNodes []Setting) {
	values := c.ByName()
	for _, name := range slices.Concat([]string{"id"}, clusterKeys, limitKeys) {
		ofCluster = append(ofCluster, Setting{name, values[name]})
	}
	for _, n := range c.Nodes {
		for _, key := range append(slices.Clip(addressKeys), "key") {
			name := fmt.Sprintf("node %d %s", n.ID, key)
			ofNodes = append(ofNodes, Setting{name, values[name]})
		}
	}
	return ofCluster, ofNodes
}

// With returns a copy of c with some settings changed. It refuses those that are fixed.
func (c *Cluster) With(settings []Setting) (*Cluster, error) {
	values := valuesOf(c)
	for _, s := range settings {
		name := strings.TrimPrefix(s.Name, "limits.")
		switch {
		case IsFixed(name):
			return nil, keyErrorf(name, "it cannot be changed, since it gives the stored data their meaning; create a new cluster")
		case slices.Contains(limitKeys, name):
			assign(values["limits"].(tomledit.Values), name, s.Value)
		case slices.Contains(clusterKeys, name):
			assign(values, name, s.Value)
		default:
			return nil, keyErrorf(s.Name, "unknown setting; %s", suggest(name, slices.DeleteFunc(slices.Concat(clusterKeys, limitKeys), IsFixed)))
		}
	}
	top := table{doc: &document{}, values: values}
	changed, err := top.cluster()
	return changed, withoutLine(err)
}

func assign(values tomledit.Values, name, value string) {
	if values[name] = value; value == "" {
		delete(values, name)
	}
}

// Lookup is [Cluster.Node] for an id that a person gave.
func (c *Cluster) Lookup(id int) (Node, error) {
	node, ok := c.Node(id)
	if !ok {
		return node, errors.Unwrap(c.noSuchNode("id", id))
	}
	return node, nil
}

// WithAddresses returns a copy of c in which a node has other addresses. The names are
// peer, client and http, and host for the host of all three.
func (c *Cluster) WithAddresses(id int, settings []Setting) (*Cluster, error) {
	node, err := c.Lookup(id)
	if err != nil {
		return nil, err
	}
	for _, s := range settings {
		if err := node.setAddress(s); err != nil {
			return nil, err
		}
	}
	return c.WithNode(node)
}

// WithNode returns a copy of c that has node, in place of one with its id or else as a learner.
func (c *Cluster) WithNode(node Node) (*Cluster, error) {
	// The node is checked last, so that a clash is laid at its door.
	return c.withNodes(append(c.others(node.ID), node))
}

// WithoutNode returns a copy of c without a learner.
func (c *Cluster) WithoutNode(id int) (*Cluster, error) {
	if id >= 1 && id <= c.Committee() {
		return nil, fmt.Errorf("node %d is a member, and the committee never changes; to replace its key or machine, use `coolctl rekey`", id)
	}
	return c.withNodes(c.others(id))
}

func (c *Cluster) others(id int) []Node {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n Node) bool { return n.ID == id })
}

// withNodes keeps the committee.
func (c *Cluster) withNodes(nodes []Node) (*Cluster, error) {
	changed := *c
	changed.Members, changed.Nodes = c.Committee(), nodes
	if err := changed.Validate(); err != nil {
		if wrong, ok := errors.AsType[*keyError](err); ok { // its key has a place in the list, and not an id
			err = &keyError{wrong.key[strings.LastIndex(wrong.key, ".")+1:], wrong.err}
		}
		return nil, err
	}
	slices.SortFunc(changed.Nodes, byID)
	return &changed, nil
}

// With returns a copy of f with other overrides, whose names are such as listen.peer and dial.2.
func (f *NodeFile) With(settings []Setting) (*NodeFile, error) {
	values := valuesOf(f)
	for _, s := range settings {
		section, name, _ := strings.Cut(s.Name, ".")
		overrides, ok := values[section].(tomledit.Values)
		if !ok || section == "listen" && !slices.Contains(addressKeys, name) {
			return nil, keyErrorf(s.Name, "unknown setting; %s", suggest(s.Name, []string{"listen.peer", "listen.client", "listen.http", "dial.I"}))
		}
		assign(overrides, name, s.Value)
	}
	changed, _, err := table{doc: &document{}, values: values}.nodeFile()
	return changed, withoutLine(err)
}

// ParseSetting reads NAME=VALUE as a person types it.
func ParseSetting(text string) (Setting, error) {
	name, value, _ := strings.Cut(textfile.Clean(text), "=")
	s := Setting{SettingName(name), strings.Trim(value, ` "'`)}
	if s.Name == "" || s.Value == "" {
		return s, usagef("%q is not NAME=VALUE; write it like round_timeout=2s, or use `coolctl unset` for the default", text)
	}
	return s, nil
}

// SettingName also takes the spelling of a flag, such as retain-age.
func SettingName(text string) string {
	return strings.ReplaceAll(strings.ToLower(textfile.Clean(text)), "-", "_")
}

// withoutLine drops the place of a wrong setting, where that is in no file.
func withoutLine(err error) error {
	if wrong, ok := errors.AsType[*keyError](err); ok {
		return wrong
	}
	return err
}
