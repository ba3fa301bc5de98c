package config

import (
	"fmt"
	"slices"
	"strconv"
)

// ByName returns every value of a loaded cluster in one spelling, under names such as max_value
// and "node 3 peer".
func (c *Cluster) ByName() map[string]string {
	l := c.Limits
	values := map[string]string{
		"id": c.ID, "faults": strconv.Itoa(c.Faults), "members": strconv.Itoa(c.Committee()), "profile": c.Profile.String(),
		"round_timeout": formatDuration(c.RoundTimeout), "input_wait": formatDuration(c.InputWait), "min_bandwidth": FormatSize(c.MinBandwidth),
		"application": c.Log.Application, "checkpoint_size": FormatSize(c.Log.CheckpointSize), "dedupe_window": strconv.Itoa(c.Log.DedupeWindow),
		"max_value": FormatSize(l.MaxValue), "instances": strconv.Itoa(l.Instances), "instance_bytes": FormatSize(l.InstanceBytes),
		"peer_queue_bytes": FormatSize(l.PeerQueueBytes), "unsolicited_bytes": FormatSize(l.UnsolicitedBytes),
		"client_streams": strconv.Itoa(l.ClientStreams), "broadcasts": strconv.Itoa(l.Broadcasts), "broadcast_rate": strconv.Itoa(l.BroadcastRate),
	}
	if c.Retention.Age != 0 {
		values["retain_age"] = FormatAge(c.Retention.Age)
	}
	if c.Retention.Size != 0 {
		values["retain_size"] = FormatSize(c.Retention.Size)
	}
	for _, n := range c.Nodes {
		for i, address := range n.addresses().all() {
			values[fmt.Sprintf("node %d %s", n.ID, addressKeys[i])] = oneSpelling(address)
		}
		values[fmt.Sprintf("node %d key", n.ID)] = n.Key.String()
	}
	return values
}

// Differing returns the names, in order, whose values differ between two results of
// [Cluster.ByName]. One that is missing counts as empty.
func Differing(a, b map[string]string) (names []string) {
	for _, values := range []map[string]string{a, b} {
		for name := range values {
			if a[name] != b[name] {
				names = append(names, name)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
