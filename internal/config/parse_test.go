package config

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/identity"
)

func sampleKey(i byte) identity.PublicKey { return identity.PublicKey(bytes.Repeat([]byte{i}, 32)) }

// parseAny parses text as the file called name.
func parseAny(name, text string) (file interface{ render() []byte }, err error) {
	switch text = textfile.Decode([]byte(text)); name {
	case ClusterFileName:
		file, err = parseCluster(name, text)
	case NodeFileName:
		file, _, err = parseNodeFile(name, text)
	default:
		file, _, err = parseClientFile(name, text)
	}
	return file, err
}

func TestVersion1Samples(t *testing.T) {
	equal(t, must(ReadCluster(filepath.Join("testdata", "v1", ClusterFileName))), &Cluster{
		ID: "sample", Faults: 1, Profile: coolcore.Paper,
		RoundTimeout: 250 * time.Millisecond, InputWait: 90 * time.Second, MinBandwidth: 2 << 20, Log: Log{}.WithDefaults(),
		Limits: Limits{32 << 20, 100, 96 << 20, 80 << 20, 48 << 20, 200, 30, 40},
		Nodes: []Node{
			{1, "127.0.0.1:7410", "127.0.0.1:7411", "127.0.0.1:7412", sampleKey(1)},
			{2, "localhost:7420", "localhost:7421", "localhost:7422", sampleKey(2)},
			{3, "[::1]:7430", "[::1]:7431", "[::1]:7432", sampleKey(3)},
			{4, "node4.example.org:7440", "node4.example.org:7441", "node4.example.org:7442", sampleKey(4)},
		},
	})
	equal(t, must(ReadNodeFile(filepath.Join("testdata", "v1", NodeFileName))), &NodeFile{
		ID: 1, Clients: []identity.PublicKey{sampleKey(5), sampleKey(6)},
		Listen: Addresses{":7000", "0.0.0.0:7001", "127.0.0.1:9100"},
		Dial:   map[int]string{2: "relay.example.org:7420"},
	})
	client, _, err := readClientFile(filepath.Join("testdata", "v1", ClientFileName))
	check(t, err)
	equal(t, client, &ClientFile{Dial: map[int]string{4: "127.0.0.1:17441"}})
}

func TestOmittedKeysHaveTheirDefaults(t *testing.T) {
	required, rest, _ := strings.Cut(sample(ClusterFileName), "profile")
	_, nodes, _ := strings.Cut(rest, "[[node]]")
	c := must(parseCluster("", required+"[[node]]"+nodes))
	c.Nodes = nil
	equal(t, c, &Cluster{
		ID: "sample", Faults: 1, Profile: coolcore.Lean,
		RoundTimeout: 500 * time.Millisecond, InputWait: time.Minute, MinBandwidth: 8 << 20, Log: Log{}.WithDefaults(),
		Limits: Limits{64 << 20, 4096, 128 << 20, 128 << 20, 64 << 20, 1024, 256, 200},
	})
}

func TestBudgetsFollowAnEditedMaxValue(t *testing.T) {
	text := must(NewCluster(InitOptions{}, []identity.PublicKey{sampleKey(1)})).render()
	c := must(parseCluster("", strings.Replace(string(text), `max_value = "64MiB"`, `max_value = "256MiB"`, 1)))
	equal(t, c.Limits, Limits{256 << 20, 4096, 512 << 20, 512 << 20, 256 << 20, 1024, 256, 200})
}

func TestNodesMayBeListedInAnyOrder(t *testing.T) {
	parts := strings.Split(sample(ClusterFileName), "[[node]]")
	parts[1], parts[4] = parts[4], parts[1]
	equal(t, must(parseCluster("", strings.Join(parts, "[[node]]"))), must(parseCluster("", sample(ClusterFileName))))
}

