package config

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cool-bft/cool/internal/config/tomledit"
	"github.com/cool-bft/cool/internal/identity"
)

func keyNumber(n int) identity.PublicKey { return identity.PublicKey{byte(n), 1} }

// withKeys spells out the keys K1 to K9.
func withKeys(text string) string {
	for n := 1; n <= 9; n++ {
		text = strings.ReplaceAll(text, fmt.Sprintf(`K%d`, n), keyNumber(n).String())
	}
	return text
}

func TestRewriteTouchesOnlyTheKeysThatChange(t *testing.T) {
	const head = "version = 1\nid = 1\n"
	for name, c := range map[string]struct {
		before           string
		clients, readers []int
		after            string
	}{
		"lines":            {"clients = [\n  \"K1\", # Ann\n  # away\n  \"K2\", # Bob\n]\n", []int{1, 3}, nil, "clients = [\n  \"K1\", # Ann\n  # away\n  \"K3\",\n]\n"},
		"no last comma":    {"clients = [\n  'K1' # a, b]\n]\n", []int{1, 2}, nil, "clients = [\n  'K1', # a, b]\n  \"K2\",\n]\n"},
		"one line":         {"clients = [\"K1\",\"K2\",\"K3\"] # ours\n", []int{1, 3}, nil, "clients = [\"K1\",\"K3\"] # ours\n"},
		"listed twice":     {"clients = [\n\"K1\",\n\"K2\",\n\"K1\"\n]\n", []int{2}, nil, "clients = [\n\"K2\",\n]\n"},
		"empty":            {"clients = []\n", []int{1}, nil, "clients = [\n  \"K1\",\n]\n"},
		"emptied":          {"clients = [\"K1\"]\n", nil, nil, "clients = []\n"},
		"no list":          {"clients = [\"K1\"]\n\n[dial]\n", []int{1}, []int{2}, "clients = [\"K1\"]\nreaders = [\n  \"K2\",\n]\n\n[dial]\n"},
		"no last line end": {"clients = [\"K1\"]", []int{1}, []int{2}, "clients = [\"K1\"]\nreaders = [\n  \"K2\",\n]\n"},
		"Windows":          {"clients = [\r\n\t\"K1\",\r\n]\r\n", []int{1, 2}, nil, "clients = [\r\n\t\"K1\",\r\n  \"K2\",\r\n]\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			want := &NodeFile{ID: 1}
			for _, n := range c.clients {
				want.Clients = append(want.Clients, keyNumber(n))
			}
			for _, n := range c.readers {
				want.Readers = append(want.Readers, keyNumber(n))
			}
			equal(t, string(must(Rewrite("node.toml", []byte(withKeys(head+c.before)), want))), withKeys(head+c.after))
		})
	}
}

func TestASettingThatIsSetAndUnsetLeavesTheFileAsItWas(t *testing.T) {
	for _, before := range []string{sample(ClusterFileName), string(clusterOf(t, 4, 1).render())} {
		cluster := must(parseCluster("", before))
		changed := must(cluster.With([]Setting{{"retain_age", "7d"}, {"dedupe_window", "99"}}))
		changed = must(changed.WithNode(must(changed.NewLearner(5, keyNumber(1), []Setting{{"host", "e.example"}}))))
		text := must(Rewrite("", []byte(before), changed))
		equal(t, must(Parse[*Cluster]("", text)).Checksum(), changed.Checksum())
		equal(t, string(must(Rewrite("", text, cluster))), before)
	}
}

// layouts returns one cluster's file as people might write it. Each has the comments "mine" and "mine too".
func layouts(c *Cluster) map[string]string {
	plain := strings.Replace(string(c.render()), "\n[limits]", "\n# mine\n[limits] # mine too", 1)
	inline := fmt.Sprintf("# mine\nversion = 1\nid = %q\nfaults = 1\nlimits.instances = 4096\nnode = [ # mine too\n", c.ID)
	for _, n := range slices.Backward(c.Nodes) {
		inline += fmt.Sprintf("{id = %d, peer = %q, client = %q, http = %q, key = %q},\n", n.ID, n.Peer, n.Client, n.HTTP, n.Key)
	}
	return map[string]string{
		"plain": plain, "Windows": "\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n"), "quoted": strings.ReplaceAll("\n"+plain, "\n", "\n> "),
		"indented":           strings.ReplaceAll(plain, "\n", "\n\t"),
		"defaults spelt out": strings.NewReplacer("# instance_bytes", "instance_bytes", "# checkpoint_size", "checkpoint_size", "faults = 1", "faults = 1\nmembers = 4").Replace(plain),
		"inline":             inline + "]\n",
	}
}

func TestEditsGiveOneChecksumInEveryLayoutAndKeepComments(t *testing.T) {
	first := clusterOf(t, 4, 1)
	settings := [][]string{{"max_value", "", "1GiB", "1MiB"}, {"instance_bytes", "", "2GiB"}, {"round_timeout", "", "2s"}, {"retain_size", "", "1GB"}, {"instances", "", "7"}}
	for name, text := range layouts(first) {
		t.Run(name, func(t *testing.T) {
			random, want, data := rand.New(rand.NewPCG(1, 2)), first, []byte(text)
			for range 40 {
				switch id, s := 5+random.IntN(4), settings[random.IntN(len(settings))]; random.IntN(4) {
				case 0:
					want = must(want.WithNode(must(want.NewLearner(id, keyNumber(id), nil))))
				case 1:
					want = must(want.WithoutNode(id))
				default:
					want = must(want.With([]Setting{{s[0], s[1+random.IntN(len(s)-1)]}}))
				}
				data = must(Rewrite("", data, want))
				got := must(Parse[*Cluster]("", data))
				equal(t, got.Checksum(), want.Checksum())
				equal(t, got.Committee(), 4)
			}
			// Only a layout that cannot be patched is written anew, with its comments at the top.
			comments, inPlace := tomledit.Comments(string(data)), strings.Contains(string(data), "[limits] # mine too")
			if !slices.Contains(comments, "# mine") || !slices.Contains(comments, "# mine too") || inPlace == (name == "inline") {
				t.Errorf("the comments are lost or have moved:\n%s", data)
			}
		})
	}
}

func TestReadKeysTakesAKeyALineOrAFile(t *testing.T) {
	pair, dir := PublicKeys{keyNumber(1), keyNumber(2)}, t.TempDir()
	write(t, dir+"/line", "Here it is:\n> "+pair.Line()+"\n")
	write(t, dir+"/key", pair.Node.String()+"\r\n")
	equal(t, must(ReadKeys(pair.Line())), pair)
	equal(t, must(ReadKeys(dir+"/line")), pair)
	equal(t, must(ReadKeys(" "+pair.Node.String())), PublicKeys{pair.Node, pair.Node})
	equal(t, must(ReadKeys(dir+"/key")), PublicKeys{pair.Node, pair.Node})

	must(Keygen(dir))
	for argument, problem := range map[string]string{dir + "/" + ClientKeyName: "private key", "ed25519:short": "copy it again", dir + "/absent": "give a key that starts with"} {
		_, err := ReadKeys(argument)
		wantError(t, err, problem)
	}
}
