package e2e

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/test/clustertest"
)

func noErrors(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func awaitReloads(t *testing.T, c *clustertest.Cluster, node int, result string) {
	t.Helper()
	clustertest.Eventually(t, func() error {
		if series, err := c.Scrape(node); series[`cool_config_reloads_total{result="`+result+`"}`] == 0 {
			return errors.Join(fmt.Errorf("node %d has %s no reload", node, result), err)
		}
		return nil
	})
}

func TestSIGHUPLoadsAGoodFileAndRefusesABadOne(t *testing.T) {
	c := clustertest.New(t, timeless(4)).Up()
	before, changed := c.Config.Checksum(), *c.Config
	changed.Limits.BroadcastRate = 7
	noErrors(t, changed.Save(filepath.Join(c.NodeDir(1), config.ClusterFileName)),
		os.WriteFile(filepath.Join(c.NodeDir(2), config.NodeFileName), []byte("version = 1\nid = 2\nclient = []\n"), 0o600),
		c.Process(1).Signal(syscall.SIGHUP), c.Process(2).Signal(syscall.SIGHUP))
	awaitReloads(t, c, 1, "loaded")
	awaitReloads(t, c, 2, "refused")
	c.Ctl(decided, "propose", "v")

	text := c.Ctl(0, "status")
	for _, want := range []string{
		changed.Checksum()[:12], "Node 1 has loaded another cluster.toml than this client's: broadcast_rate is 7 there and 200 here.",
		"Node 2 has refused a reload, and kept the old configuration: " + filepath.Join(c.NodeDir(2), "node.toml:3"),
	} {
		if !strings.Contains(text, want) {
			t.Errorf("the status lacks %q:\n%s", want, text)
		}
	}
	type difference struct{ Setting, Here, There string }
	var status struct {
		Checksum string
		Nodes    []struct {
			Configuration struct {
				Checksum, Refusal string
				Differences       []difference
			}
		}
	}
	noErrors(t, json.Unmarshal([]byte(c.Ctl(0, "status", "--json")), &status))
	if one, two := status.Nodes[0].Configuration, status.Nodes[1].Configuration; status.Checksum != before || two.Checksum != before || two.Refusal == "" ||
		one.Checksum != changed.Checksum() || one.Refusal != "" || !slices.Equal(one.Differences, []difference{{"broadcast_rate", "200", "7"}}) {
		t.Errorf("the status is %+v", status)
	}
	clustertest.Eventually(t, func() error {
		if log := c.Log(1) + c.Log(2); !strings.Contains(log, "changed=broadcast_rate") || !strings.Contains(log, "the old one stays in use") {
			return errors.New(log)
		}
		return nil
	})
}

func TestDevPassesSIGHUPOnAndEndsWithItsTerminal(t *testing.T) {
	c := clustertest.New(t, timeless(1))
	screen, terminal := openTerminal(t)
	cmd := exec.CommandContext(clustertest.Context(t), clustertest.Program(t, "coold"), "dev", "--dir", c.Dir)
	cmd.Stdin, cmd.SysProcAttr = terminal, &syscall.SysProcAttr{Setsid: true, Setctty: true, Pdeathsig: syscall.SIGKILL}
	log, err := cmd.StderrPipe()
	noErrors(t, err, cmd.Start(), terminal.Close())
	lines := bufio.NewScanner(log)
	for lines.Scan() && !strings.Contains(lines.Text(), "the cluster is ready") {
		t.Log(lines.Text())
	}

	key, err := identity.Generate()
	base := clustertest.Ports(t)
	c.Config.Members, c.Config.Nodes = 1, append(c.Config.Nodes, config.Node{
		ID: 2, Key: key.Public(), Peer: clustertest.Address(base + 1), Client: clustertest.Address(base + 2), HTTP: clustertest.Address(base + 3),
	})
	noErrors(t, err, os.Mkdir(c.NodeDir(2), 0o700), key.Save(filepath.Join(c.NodeDir(2), config.NodeKeyName)),
		(&config.NodeFile{ID: 2}).Save(filepath.Join(c.NodeDir(2), config.NodeFileName)))
	for _, dir := range []string{c.Dir, c.NodeDir(1), c.NodeDir(2)} {
		noErrors(t, c.Config.Save(filepath.Join(dir, config.ClusterFileName)))
	}
	noErrors(t, cmd.Process.Signal(syscall.SIGHUP))
	awaitReloads(t, c, 1, "loaded")
	c.WaitLinked()

	noErrors(t, screen.Close())
	for lines.Scan() { // until all three processes have ended
		t.Log(lines.Text())
	}
	noErrors(t, cmd.Wait())
}

// openTerminal returns the two ends of a new pseudo-terminal.
func openTerminal(t *testing.T) (screen, terminal *os.File) {
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	if err != nil {
		t.Skip("there are no terminals here:", err)
	}
	number, err := unix.IoctlGetInt(int(screen.Fd()), unix.TIOCGPTN)
	noErrors(t, err, unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0))
	terminal, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|syscall.O_NOCTTY, 0)
	noErrors(t, err)
	return screen, terminal
}
