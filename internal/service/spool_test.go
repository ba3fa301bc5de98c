package service

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sync/semaphore"

	"github.com/cool-bft/cool/internal/rpc"
	"github.com/cool-bft/cool/internal/store"
)

func TestAFullSpoolRefusesTheUploadThatIsFurthestFromItsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, value := newSpool(t.TempDir(), 1500), bytes.Repeat([]byte("0123456789"), 100)
		trickle, steady := newGathering(s, make([]byte, 990), 1000), newGathering(s, nil, 1000)
		trickle.moveToFile()
		steady.moveToFile()
		for at := 0; at < len(value); at += 100 {
			time.Sleep(time.Second)
			if err := steady.add(rpc.Lend(nil, value[at:at+100])); err != nil {
				t.Fatal(err)
			}
		}
		if err := trickle.add(rpc.Lend(nil, []byte{0})); !errors.Is(err, errSpoolFull) {
			t.Errorf("the trickle got %v", err)
		}
		trickle.close()
		if got, err := steady.take(); err != nil || !bytes.Equal(got, value) {
			t.Errorf("got %q and %v", got, err)
		}
		if files, err := os.ReadDir(s.dir); err != nil || len(files) > 0 || s.used != 0 {
			t.Errorf("%v and %d bytes are left (error %v)", files, s.used, err)
		}
	})
}

type freeSpace struct {
	vfs.FS
	bytes uint64
}

func (f freeSpace) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: f.bytes, TotalBytes: 1 << 40}, nil
}

func TestSlowTransfersLeaveTheDatabaseItsRoom(t *testing.T) {
	s := newSpool(t.TempDir(), 100)
	s.disk = freeSpace{bytes: store.SpareBytes + 4}
	g := newGathering(s, []byte("value"), 5)
	g.moveToFile()
	if _, err := g.take(); err == nil || !strings.Contains(err.Error(), "no space") {
		t.Errorf("the upload got %v", err)
	}
	if newRemainder([]byte("value")).moveToFile(s, semaphore.NewWeighted(100)) {
		t.Error("a download has gone to a file")
	}
}

func TestADamagedDownloadNeverEnds(t *testing.T) {
	r := newRemainder([]byte("value"))
	defer r.close()
	if !r.moveToFile(newSpool(t.TempDir(), 100), semaphore.NewWeighted(100)) {
		t.Fatal("it stays in memory")
	}
	if _, err := r.file.WriteAt([]byte("w"), 0); err != nil {
		t.Fatal(err)
	}
	if chunk, err := r.next(); err == nil {
		t.Errorf("got %q", chunk.ReadOnlyData())
	}
}

func TestADamagedUploadIsNeverTaken(t *testing.T) {
	g := newGathering(newSpool(t.TempDir(), 100), []byte("value"), 5)
	g.moveToFile()
	if _, err := g.file.WriteAt([]byte("w"), 0); err != nil {
		t.Fatal(err)
	}
	if got, err := g.take(); err == nil {
		t.Errorf("got %q", got)
	}
}
