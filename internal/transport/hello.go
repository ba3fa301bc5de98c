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
		Features:          []coolv1.Feature{coolv1.Feature_FEATURE_FAST_PATH, coolv1.Feature_FEATURE_LOG, coolv1.Feature_FEATURE_RETENTION},
		Application:       cluster.Log.Application,
		MaxValue:          int64(cluster.Limits.MaxValue),
	}
	for _, member := range cluster.Nodes[:protocol.Members()] {
		hello.MemberKeys = append(hello.MemberKeys, member.Key[:])
	}
	return hello
}

// features is what a handshake offers beyond the first release.
type features struct{ fastPath, log, retention bool }

func featuresOf(hello *coolv1.Hello) features {
	offered := hello.GetFeatures()
	return features{
		fastPath:  slices.Contains(offered, coolv1.Feature_FEATURE_FAST_PATH),
		log:       slices.Contains(offered, coolv1.Feature_FEATURE_LOG),
		retention: slices.Contains(offered, coolv1.Feature_FEATURE_RETENTION),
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
	duration := func(nanos int64) string { return time.Duration(nanos).String() }
	return cmp.Or(
		differ("the cluster id", there.ClusterId, here.ClusterId, text),
		differ("t (faults)", int(there.Faults), int(here.Faults), strconv.Itoa),
		differ("profile", there.Profile, here.Profile, text),
		differ("the number of members", len(there.MemberKeys), len(here.MemberKeys), strconv.Itoa),
		compareKeys(there.MemberKeys, here.MemberKeys),
		differ("round_timeout", there.RoundTimeoutNanos, here.RoundTimeoutNanos, duration),
		differ("input_wait", there.InputWaitNanos, here.InputWaitNanos, duration),
		differ("min_bandwidth", there.MinBandwidth, here.MinBandwidth, config.FormatSize),
		differ("max_value", there.MaxValue, here.MaxValue, config.FormatSize),
		differ("application", application, here.Application, text),
	)
}

func differ[T comparable](field string, there, here T, show func(T) string) error {
	if there == here {
		return nil
	}
	return &mismatchError{field, show(there), show(here), sameFile}
}

func compareKeys(there, here [][]byte) error {
	show := func(key []byte) string {
		if len(key) != len(identity.PublicKey{}) {
			return fmt.Sprintf("%d bytes", len(key))
		}
		return identity.PublicKey(key).String()
	}
	for i := range min(len(there), len(here)) {
		if !bytes.Equal(there[i], here[i]) {
			return &mismatchError{fmt.Sprintf("the key of member %d", i+1), show(there[i]), show(here[i]), sameFile}
		}
	}
	return nil
}
