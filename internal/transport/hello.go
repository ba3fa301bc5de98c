package transport

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// WireVersion changes when nodes of two releases can no longer work together.
const WireVersion = 1

const sameFile = "copy the same cluster.toml to every node"

// Hello returns the handshake of a node of cluster. Addresses, learners and
// local limits are left out, so that they can change one node at a time.
func Hello(cluster *config.Cluster, protocol *coolcore.Protocol) *coolv1.Hello {
	hello := &coolv1.Hello{
		WireVersion:       WireVersion,
		ClusterId:         cluster.ID,
		Faults:            uint32(cluster.Faults),
		Profile:           cluster.Profile.String(),
		RoundTimeoutNanos: int64(cluster.RoundTimeout),
		InputWaitNanos:    int64(cluster.InputWait),
		MinBandwidth:      cluster.MinBandwidth,
		Features: []coolv1.Feature{
			coolv1.Feature_FEATURE_FAST_PATH, coolv1.Feature_FEATURE_LOG, coolv1.Feature_FEATURE_RETENTION, coolv1.Feature_FEATURE_RELOAD,
		},
		Application: cluster.Log.Application,
		MaxValue:    int64(cluster.Limits.MaxValue),
	}
	for _, member := range cluster.Nodes[:protocol.Members()] {
		hello.MemberKeys = append(hello.MemberKeys, member.Key[:])
	}
	return hello
}

// features is what a handshake offers beyond the first release.
type features struct{ fastPath, log, retention, reload bool }

func featuresOf(hello *coolv1.Hello) features {
	offered := hello.GetFeatures()
	return features{
		fastPath:  slices.Contains(offered, coolv1.Feature_FEATURE_FAST_PATH),
		log:       slices.Contains(offered, coolv1.Feature_FEATURE_LOG),
		retention: slices.Contains(offered, coolv1.Feature_FEATURE_RETENTION),
		reload:    slices.Contains(offered, coolv1.Feature_FEATURE_RELOAD),
	}
}

// knows reports whether a peer with these features would not take a packet for a fault.
func (f features) knows(p *Packet) bool {
	return (f.fastPath || !p.Message.Kind.OfFastPath()) && (f.log || !p.ID.OfLog()) && (f.retention || p.Message.Kind != coolcore.KindExpired)
}

// mismatchError is a setting in which two nodes differ.
type mismatchError struct{ field, there, here, remedy string }

func (e *mismatchError) Error() string {
	return fmt.Sprintf("%s is %s there and %s here; %s", e.field, e.there, e.here, e.remedy)
}

// compareHellos returns the first difference as a *mismatchError.
func compareHellos(there, here *coolv1.Hello) error {
	if v := there.GetWireVersion(); v != here.WireVersion {
		return &mismatchError{"the wire version", fmt.Sprint(v), fmt.Sprint(here.WireVersion), "run the same release of coold on every node"}
	}
	text := func(s string) string { return quote(s, maxSettingText) }
	application := here.Application
	if featuresOf(there).log {
		application = there.Application
	}
	compareRest := compareChangeable
	if featuresOf(there).reload && featuresOf(here).reload {
		compareRest = compareMembers
	}
	return cmp.Or(
		differ("the cluster id", there.ClusterId, here.ClusterId, text),
		differ("t (faults)", int(there.Faults), int(here.Faults), strconv.Itoa),
		differ("profile", there.Profile, here.Profile, text),
		differ("the number of members", len(there.MemberKeys), len(here.MemberKeys), strconv.Itoa),
		differ("application", application, here.Application, text),
		compareRest(there, here),
	)
}

// compareChangeable is for a release that cannot reload, and so must be equal in everything.
func compareChangeable(there, here *coolv1.Hello) error {
	duration := func(nanos int64) string { return time.Duration(nanos).String() }
	return cmp.Or(
		cmp.Or(differentKeys(there.MemberKeys, here.MemberKeys)...),
		differ("round_timeout", there.RoundTimeoutNanos, here.RoundTimeoutNanos, duration),
		differ("input_wait", there.InputWaitNanos, here.InputWaitNanos, duration),
		differ("min_bandwidth", there.MinBandwidth, here.MinBandwidth, config.FormatSize),
		differ("max_value", there.MaxValue, here.MaxValue, config.FormatSize),
	)
}

// compareMembers allows for keys that are being replaced. Whoever holds the old or the new key
// of a member speaks for that member alone, and the two together are at worst one faulty member.
func compareMembers(there, here *coolv1.Hello) error {
	differences := differentKeys(there.MemberKeys, here.MemberKeys)
	if differences == nil {
		return nil
	}
	if most := max(int(here.Faults), 1); len(differences) > most {
		return fmt.Errorf("%d members' keys differ, and at most %d may: %w", len(differences), most, differences[0])
	}
	for i, key := range here.MemberKeys {
		for j, other := range there.MemberKeys {
			if i != j && bytes.Equal(key, other) {
				return &mismatchError{"the member with key " + showKey(key), strconv.Itoa(j + 1), strconv.Itoa(i + 1), "one key must not count twice; " + sameFile}
			}
		}
	}
	return nil
}

func differ[T comparable](field string, there, here T, show func(T) string) error {
	if there == here {
		return nil
	}
	return &mismatchError{field, show(there), show(here), sameFile}
}

// differentKeys returns an error for each member whose key differs.
func differentKeys(there, here [][]byte) (differences []error) {
	for i := range min(len(there), len(here)) {
		if !bytes.Equal(there[i], here[i]) {
			differences = append(differences, &mismatchError{fmt.Sprintf("the key of member %d", i+1), showKey(there[i]), showKey(here[i]), sameFile})
		}
	}
	return differences
}

func showKey(key []byte) string {
	if len(key) != len(identity.PublicKey{}) {
		return fmt.Sprintf("%d bytes", len(key))
	}
	return identity.PublicKey(key).String()
}

// judge compares the hello of the holder of the link's key with this node's.
func (l *link) judge(there, here *coolv1.Hello) error {
	if err := compareHellos(there, here); err != nil || there.Node == 0 {
		return err
	}
	return differ("the id of the node with key "+l.key.String(), int(there.Node), l.id, strconv.Itoa)
}
