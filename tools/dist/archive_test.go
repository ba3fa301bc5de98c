package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"io"
	"io/fs"
	"strings"
	"testing"
)

var program = file{"coolctl", 0o755, []byte("program")}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestTarKeepsAProgramExecutable(t *testing.T) {
	packed := must(tarGzip("cool", []file{program}))
	archive := tar.NewReader(must(gzip.NewReader(bytes.NewReader(packed))))
	header := must(archive.Next())
	if data := must(io.ReadAll(archive)); header.Name != "cool/coolctl" || header.Mode != 0o755 || !bytes.Equal(data, program.data) {
		t.Errorf("got %s with mode %o and the bytes %q", header.Name, header.Mode, data)
	}
}

func TestZipHoldsItsFiles(t *testing.T) {
	packed := must(zipped("cool", []file{program}))
	archive := must(zip.NewReader(bytes.NewReader(packed), int64(len(packed))))
	if data := must(fs.ReadFile(archive, "cool/coolctl")); !bytes.Equal(data, program.data) {
		t.Errorf("got the bytes %q", data)
	}
}

func TestUnknownPlatformIsRefused(t *testing.T) {
	if err := release("v1", []string{"linux"}); err == nil || !strings.Contains(err.Error(), "linux/arm64") {
		t.Errorf("got %v, want an error that lists the platforms", err)
	}
}
