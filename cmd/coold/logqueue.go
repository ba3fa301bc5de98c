package main

import (
	"bytes"
	"io"
	"time"

	"github.com/cool-bft/cool/internal/metrics"
)

const (
	queuedLines = 4096
	// lastLinesWait is how long the last lines may take to be written at the exit.
	lastLinesWait = time.Second
)

// logQueue passes lines on in the background, and drops those that cannot be written.
// A node logs under its locks, so a reader that stands still would stop it.
type logQueue struct {
	lines chan queuedLine
}

type queuedLine struct {
	text    []byte
	written chan struct{} // if set, is closed once the lines before it are
}

func newLogQueue(out io.Writer) *logQueue {
	q := &logQueue{lines: make(chan queuedLine, queuedLines)}
	go func() {
		for line := range q.lines {
			if line.written != nil {
				close(line.written)
			} else if _, err := out.Write(line.text); err != nil {
				metrics.DroppedLogLines.Add(1)
			}
		}
	}()
	return q
}

// Write takes one line, and never blocks or fails.
func (q *logQueue) Write(line []byte) (int, error) {
	select {
	case q.lines <- queuedLine{text: bytes.Clone(line)}:
	default:
		metrics.DroppedLogLines.Add(1)
	}
	return len(line), nil
}

// flush waits until the lines so far are written, but no longer than limit.
func (q *logQueue) flush(limit time.Duration) {
	marker, deadline := queuedLine{written: make(chan struct{})}, time.After(limit)
	select {
	case q.lines <- marker:
	case <-deadline:
		return
	}
	select {
	case <-marker.written:
	case <-deadline:
	}
}
