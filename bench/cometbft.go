package main

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/template"
)

const (
	cometValidators = 4
	cometNote       = "CometBFT has four validators with its kvstore application, tuned for latency as bench/cometbft.toml shows, " +
		"and its durable defaults. Operations go to each validator in turn, over persistent connections, and count when that one has committed them."
)

//go:embed cometbft.toml
var cometSettings string

// startCometBFT is a starter.
func (b *bench) startCometBFT(ctx context.Context, s *system) error {
	s.name = "CometBFT"
	// Even this command makes a home folder, by default in the user's own.
	_, err := b.runCometBFT(ctx, filepath.Join(s.dir, "unused"), "testnet",
		"--v", fmt.Sprint(cometValidators), "--o", s.dir, "--populate-persistent-peers=false")
	if err != nil {
		return err
	}
	var homes, peers, addresses []string
	for i := range cometValidators {
		home := filepath.Join(s.dir, fmt.Sprint("node", i))
		id, err := b.runCometBFT(ctx, home, "show-node-id")
		if err != nil {
			return err
		}
		homes, peers, addresses = append(homes, home), append(peers, id+"@"+b.address(i+1, 0)), append(addresses, b.address(i+1, 1))
	}
	for i, home := range homes {
		others := strings.Join(slices.Concat(peers[:i], peers[i+1:]), ",")
		if err := writeCometSettings(home, b.address(i+1, 0), addresses[i], others); err != nil {
			return err
		}
		if err := s.spawn(b.procs, b.cometBFT, "start", "--home", home); err != nil {
			return err
		}
	}
	c := newCometClient(addresses)
	s.operation, s.closers = c.commit, append(s.closers, c.http.CloseIdleConnections)
	return s.await(ctx, func() error { return c.ready(ctx) })
}

func (b *bench) runCometBFT(ctx context.Context, home string, args ...string) (string, error) {
	out, err := command(ctx, b.cometBFT, append(args, "--home", home)...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", args[0], err, out)
	}
	return strings.TrimSpace(string(out)), nil
}

func writeCometSettings(home, peer, rpc, others string) error {
	var text strings.Builder
	settings := template.Must(template.New("").Parse(cometSettings))
	if err := settings.Execute(&text, struct{ Peer, RPC, Others string }{peer, rpc, others}); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(home, "config", "config.toml"), []byte(text.String()), 0o600)
}
