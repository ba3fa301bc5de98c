package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestFilesAsPeopleSaveThem(t *testing.T) {
	encode := func(e encoding.Encoding) func(string) string {
		return func(s string) string { return must(e.NewEncoder().String(strings.ReplaceAll(s, "\n", "\r\n"))) }
	}
	clean := t.TempDir()
	must(Init(clean, InitOptions{Nodes: 2}))
	load := func(dir string) []any {
		node, client := must(LoadNode(NodeDir(dir, 1))), must(LoadClient(dir))
		return []any{node.Cluster, node.Key.Public(), node.Clients, node.Listen, node.Dial, client.Key.Public(), client.Dial}
	}
	for name, save := range map[string]func(string) string{
		"CRLF":               encode(unicode.UTF8),
		"UTF-8 BOM":          encode(unicode.UTF8BOM),
		"UTF-16LE BOM":       encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE BOM":       encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE":           encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE":           encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32LE BOM":       encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"CR":                 strings.NewReplacer("\n", "\r").Replace,
		"indented":           strings.NewReplacer("\n", " \t\n\u200b  ").Replace,
		"no-break spaces":    strings.NewReplacer(" ", "\u00a0").Replace,
		"spaces in strings":  strings.NewReplacer(`"`, ` " `, ":", " : ").Replace,
		"other spellings":    strings.NewReplacer("64MiB", "64 mib", `"8MiB"`, "8388608", "lean", "Lean", "60s", "1 m").Replace,
		"a Latin-1 comment":  func(s string) string { return "# caf\xe9\n" + s },
		"no final line feed": strings.TrimSpace,
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			for path, text := range snapshot(t, clean) {
				if text != "" {
					write(t, filepath.Join(dir, path), save(text))
				}
			}
			equal(t, load(dir), load(clean))
		})
	}
}

func TestAddressesAreResolved(t *testing.T) {
	dir := t.TempDir()
	must(Init(dir, InitOptions{Nodes: 4, BasePort: 9000, Hosts: []string{"10.0.0.1", " localhost", "::1", "cool_node4"}}))
	for i, want := range []string{"10.0.0.1:9010", "localhost:9020", "[::1]:9030", ":9040"} {
		equal(t, must(LoadNode(NodeDir(dir, i+1))).Listen.Peer, want)
	}

	path := filepath.Join(NodeDir(dir, 4), NodeFileName)
	file := must(ReadNodeFile(path))
	file.Listen.HTTP, file.Dial[2] = "127.0.0.1:9100", "relay:1"
	check(t, file.Save(path))
	node := must(LoadNode(NodeDir(dir, 4)))
	equal(t, node.Listen, Addresses{":9040", ":9041", "127.0.0.1:9100"})
	equal(t, node.Dial, map[int]string{1: "10.0.0.1:9010", 2: "relay:1", 3: "[::1]:9030"})

	overrides := &ClientFile{Dial: map[int]string{4: "127.0.0.1:19041"}}
	check(t, overrides.Save(filepath.Join(dir, ClientFileName)))
	equal(t, must(LoadClient(dir)).Dial, map[int]string{1: "10.0.0.1:9011", 2: "localhost:9021", 3: "[::1]:9031", 4: "127.0.0.1:19041"})

	write(t, filepath.Join(dir, ClientFileName), "version = 1\n[dial]\n5 = 'a:1'")
	_, err := LoadClient(dir)
	wantError(t, err, "client.toml:3: dial.5: there is no node 5")
}

func TestNodeKeyMustMatchTheCluster(t *testing.T) {
	dir := t.TempDir()
	must(Init(dir, InitOptions{Nodes: 2}))
	files := snapshot(t, dir)
	for source, want := range map[string]string{"node2/node.key": "the key of node 2", "client.key": "of one cluster"} {
		write(t, filepath.Join(dir, "node1", NodeKeyName), files[source])
		_, err := LoadNode(NodeDir(dir, 1))
		wantError(t, err, "node.toml:6: id: ", want)
	}
}

func TestMissingFilesGiveTheRemedy(t *testing.T) {
	dir := t.TempDir()
	must(Init(dir, InitOptions{Nodes: 2}))
	check(t, os.Remove(filepath.Join(dir, ClientKeyName)))
	check(t, os.Remove(filepath.Join(dir, "node1", NodeKeyName)))
	check(t, os.Rename(filepath.Join(dir, "node2", NodeFileName), filepath.Join(dir, "node2", "node.toml.txt")))
	second := func(_ any, err error) error { return err }
	for want, err := range map[string]error{
		"absent does not exist; create a cluster with `coolctl init`": second(LoadClient(filepath.Join(dir, "absent"))),
		"`coolctl keygen`":           second(LoadClient(dir)),
		"such as " + NodeDir(dir, 1): second(LoadNode(dir)),
		"restore it":                 second(LoadNode(NodeDir(dir, 1))),
		"rename node.toml.txt":       second(LoadNode(NodeDir(dir, 2))),
	} {
		wantError(t, err, want)
		equal(t, errors.Is(err, fs.ErrNotExist), true)
	}
}

func TestSaveReplacesOnlyWithAValidCluster(t *testing.T) {
	dir := t.TempDir()
	cluster, path := must(Init(dir, InitOptions{Nodes: 4})), filepath.Join(dir, ClusterFileName)
	cluster.Limits.InstanceBytes = 100<<20 + 1
	check(t, cluster.Save(path))
	equal(t, must(ReadCluster(path)), cluster)
	before := snapshot(t, dir)
	cluster.Faults = 2
	wantError(t, cluster.Save(path), "3t+1")
	equal(t, snapshot(t, dir), before)
}
