package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

const kib, mib = 1 << 10, 1 << 20

// An experiment adds one sample to each of its rows whenever it runs.
type experiment struct {
	name    string
	groups  []string // other names, which it shares
	repeats int      // few where it is slow and varies little
	run     func(context.Context, *bench) error
}

var experiments = []experiment{
	{"latency", []string{"etcd"}, 5, smallLatency.againstEtcd(atMost(1.3))},
	{"throughput", []string{"etcd"}, 5, smallThroughput.againstEtcd(atLeast(1.2))},
	{"large", []string{"etcd"}, 5, largeLatency.againstEtcd(atMost(0.6))},
	{"cometbft", nil, 3, againstCometBFT},
	{"delay", nil, 3, messageDelays},
	{"dead", []string{"faults"}, 4, deadMembers},
	{"slow", []string{"faults"}, 4, slowMember},
	{"wrong", []string{"faults"}, 3, wrongSymbols},
	{"wire-lean", []string{"wire"}, 2, lean.wireBytes},
	{"wire-wide", []string{"wire", "wide"}, 2, wide.wireBytes},
	{"encode", []string{"codec"}, 3, encoding},
	{"decode", []string{"codec"}, 5, decoding},
	{"memory-lean", []string{"memory"}, 2, lean.peakMemory},
	{"memory-wide", []string{"memory", "wide"}, 2, wide.peakMemory},
	{"scale", nil, 4, tenTimes},
	{"shaped-lean", []string{"shaped"}, 3, lean.shapedLinks},
	{"shaped-wide", []string{"shaped", "wide"}, 3, wide.shapedLinks},
	{"shaped-paper", []string{"shaped"}, 2, paper.shapedLinks},
	{"serve", nil, 5, throughServe},
	{"log-flight", []string{"log", "log-etcd"}, 3, logFlight.againstEtcd(atLeast(3))},
	{"log-throughput", []string{"log", "log-etcd"}, 3, logThroughput.againstEtcd(atLeast(1.2))},
	{"log-latency", []string{"log", "log-etcd"}, 3, logLatency.againstEtcd(atMost(3))},
	{"log-cometbft", []string{"log"}, 2, logAgainstCometBFT},
	{"log-faults", []string{"log"}, 2, logWithoutMember},
	{"log-sizes", []string{"log"}, 1, logOnMoreMembers},
	{"log-late", []string{"log"}, 1, logWithLateMember},
	{"log-beside", []string{"log"}, 2, logBesideNamed},
	{"log-growth", []string{"log"}, 1, logGrowth},
	{"retention", nil, 1, withRetention},
}

func (e experiment) isNamed(name string) bool {
	return name == e.name || slices.Contains(e.groups, name)
}

func experimentNames() string {
	var names, groups []string
	for _, e := range experiments {
		names, groups = append(names, e.name), append(groups, e.groups...)
	}
	slices.Sort(groups)
	return strings.Join(names, ", ") + "; or the groups " + strings.Join(slices.Compact(groups), ", ")
}

// choose returns the experiments in a list of names, or all if it is empty.
func choose(list string) ([]experiment, error) {
	names := strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' })
	for _, name := range names {
		if !slices.ContainsFunc(experiments, func(e experiment) bool { return e.isNamed(name) }) {
			return nil, fmt.Errorf("there is no row %q; choose from %s", name, experimentNames())
		}
	}
	return slices.DeleteFunc(slices.Clone(experiments), func(e experiment) bool {
		return len(names) > 0 && !slices.ContainsFunc(names, e.isNamed)
	}), nil
}
