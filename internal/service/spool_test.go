package service

import (
	"bytes"
	"errors"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cool-bft/cool/internal/rpc"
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
