package cli

import (
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/httpfront"
)

// serveBackend answers the requests of serve with the code of the other commands, so that
// both give the same JSON.
type serveBackend struct {
	*client.Client
	dir           string
	missesMembers bool // by our cluster.toml, a proposal would reach too few
}

// openBackend reads the folder, and warns if the members have another cluster.toml.
func (a *app) openBackend(ctx context.Context, nodes []int) (*serveBackend, error) {
	c, err := client.Open(a.dir)
	if err != nil {
		return nil, a.explainFolder(err)
	}
	for _, node := range nodes {
		if members := c.Cluster().Members; node < 1 || node > members {
			return nil, errors.Join(usagef("--node is %d; choose a member, from 1 to %d", node, members), c.Close())
		}
	}
	if err := a.compareFiles(ctx, c); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return &serveBackend{Client: c, dir: a.dir, missesMembers: a.missesMembers(c.Cluster())}, nil
}

// command returns a run of coolctl with --json, for one request.
func (b *serveBackend) command(out io.Writer) *app {
	return &app{out: &stream{to: out}, err: &stream{to: io.Discard}, dir: b.dir, json: true}
}

func (b *serveBackend) Propose(ctx context.Context, p httpfront.Proposal) ([]byte, error) {
	if b.missesMembers && p.Nodes == nil && p.Leader == 0 {
		return nil, errors.New("nothing was sent, since by the server's cluster.toml the value would reach too few members; " +
			"replace that file with a copy of a node's, and send the server SIGHUP")
	}
	var answer bytes.Buffer
	a := b.command(&answer)
	a.timeout = &p.Timeout
	err := a.submit(ctx, b.Client, &proposal{
		instance: instance{Name: p.Name, Leader: p.Leader}, broadcast: p.Leader != 0, noWait: p.NoWait, nodes: p.Nodes, value: p.Value,
	})
	if _, isOutcome := errors.AsType[exitError](err); isOutcome {
		err = nil
	}
	return answer.Bytes(), err
}

func (b *serveBackend) Append(ctx context.Context, value []byte, options ...client.Option) ([]byte, error) {
	appended, err := b.Client.Append(ctx, value, options...)
	if err != nil {
		return nil, err
	}
	var answer bytes.Buffer
	b.command(&answer).printAppended(appendedOf(value), appended)
	return answer.Bytes(), nil
}

func (b *serveBackend) WriteEntry(w io.Writer, e client.LogEntry) error {
	a := b.command(w)
	a.printLogEntry(a.out, e)
	return a.out.failure
}
