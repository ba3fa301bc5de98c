//go:build !linux

package store

import "github.com/cockroachdb/pebble/v2/vfs"

func dropCache(vfs.File) {}

func bypassCache(vfs.File, bool) bool { return false }
