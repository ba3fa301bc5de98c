package sequencer

import (
	"bytes"
	"testing"
)

func TestANoticeBeginsAsInTheReleaseWithoutRetention(t *testing.T) {
	released := []byte{1, 9, 8, 70, 3, 1, 7}
	want := Notice{Position: Position{Opened: 9, Ordered: 8, Index: 70, Checkpoint: 3}, Excluded: true, Heard: 7}
	if got, err := decodeNotice(released); err != nil || got != want {
		t.Errorf("the release's notice gives %+v and %v", got, err)
	}
	want.Deleted, want.Fetching, want.Seeks, want.Offers, want.Asks = 5, 4, 2, 6, true
	data := want.Message().Payload.Bytes()
	if got, err := decodeNotice(data); err != nil || got != want || !bytes.HasPrefix(data, released) {
		t.Errorf("%v gives %+v and %v", data, got, err)
	}
	if _, err := decodeNotice(data[:len(data)-1]); err == nil {
		t.Error("a notice that is cut among its later fields is taken")
	}
}