func TestMistakesNameFileLineAndKey(t *testing.T) {
	type mistake struct {
		line              int
		text, key, advice string
	}
	for name, mistakes := range map[string][]mistake{
		ClusterFileName: {
			{2, "version = 2\nnovelty = 1", "version", "upgrade"},
			{2, "version = 0", "version", "version = 1"},
			{2, "versin = 1", "versin", `did you mean "version"?`},
			{3, `id = ""`, "id", "1 to 64"},
			{4, "faults = 2", "faults", "t is 2 and n is 4"},
			{4, "faults = 9223372036854775807", "faults", ""},
			{4, "faults = -1", "faults", "negative"},
			{4, "faults = true", "faults", "whole number"},
			{4, "Faults = 1", "Faults", `did you mean "faults"?`},
			{5, "faults = 1", "faults", "keep only one"},
			{5, `profile = "leen"`, "profile", `did you mean "lean"?`},
			{5, `profile = ""`, "profile", "lean, wide, paper"},
			{5, `profile = “lean”`, "profile", "curly"},
			{6, "round_timeout = 500", "round_timeout", "no unit"},
			{6, `round_timeout = "0s"`, "round_timeout", "out of range"},
			{6, `round-timeout = "1s"`, "round-timeout", `did you mean "round_timeout"?`},
			{7, `max_value = "1MiB"`, "max_value", "under [limits]"},
			{8, `min_bandwidth = "100Mb"`, "min_bandwidth", "bits or bytes"},
			{8, `application = "my app"`, "application", "1 to 64"},
			{8, `checkpoint_size = "0B"`, "checkpoint_size", "too small"},
			{8, `dedupe_window = 2000000`, "dedupe_window", "1 to 1048576"},
			{11, `dedupe_window = 16`, "limits.dedupe_window", "at the top of cluster.toml"},
			{10, "[limit]", "limit", `did you mean "limits"?`},
			{11, `max_value = "64M"`, "limits.max_value", "64MiB"},
			{11, `max_value = "1,5MiB"`, "limits.max_value", "ambiguous"},
			{11, `max_value = 64MiB`, "max_value", `"64MiB"`},
			{11, `max_value = "2GiB"`, "limits.max_value", "1GiB"},
			{11, "max_value = 0", "limits.max_value", "out of range"},
			{12, "instances = 1.000", "limits.instances", "whole"},
			{12, "instances = 0", "limits.instances", "at least 1"},
			{13, `instance_bytes = "1MiB"`, "limits.instance_bytes", "max_value is 32MiB"},
			{28, "id = 1", "node[2].id", "two nodes"},
			{28, "id = 5", "node[2].id", "1 to 4"},
			{29, `peer = "localhost:7411"`, "node[2].peer", "the client address of node 1"},
			{29, `peer = "0.0.0.0:7420"`, "node[2].peer", "[listen]"},
			{29, `peer = "node2"`, "node[2].peer", "HOST:PORT"},
			{29, `peer = "node2:74 20"`, "node[2].peer", "port"},
			{29, `peer = "10.0.0.256:7420"`, "node[2].peer", "neither"},
			{31, `http = "http://node2:7422"`, "node[2].http", "HOST:PORT"},
			{32, fmt.Sprintf("key = %q", sampleKey(1)), "node[2].key", "node 1 has the same"},
			{32, `key = "ed25519:AQID"`, "node[2].key", "copy it again"},
			{47, `input_wait = "1s"`, "node[4].input_wait", "at the top"},
		},
		NodeFileName: {
			{2, "id = 0", "id", "from 1"},
			{5, `"ssh-ed25519 AAAA",`, "clients[2]", "not a public key"},
			{9, `pear = ":1"`, "listen.pear", `did you mean "peer"?`},
			{9, `peer = ""`, "listen.peer", "empty"},
			{11, `http = "127.0.0.1:7000"`, "listen.http", "peer service"},
			{14, `1 = "a:1"`, "dial.1", "itself"},
			{14, `node2 = "a:1"`, "dial.node2", "not a node's id"},
		},
		ClientFileName: {
			{1, "version = 3", "version", "upgrade"},
			{4, "4 = 7441", "dial.4", "HOST:PORT"},
		},
	} {
		for _, m := range mistakes {
			lines := strings.Split(sample(name), "\n")
			lines[m.line-1] = m.text
			_, err := parseAny(name, strings.Join(lines, "\r\n"))
			wantError(t, err, fmt.Sprintf("%s:%d: %s: ", name, m.line, m.key), m.advice)
		}
	}
}

func TestFilesThatAreNotSettings(t *testing.T) {
	for text, want := range map[string]string{
		"\xef\xbb\xbf\r\n":          "client.toml: the file has no settings",
		"```toml\nversion = 1\n```": "client.toml:1: a Markdown fence",
		"version\xa0= 1":            "client.toml:1: the line has bytes that are not text",
	} {
		_, err := parseAny(ClientFileName, text)
		wantError(t, err, want)
	}
}

func TestMissingKeys(t *testing.T) {
	for line, want := range map[string]string{
		"version = 1\n":           "cluster.toml: version: missing",
		"faults = 1\n":            "cluster.toml: faults: missing",
		`peer = "localhost:7420"`: "cluster.toml:27: node[2].peer: missing",
	} {
		_, err := parseAny(ClusterFileName, strings.Replace(sample(ClusterFileName), line, "", 1))
		wantError(t, err, want)
	}
}

// FuzzParse checks that no input panics, that each error names its file, and
// that whatever is accepted is written back with the same meaning.
func FuzzParse(f *testing.F) {
	names := []string{ClusterFileName, NodeFileName, ClientFileName}
	for _, name := range names {
		f.Add(sample(name))
	}
	f.Add("1.5 mib")
	f.Add("1m 30s")
	f.Add("version = 1\nnode = [{id = 1}, []]\nlimits.instances = 1")
	f.Fuzz(func(t *testing.T, text string) {
		for _, name := range names {
			file, err := parseAny(name, text)
			if err != nil {
				wantError(t, err, name+":")
				continue
			}
			equal(t, must(parseAny(name, string(file.render()))), file)
		}
		if size, err := ParseSize(text); err == nil {
			equal(t, must(ParseSize(FormatSize(size))), size)
		}
		if d, err := ParseDuration(text); err == nil {
			equal(t, must(ParseDuration(formatDuration(d))), d)
		}
		if key, err := identity.ParsePublicKey(text); err == nil {
			equal(t, must(identity.ParsePublicKey(key.String())), key)
		}
	})
}
