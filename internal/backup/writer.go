package backup

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
)

// Writer writes a backup. After an error it writes nothing more.
type Writer struct {
	to    io.Writer
	sums  sums
	block []byte // begins with room for its length
	left  int64  // of the contents
	err   error
}

// NewWriter begins a backup, whose contents are then to be written to it.
func NewWriter(to io.Writer, h Header) (*Writer, error) {
	header, err := json.Marshal(h)
	if err != nil {
		return nil, err
	}
	w := &Writer{to: to, sums: newSums(), block: make([]byte, 4, 4+blockSize+4), left: h.Contents}
	w.writeChecked(binary.BigEndian.AppendUint32([]byte(magic), Format))
	w.block = append(w.block, header...)
	w.endBlock()
	return w, w.err
}

func (w *Writer) Write(data []byte) (n int, err error) {
	for n < len(data) && w.err == nil {
		part := data[n:min(len(data), n+4+blockSize-len(w.block))]
		if w.block, n = append(w.block, part...), n+len(part); len(w.block) == 4+blockSize {
			w.endBlock()
		}
	}
	w.left -= int64(n)
	return n, w.err
}

// Finish writes the end, without which no reader accepts the backup.
func (w *Writer) Finish() error {
	if len(w.block) > 4 {
		w.endBlock()
	}
	if w.err == nil && w.left != 0 {
		w.err = fmt.Errorf("the backup's size differs from its header's by %d bytes; report this as a bug", w.left)
	}
	end := make([]byte, 4)
	w.sums.add(end)
	w.write(w.sums.digest.Sum(end))
	return w.err
}

func (w *Writer) endBlock() {
	binary.BigEndian.PutUint32(w.block, uint32(len(w.block)-4))
	w.writeChecked(w.block)
	w.block = w.block[:4]
}

func (w *Writer) writeChecked(data []byte) {
	w.sums.add(data)
	data = binary.BigEndian.AppendUint32(data, w.sums.check)
	w.sums.addUnchecked(data[len(data)-4:])
	w.write(data)
}

func (w *Writer) write(data []byte) {
	if w.err == nil {
		_, w.err = w.to.Write(data)
	}
}
