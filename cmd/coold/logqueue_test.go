package main

import (
	"bufio"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/metrics"
)

func TestLinesThatNobodyReadsAreDroppedAndCountedAndTheOthersKeepTheirOrder(t *testing.T) {
	reader, writer := io.Pipe()
	q, before := newLogQueue(writer), metrics.DroppedLogLines.Load()
	const lines = 2 * queuedLines
	for i := range lines {
		fmt.Fprintln(q, i)
	}
	q.flush(time.Millisecond)
	kept := lines - int(metrics.DroppedLogLines.Load()-before)
	if kept < queuedLines || kept > queuedLines+1 { // one may be in the writer's hands
		t.Fatalf("%d of %d lines were kept", kept, lines)
	}
	scanner := bufio.NewScanner(reader)
	for i := range kept {
		if scanner.Scan(); i < queuedLines && scanner.Text() != fmt.Sprint(i) {
			t.Fatalf("line %d is %q", i, scanner.Text())
		}
	}

	reader.Close()
	before = metrics.DroppedLogLines.Load()
	fmt.Fprintln(q, "after the reader has left")
	if q.flush(time.Hour); metrics.DroppedLogLines.Load() != before+1 {
		t.Error("a line that could not be written was not counted")
	}
}
