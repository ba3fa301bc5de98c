package store

import (
	"bytes"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestALogGrowsSeldomAndKeepsItsBytes(t *testing.T) {
	disk := folder{fs: guardFS{FS: vfs.NewMem(), failure: new(failure), reserve: new(reserve), logBegun: func(string) {}}}
	file, err := disk.fs.Create("log", walCategory)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	var want []byte
	sizes := map[int64]bool{}
	for i := range 1000 {
		record := bytes.Repeat([]byte{byte(i) | 1}, 1000)
		want = append(want, record...)
		_, writeErr := file.Write(record)
		info, statErr := file.Stat()
		if err := firstError(writeErr, statErr); err != nil {
			t.Fatal(err)
		}
		sizes[info.Size()] = true
	}
	got, err := disk.readFile("log")
	if err != nil || !bytes.Equal(bytes.TrimRight(got, "\x00"), want) || len(sizes) != 4 {
		t.Errorf("the log had %d sizes, and ends with %d bytes for %d written; error: %v", len(sizes), len(got), len(want), err)
	}
}
