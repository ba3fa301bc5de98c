package node

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/service"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// maxListed keeps the settings in a status within one message.
const maxListed = 4096

var errClosed = errors.New("the node has stopped")

// refusal is a reload that changed nothing.
type refusal struct {
	reason error
	at     time.Time
}

// Reload reads the node's folder again and applies it, while the node goes on serving. coold
// calls it on SIGHUP.
//
// Keys, addresses, learners, timeouts, limits and retention can change. The calls and links of a
// key that is no longer listed end, and all others go on.
//
// It returns an error, and changes nothing, if a file is invalid, if a new port cannot be
// opened, or if the change is one that cannot be made: of an id, t, the profile, the number of
// members or the application. The node's log, status and metrics then say so too.
func (n *Node) Reload() error {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	old := n.current.Load()
	next, err := loadConfiguration(old.Dir, old.protocol.Config().Nodes)
	if err == nil {
		err = next.succeed(old)
	}
	if err == nil {
		err = n.apply(next)
	}
	switch {
	case errors.Is(err, errClosed):
		return err
	case err != nil:
		n.refusal.Store(&refusal{err, time.Now()})
		n.metrics.Config.Refusals.Inc()
		n.logger.Error("refused the new configuration; the old one stays in use", "error", err)
		return fmt.Errorf("node %d keeps its old configuration: %w", n.id, err)
	}
	n.refusal.Store(nil)
	n.metrics.Config.Reloads.Inc()
	n.logger.Info("reloaded the configuration", "changed", describeChanges(old.LocalNode, next.LocalNode), "checksum", next.checksum)
	return nil
}

// config returns the configuration that the node runs with.
func (n *Node) config() *config.LocalNode { return n.current.Load().LocalNode }

// apply can fail only in its first step, and never waits for the disk. Each part is ready for a
// new key or learner before the part in front of it lets that in.
func (n *Node) apply(c *configuration) error {
	n.applying.Lock()
	defer n.applying.Unlock()
	if n.closing {
		return errClosed
	}
	if err := n.ports.listenAt(c.Listen); err != nil {
		return err
	}
	if e := n.engines.Load(); e != nil {
		e.reconfigure(c)
	}
	n.metrics.SetNodes(c.Cluster.IDs())
	n.transport.Reconfigure(c.LocalNode, c.protocol, c.logProtocols.Rounds)
	n.api.Reconfigure(c.LocalNode)
	n.clients.Change(c.Keyring(), c.AdmitsClient)
	n.current.Store(c)
	return nil
}

// endReloads returns once no reload can change anything.
func (n *Node) endReloads() {
	n.applying.Lock()
	defer n.applying.Unlock()
	n.closing = true
}

// setEngines puts new engines to work. There may have been a reload since they were made.
func (n *Node) setEngines(e *engines) {
	n.applying.Lock()
	defer n.applying.Unlock()
	e.reconfigure(n.current.Load())
	n.engines.Store(e)
}

func (e *engines) reconfigure(c *configuration) {
	e.named.Reconfigure(c.Cluster, c.protocol)
	e.log.Reconfigure(c.Cluster, c.logProtocols)
}

// describeChanges names the settings that differ.
func describeChanges(old, next *config.LocalNode) string {
	changed := config.Differing(old.Cluster.ByName(), next.Cluster.ByName())
	for _, local := range []struct {
		name string
		same bool
	}{
		{"clients", slices.Equal(old.Clients, next.Clients)},
		{"readers", slices.Equal(old.Readers, next.Readers)},
		{"listen", old.Listen == next.Listen},
		{"dial", maps.Equal(old.Dial, next.Dial)},
		{config.PreviousKeyName, slices.Equal(previousKeyOf(old), previousKeyOf(next))},
	} {
		if !local.same {
			changed = append(changed, local.name)
		}
	}
	if changed == nil {
		return "nothing"
	}
	return strings.Join(changed, ", ")
}

func previousKeyOf(local *config.LocalNode) []byte {
	if local.PreviousKey == nil {
		return nil
	}
	return new(local.PreviousKey.Public())[:]
}

// configurationStatus lists the settings only for a caller that has others.
func (n *Node) configurationStatus(callersChecksum string) *coolv1.Configuration {
	c := n.current.Load()
	status := &coolv1.Configuration{
		Checksum: c.checksum, LoadedAt: service.Timestamp(c.loadedAt), Clients: uint32(len(c.Clients)), Readers: uint32(len(c.Readers)),
		Key: new(c.Key.Public())[:], PreviousKey: previousKeyOf(c.LocalNode),
	}
	if r := n.refusal.Load(); r != nil {
		status.Refusal, status.RefusedAt = strings.ToValidUTF8(r.reason.Error(), "?"), service.Timestamp(r.at)
	}
	if callersChecksum != "" && callersChecksum != c.checksum {
		if settings := c.Cluster.ByName(); len(settings) <= maxListed {
			status.Settings = settings
		}
	}
	return status
}

func (n *Node) refreshConfigurationGauges() {
	c, m := n.current.Load(), &n.metrics.Config
	m.Refused.Set(oneIf(n.refusal.Load() != nil))
	m.LoadedAt.Set(float64(c.loadedAt.UnixMilli()) / 1000)
	m.PreviousKey.Set(oneIf(c.PreviousKey != nil))
}
