package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/node"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestTheDemonstrationPrintsWhatTheREADMEShows(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	if err := run(t.Context(), []string{"--base-port", fmt.Sprint(clustertest.Ports(t))}, &out); err != nil {
		t.Fatal(err)
	}
	if readme, err := os.ReadFile("README.md"); !strings.Contains(string(readme), "$ go run ./examples/kv\n"+out.String()+"```") {
		t.Errorf("the README (error: %v) does not show:\n%s", err, &out)
	}
}

func TestANodeKeepsItsKeysAcrossARestart(t *testing.T) {
	t.Parallel()
	c := clustertest.New(t, config.InitOptions{Nodes: 1, Log: config.Log{Application: application}})
	for _, commands := range [][][]string{
		{{"get", "k", `""`}, {"cas", "k", "", "a b", stored}, {"cas", "k", "", "c", differs}},
		{{"get", "k", `"a b"`}, {"put", "k", "", stored}, {"get", "k", `""`}},
	} {
		ctx, stop := context.WithCancel(clustertest.Context(t))
		var running errgroup.Group
		running.Go(func() error { return run(ctx, []string{"run", "--dir", c.NodeDir(1)}, nil) })
		c.WaitLinked()
		for _, words := range commands {
			var out strings.Builder
			last := len(words) - 1
			if err := run(ctx, append([]string{words[0], "--dir", c.Dir}, words[1:last]...), &out); err != nil || out.String() != words[last]+"\n" {
				t.Errorf("%q printed %q, with error %v", words, &out, err)
			}
		}
		if stop(); running.Wait() != nil {
			t.Fatal(running.Wait())
		}
	}
	for _, args := range [][]string{{"delete", "k"}, {"--nodes", "4"}, {"run", "here"}, {"put", "--dir", c.Dir, "k"}} {
		if err := run(t.Context(), args, nil); !errors.Is(err, errUsage) {
			t.Errorf("%q gave %v", args, err)
		}
	}
}

func TestAMalformedEntryGetsAnErrorResultAndChangesNothing(t *testing.T) {
	s := store{"k": "v"}
	for _, value := range []string{"", "\xff", "null", "[]", `{"op":"get","key":"k"}`, `{"op":"put","key":"k","value":1}`, `{"op":"put","key":"k"}x`} {
		if result, err := s.Apply(node.Entry{Value: []byte(value)}); err != nil || string(result) != malformed || len(s) != 1 || s["k"] != "v" {
			t.Errorf("%q gave %q and %v, and left %v", value, result, err, s)
		}
	}
}

func TestARestoreReplacesTheWholeState(t *testing.T) {
	var snapshot bytes.Buffer
	from, to := store{"a": "1", "<\x00é": "2"}, store{"a": "0", "b": "0"}
	if err := errors.Join(from.Snapshot(&snapshot), to.Restore(&snapshot)); err != nil || !maps.Equal(from, to) {
		t.Errorf("got %v, with error %v", to, err)
	}
}
