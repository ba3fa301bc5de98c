//go:build compat

package compat

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/test/clustertest"
)

// disks is what the release has stored before the upgrade.
type disks struct {
	finished []instance
	open     []instance // these wait for more inputs, or for their leader's value
	unsent   []instance // broadcasts that node 1 took while it was alone
}

// fillDisks has v store instances of every kind, and leaves all nodes stopped.
func fillDisks(t *testing.T, v version, c *clustertest.Cluster) (d disks) {
	for _, size := range []int{small, large} {
		named := func(name string, leader int, holders ...int) instance {
			return instance{fmt.Sprint(name, "-", size), leader, size, holders}
		}
		d.finished = append(d.finished, named("finished", 0), named("finished", 2))
		d.open = append(d.open, named("one-input", 0, 4), named("two-inputs", 0, 1, 3), named("other-inputs", 0, 2, 4), named("expected", 3))
		d.unsent = append(d.unsent, named("unsent", 1, 1))
	}
	d.finished = append(d.finished, instance{name: "empty"})

	coolctl := ctl{"coolctl", v.program("coolctl"), c}
	c.StartFrom(v.program("coold"))
	c.WaitLinked()
	for _, in := range d.finished {
		check(t, coolctl.propose(in))
	}
	for _, in := range d.open {
		if in.leader == 0 {
			check(t, coolctl.give(in, append(nodeFlags(in.holders), "--no-wait")...))
		} else {
			_, err := coolctl.run(in.args("close")...)
			check(t, err)
		}
	}
	for _, node := range c.Nodes() {
		check(t, coolctl.give(instance{name: split.name, size: node}, append(nodeFlags([]int{node}), "--no-wait")...))
	}
	for _, node := range c.Nodes() {
		check(t, holdsAll(t, c, node, d.finished, true))
	}
	for _, node := range []int{2, 3, 4} {
		stop(t, c, node, node == 2)
	}
	for _, in := range d.unsent {
		check(t, coolctl.give(in, "--no-wait"))
	}
	stop(t, c, 1, false)
	return d
}

// split is given another value at each node, and so ends in no agreement.
var split = instance{name: "split"}

// audit runs v alone on a copy of a stopped node, where no peer can make up for a loss.
func (d disks) audit(t *testing.T, v version, original *clustertest.Cluster, node int) error {
	dir := t.TempDir()
	run(t, dir, "cp", "-Rp", original.Dir+string(os.PathSeparator)+".", dir) // os.CopyFS would open the keys to others
	c := clustertest.Open(t, dir)
	c.StartFrom(v.program("coold"), node)
	defer c.Kill(node)
	c.WaitLinked(node)

	errs := []error{holdsAll(t, c, node, d.finished, false)}
	reader := open(t, c)
	defer reader.Close()
	for _, in := range slices.Concat(d.open, d.unsent) {
		if !slices.Contains(in.holders, node) {
			continue
		}
		report, err := reader.Inspect(clustertest.Context(t), in.name, client.Leader(in.leader))
		check(t, err)
		if record := report.Records[node-1]; record.Input != "given" || record.InputSize != in.size {
			errs = append(errs, fmt.Errorf("node %d has lost its input for %v: %+v", node, in, record))
		}
	}
	return errors.Join(errs...)
}

// holdsAll checks one node's own copy of each value, and of the outcome of split.
func holdsAll(t *testing.T, c *clustertest.Cluster, node int, decided []instance, wait bool) error {
	reader := open(t, c)
	defer reader.Close()
	for _, in := range append([]instance{split}, decided...) {
		options := []client.Option{client.Nodes(node), client.Leader(in.leader)}
		if wait {
			options = append(options, client.Wait())
		}
		want := client.Value
		if in.name == split.name {
			want = client.NoAgreement
		}
		got, err := reader.Get(clustertest.Context(t), in.name, options...)
		if err != nil {
			return fmt.Errorf("node %d, %v: %w", node, in, err)
		}
		if got.Outcome != want || !bytes.Equal(got.Value, in.value()) {
			return fmt.Errorf("node %d has lost the outcome of %v: it has %v with %d bytes", node, in, got.Outcome, got.Size)
		}
	}
	return nil
}

func open(t *testing.T, c *clustertest.Cluster) *client.Client {
	t.Helper()
	reader, err := client.Open(c.Dir)
	check(t, err)
	return reader
}
