package config

import "cmp"

// The default of Limits.MaxValue, and the most it may be.
const (
	DefaultMaxValue = 64 << 20
	MaxValueCeiling = 1 << 30
)

// Limits bound what peers and clients can make a node hold.
type Limits struct {
	MaxValue         int // bytes of one value
	Instances        int // instances in flight
	InstanceBytes    int // bytes of the values in flight
	PeerQueueBytes   int // bytes buffered for one peer
	UnsolicitedBytes int // bytes kept for one sender
	ClientStreams    int // open client calls
	Broadcasts       int // unfinished broadcasts of one leader
	BroadcastRate    int // broadcasts a second of one leader
}

var limitKeys = []string{
	"max_value", "instances", "instance_bytes", "peer_queue_bytes",
	"unsolicited_bytes", "client_streams", "broadcasts", "broadcast_rate",
}

// WithDefaults returns l with the default in each field that is zero.
func (l Limits) WithDefaults() Limits {
	l.MaxValue = cmp.Or(l.MaxValue, DefaultMaxValue)
	l.Instances = cmp.Or(l.Instances, 4096)
	l.InstanceBytes = cmp.Or(l.InstanceBytes, max(128<<20, 2*l.MaxValue))
	l.PeerQueueBytes = cmp.Or(l.PeerQueueBytes, max(128<<20, 2*l.MaxValue))
	l.UnsolicitedBytes = cmp.Or(l.UnsolicitedBytes, max(64<<20, l.MaxValue))
	l.ClientStreams = cmp.Or(l.ClientStreams, 1024)
	l.Broadcasts = cmp.Or(l.Broadcasts, 256)
	l.BroadcastRate = cmp.Or(l.BroadcastRate, 200)
	return l
}

// limits keeps a written 0, so that it is refused and not taken as the default.
func (t table) limits() Limits {
	t.allow(limitKeys...)
	maxValue := t.size("max_value", DefaultMaxValue)
	defaults := Limits{MaxValue: maxValue}.WithDefaults()
	return Limits{
		MaxValue:         maxValue,
		Instances:        t.integer("instances", defaults.Instances),
		InstanceBytes:    t.size("instance_bytes", defaults.InstanceBytes),
		PeerQueueBytes:   t.size("peer_queue_bytes", defaults.PeerQueueBytes),
		UnsolicitedBytes: t.size("unsolicited_bytes", defaults.UnsolicitedBytes),
		ClientStreams:    t.integer("client_streams", defaults.ClientStreams),
		Broadcasts:       t.integer("broadcasts", defaults.Broadcasts),
		BroadcastRate:    t.integer("broadcast_rate", defaults.BroadcastRate),
	}
}

func (l Limits) validate() error {
	if l.MaxValue < 1 || l.MaxValue > MaxValueCeiling {
		return keyErrorf("limits.max_value", "%s is out of range; use 1B to %s", FormatSize(l.MaxValue), FormatSize(MaxValueCeiling))
	}
	count := func(key string, n int) error {
		if n < 1 {
			return keyErrorf("limits."+key, "%d is too small; use at least 1", n)
		}
		return nil
	}
	budget := func(key string, n int) error {
		if n < l.MaxValue {
			return keyErrorf("limits."+key, "%s cannot hold one value, as max_value is %s; raise it, or leave it out", FormatSize(n), FormatSize(l.MaxValue))
		}
		return nil
	}
	return cmp.Or(
		count("instances", l.Instances),
		budget("instance_bytes", l.InstanceBytes),
		budget("peer_queue_bytes", l.PeerQueueBytes),
		budget("unsolicited_bytes", l.UnsolicitedBytes),
		count("client_streams", l.ClientStreams),
		count("broadcasts", l.Broadcasts),
		count("broadcast_rate", l.BroadcastRate),
	)
}
