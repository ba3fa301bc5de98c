package version

import (
	"runtime/debug"
	"testing"
)

func TestChoose(t *testing.T) {
	own := func(version string) *debug.BuildInfo {
		return &debug.BuildInfo{Main: debug.Module{Path: module, Version: version}}
	}
	embedded := func(replace *debug.Module) *debug.BuildInfo {
		return &debug.BuildInfo{
			Main: debug.Module{Path: "example.org/app", Version: "v9.0.0"},
			Deps: []*debug.Module{{Path: module, Version: "v1.1.0", Replace: replace}},
		}
	}
	for _, tc := range []struct {
		name, stamped string
		info          *debug.BuildInfo
		want          string
	}{
		{"stamped", "v2.0.0", own("v1.0.0"), "v2.0.0"},
		{"installed", "", own("v1.0.0"), "v1.0.0"},
		{"unversioned", "", own("(devel)"), "devel"},
		{"no build info", "", nil, "devel"},
		{"embedded", "", embedded(nil), "v1.1.0"},
		{"replaced by a folder", "", embedded(&debug.Module{Path: "../cool"}), "devel"},
	} {
		if got := choose(tc.stamped, tc.info); got != tc.want {
			t.Errorf("%s: got %q, want %q", tc.name, got, tc.want)
		}
	}
}
