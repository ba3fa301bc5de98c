package store

import "github.com/cockroachdb/pebble/v2/vfs"

// What pebble says a file is for.
const (
	walCategory        vfs.DiskWriteCategory = "pebble-wal"
	compactionCategory vfs.DiskWriteCategory = "pebble-compaction"
)

var zeros [256 << 10]byte

// paddedLog is a write-ahead log that is filled with zeros ahead of its end. A sync
// that does not grow the file need not write its metadata, which halves the work.
// Pebble reads the zeros as it reads the old contents of a log that it has reused.
type paddedLog struct {
	vfs.File
	written, size int64
}

func padded(file vfs.File) vfs.File {
	info, err := file.Stat()
	if err != nil {
		return file // only slower
	}
	return &paddedLog{File: file, size: info.Size()}
}

// Preallocate does nothing. The zeros do better, and pebble would take 4 MiB of a disk that may be full.
func (*paddedLog) Preallocate(int64, int64) error { return nil }

func (f *paddedLog) Write(p []byte) (int, error) {
	n, err := f.File.Write(p)
	if f.written += int64(n); err == nil && f.written > f.size {
		f.size = f.written + int64(len(zeros))
		_, err = f.WriteAt(zeros[:], f.written)
	}
	return n, err
}
