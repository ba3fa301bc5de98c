// The chaos test adds this file to cmd/coold, for a build of its own. That daemon's disk
// has the fault that the file "disk-fault" in the node's folder names.
package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

const faultPoll = 20 * time.Millisecond

var diskFault atomic.Value // a string

func init() {
	control := filepath.Join(os.Args[slices.Index(os.Args, "--dir")+1], "disk-fault")
	read := func() {
		text, _ := os.ReadFile(control) // no file, no fault
		diskFault.Store(string(text))
	}
	read()
	go func() {
		for range time.Tick(faultPoll) {
			read()
		}
	}()
	vfs.Default = errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(injectFault))
}

func injectFault(op errorfs.Op) error {
	for hangs(op) {
		time.Sleep(faultPoll)
	}
	writes := op.Kind == errorfs.OpFileWrite || op.Kind == errorfs.OpFileWriteAt
	large := strings.Contains(filepath.ToSlash(op.Path), "/data/values/")
	if fault := diskFault.Load(); writes && (fault == "full" || fault == "full for large values" && large) {
		return &fs.PathError{Op: "write", Path: op.Path, Err: syscall.ENOSPC}
	}
	return nil
}

func hangs(op errorfs.Op) bool {
	switch diskFault.Load() {
	case "syncs hang":
		return op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData
	case "writes hang":
		return op.Kind.ReadOrWrite() == errorfs.OpIsWrite
	case "reads hang":
		return op.Kind.ReadOrWrite() == errorfs.OpIsRead
	}
	return false
}
