// Package version names the release that a program was built from.
package version

import "runtime/debug"

// release is set by the linker:
//
//	-ldflags "-X github.com/cool-bft/cool/internal/version.release=v1.2.3"
var release string

const module = "github.com/cool-bft/cool"

// String returns the release: the one stamped by the linker, else the one
// that the Go toolchain recorded, else "devel".
func String() string {
	info, _ := debug.ReadBuildInfo()
	return choose(release, info)
}

func choose(stamped string, info *debug.BuildInfo) string {
	if stamped != "" {
		return stamped
	}
	if info == nil {
		return "devel"
	}
	// In a program that embeds a node, the main module is somebody else's.
	for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
		if m.Path != module {
			continue
		}
		if m.Replace != nil {
			m = m.Replace
		}
		if m.Version != "" && m.Version != "(devel)" {
			return m.Version
		}
	}
	return "devel"
}
