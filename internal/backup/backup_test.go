package backup

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func written(t testing.TB, size int) (file, contents []byte, h Header) {
	t.Helper()
	contents = make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(contents)
	h = Header{Cluster: "c", Node: 2, Release: "v1", Taken: time.Unix(1_700_000_000, 0).UTC(), Outcomes: 3, LogIndex: 4, Contents: int64(size)}
	var out bytes.Buffer
	w, err := NewWriter(&out, h)
	if err != nil {
		t.Fatal(err)
	}
	for part := range slices.Chunk(contents, 100_000) {
		if _, err := w.Write(part); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Finish(); err != nil {
		t.Fatal(err)
	}
	return out.Bytes(), contents, h
}

func read(file []byte) (Header, []byte, error) {
	r, err := NewReader(bytes.NewReader(file))
	if err != nil {
		return Header{}, nil, err
	}
	contents, err := io.ReadAll(r)
	return r.Header, contents, err
}

func TestWhatIsWrittenIsRead(t *testing.T) {
	for _, size := range []int{0, 1, blockSize - 1, blockSize, blockSize + 1, 3 * blockSize} {
		file, contents, header := written(t, size)
		if h, got, err := read(file); err != nil || h != header || !bytes.Equal(got, contents) {
			t.Errorf("%d bytes are read as %d with the header %+v: %v", size, len(got), h, err)
		}
	}
}

func TestEveryCutAndEveryDamagedByteIsFound(t *testing.T) {
	file, contents, _ := written(t, 40)
	for at := range file {
		if _, _, err := read(file[:at]); !errors.Is(err, ErrCut) {
			t.Errorf("cut at %d: %v", at, err)
		}
		damaged := slices.Clone(file)
		damaged[at] ^= 1 << (at % 8)
		_, got, err := read(damaged)
		if err == nil || errors.Is(err, ErrNewer) || !bytes.HasPrefix(contents, got) {
			t.Errorf("damage at %d yields %q: %v", at, got, err)
		}
	}
	if _, _, err := read(append(file, 0)); !errors.Is(err, ErrDamaged) {
		t.Errorf("a byte after the end: %v", err)
	}
}

func TestBlocksOutOfOrderAreNotYielded(t *testing.T) {
	const stored, end = 4 + blockSize + 4, 4 + 32
	file, contents, _ := written(t, 3*blockSize)
	at := len(file) - end - 2*stored
	second, third := file[at:at+stored], file[at+stored:at+2*stored]
	for name, blocks := range map[string][]byte{"swapped": slices.Concat(third, second), "left out": third, "repeated": slices.Concat(second, second)} {
		_, got, err := read(slices.Concat(file[:at], blocks, file[len(file)-end:]))
		if !errors.Is(err, ErrDamaged) || !bytes.HasPrefix(contents, got) {
			t.Errorf("%s: %d bytes are yielded: %v", name, len(got), err)
		}
	}
}

func TestOtherFilesAreNamedForWhatTheyAre(t *testing.T) {
	newer := binary.BigEndian.AppendUint32([]byte(magic), Format+1)
	if _, _, err := read(binary.BigEndian.AppendUint32(newer, crc32.Checksum(newer, castagnoli))); !errors.Is(err, ErrNewer) {
		t.Errorf("a later format: %v", err)
	}
	if _, _, err := read([]byte("\x1f\x8b")); !errors.Is(err, ErrNotBackup) {
		t.Errorf("the start of a compressed file: %v", err)
	}
}

func TestContentsOfAnotherSizeGetNoEnd(t *testing.T) {
	var out bytes.Buffer
	w, _ := NewWriter(&out, Header{Node: 1, Contents: 2})
	_, _ = w.Write([]byte{1})
	if err := w.Finish(); err == nil {
		t.Error("the backup was finished")
	}
	if _, _, err := read(out.Bytes()); !errors.Is(err, ErrCut) {
		t.Error(err)
	}
}
