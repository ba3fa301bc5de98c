//go:build unix

package chaos

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"
)

// Porcupine's memory grows with the square of a key's operations, and its time can double
// with each that stays open. So the clients move on to new keys before either is too many.
const (
	keysInUse         = 3
	operationsPerKeys = 1500
	openPerKeys       = 6
)

// command is a get, or an entry as examples/kv documents it.
type command struct {
	Op    string `json:"op"`
	Key   string `json:"key"`
	Old   string `json:"old,omitempty"`
	Value string `json:"value"` // no two writes have the same

	padding int // spaces at the end, which make the entry large and leave the state small
}

func (c command) entry() []byte {
	data, _ := json.Marshal(c) // strings cannot fail
	return append(data, bytes.Repeat([]byte(" "), c.padding)...)
}

// ending is what a client knows of an operation.
type ending string

const (
	answered ending = "answered"
	unknown  ending = "unknown" // a write may take effect at any later time, or never
	refused  ending = "refused" // it has had no effect
)

// operation is one call of a client.
type operation struct {
	command
	client      int
	after       *operation // the write that must precede it in the log
	called, end time.Duration

	ending ending
	result string
	lost   bool   // it was applied, and its result is not known
	index  uint64 // of a write, and for a get, one that the log had reached
	id     string
}

func (o *operation) String() string {
	return fmt.Sprintf("client %d from %v to %v: %s, %s %q at index %d", o.client, o.called, o.end, bytes.TrimSpace(o.entry()), o.ending, o.result, o.index)
}

// kvHistory is every operation of a run. Its methods are safe for concurrent use.
type kvHistory struct {
	origin time.Time

	mu           sync.Mutex
	operations   []*operation
	values       map[string]string // the last that a client has seen, by key
	generation   int               // of the keys in use
	begun, open  int               // in this generation
	latestAnswer time.Duration     // when the latest write to be answered was called
}

func newKVHistory() *kvHistory { return &kvHistory{origin: time.Now(), values: map[string]string{}} }

func (h *kvHistory) now() time.Duration { return time.Since(h.origin) }

func keyName(generation, number int) string { return fmt.Sprint("key", generation, ".", number) }

// begin records the call of an operation on one of the keys in use.
func (h *kvHistory) begin(client int, op string, random *rand.Rand) *operation {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.begun++; h.begun > operationsPerKeys || h.open >= openPerKeys {
		h.generation, h.begun, h.open = h.generation+1, 0, 0
	}
	c := command{Op: op, Key: keyName(h.generation, random.IntN(keysInUse))}
	if op != "get" {
		c.Value = fmt.Sprint("v", len(h.operations))
	}
	// Checkpoints are spaced by bytes, and nothing is deleted between two of them.
	if op != "get" && random.IntN(16) == 0 {
		c.padding = 8 << 10
	}
	if op == "cas" {
		c.Old = h.values[c.Key]
	}
	return h.add(client, c)
}

// addAlone records the call of an operation on a key of the caller's choice.
func (h *kvHistory) addAlone(client int, c command) *operation {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.add(client, c)
}

// add needs the lock.
func (h *kvHistory) add(client int, c command) *operation {
	o := &operation{command: c, client: client, called: h.now()}
	h.operations = append(h.operations, o)
	return o
}

func (h *kvHistory) finish(o *operation, e ending) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch o.end, o.ending = h.now(), e; {
	case e == unknown:
		h.open++
	case e == refused:
	case o.Op == "get":
		h.values[o.Key] = o.result
	default:
		if h.latestAnswer = max(h.latestAnswer, o.called); o.result == "stored" {
			h.values[o.Key] = o.Value
		}
	}
}

// wroteSince reports whether a write that was called after a time has been answered.
func (h *kvHistory) wroteSince(at time.Duration) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.latestAnswer > at
}
