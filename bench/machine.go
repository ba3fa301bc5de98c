package main

import (
	"context"
	"fmt"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/prometheus/procfs"

	"github.com/cool-bft/cool/test/clustertest"
)

// describeSetting names the hardware and the programs. It leaves out what it
// cannot find.
func (b *bench) describeSetting(ctx context.Context) string {
	parts := []string{fmt.Sprintf("%d cores", runtime.NumCPU())}
	load := ""
	if fs, err := procfs.NewDefaultFS(); err == nil {
		if cpus, err := fs.CPUInfo(); err == nil && len(cpus) > 0 && cpus[0].ModelName != "" {
			parts[0] += " of " + cpus[0].ModelName
		}
		if memory, err := fs.Meminfo(); err == nil && memory.MemTotalBytes != nil {
			parts = append(parts, fmt.Sprintf("%.0f GiB of memory", float64(*memory.MemTotalBytes)/(1<<30)))
		}
		if average, err := fs.LoadAvg(); err == nil {
			load = fmt.Sprintf(" The load average was %.1f at the start.", average.Load1)
		}
	}
	if kind := fileSystem(b.dir); kind != "" {
		parts = append(parts, "data on "+kind)
	}
	parts = append(parts, runtime.GOOS+"/"+runtime.GOARCH, runtime.Version())
	for _, program := range []struct{ prefix, path, argument string }{
		{"", b.coold, "--version"}, {"", b.etcd, "--version"}, {"CometBFT ", b.cometBFT, "version"},
	} {
		if out, err := command(ctx, program.path, program.argument).Output(); err == nil {
			first, _, _ := strings.Cut(string(out), "\n")
			parts = append(parts, program.prefix+strings.NewReplacer("Version: ", "", "version ", "").Replace(first))
		}
	}
	return fmt.Sprintf("%s. Every server has GOMAXPROCS=%d.%s%s",
		strings.Join(parts, ", "), b.procs, load, pick(b, "", " This is a quick run."))
}

// fileSystem returns the type of the innermost mount that holds dir.
func fileSystem(dir string) (kind string) {
	dir, _ = filepath.Abs(dir)
	dir, _ = filepath.EvalSymlinks(dir)
	mounts, _ := procfs.GetMounts() // without them there is no answer
	longest := 0
	for _, mount := range mounts {
		point := strings.TrimSuffix(mount.MountPoint, "/") + "/"
		if strings.HasPrefix(dir, point) && len(point) >= longest {
			kind, longest = mount.FSType, len(point)
		}
	}
	return kind
}

// address returns one of a server's ten ports, laid out as coolctl init does.
func (b *bench) address(server, offset int) string {
	return clustertest.Address(b.basePort + 10*server + offset)
}
