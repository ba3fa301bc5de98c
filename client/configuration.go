package client

import (
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/words"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Configuration is what one node reports of the settings that it has loaded from its folder.
type Configuration struct {
	Checksum string    // of cluster.toml; as in [Cluster]
	LoadedAt time.Time // at its start, or by its last reload that was not refused

	// Refusal says why its last reload was refused, and is empty if it was not. The node then
	// goes on with what it had.
	Refusal   string
	RefusedAt time.Time

	Clients, Readers int    // how many keys it admits
	Key              string // its public key
	PreviousKey      string // the one that it also proves while its key is being replaced, or empty

	// Differences are up to 64 settings in which it differs from the client's cluster.toml. They
	// have the names of that file, or such as "node 3 peer". What one side lacks is empty.
	Differences []SettingDifference
}

// SettingDifference is a setting whose value in the client's cluster.toml (Here) differs from
// its value at a node (There).
type SettingDifference struct{ Setting, Here, There string }

const maxSettingDifferences = 64

func (c *Client) configurationOf(r *coolv1.Configuration) *Configuration {
	if r == nil {
		return nil
	}
	loaded := &Configuration{
		Checksum: words.Untrusted(r.GetChecksum()), LoadedAt: timeOf(r.GetLoadedAt()),
		Refusal: words.Untrusted(r.GetRefusal()), RefusedAt: timeOf(r.GetRefusedAt()),
		Clients: int(r.GetClients()), Readers: int(r.GetReaders()), Key: keyText(r.GetKey()), PreviousKey: keyText(r.GetPreviousKey()),
	}
	if there := r.GetSettings(); len(there) > 0 {
		here := c.file.ByName()
		names := config.Differing(here, there)
		for _, name := range names[:min(len(names), maxSettingDifferences)] {
			loaded.Differences = append(loaded.Differences, SettingDifference{words.Untrusted(name), here[name], words.Untrusted(there[name])})
		}
	}
	return loaded
}

func keyText(key []byte) string {
	if len(key) != len(identity.PublicKey{}) {
		return ""
	}
	return identity.PublicKey(key).String()
}
