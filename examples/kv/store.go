package main

import (
	"encoding/json"
	"io"

	"github.com/cool-bft/cool/node"
)

// command is an entry of the log, as JSON.
type command struct {
	Op    string `json:"op"` // "put" or "cas"
	Key   string `json:"key"`
	Old   string `json:"old,omitempty"` // what cas expects
	Value string `json:"value"`
}

// The results of an entry.
const (
	stored    = "stored"
	differs   = "differs"
	malformed = "error: the entry is not a put or a cas"
)

// store is the state machine. A key that it lacks has the empty value. It needs no
// lock, as a node makes one call at a time, and no file, as the node keeps the log.
type store map[string]string

// A node finds out only at run time whether its state machine answers queries.
var _ node.Querier = store{}

// Apply never fails: anyone who may append could otherwise stop every node.
func (s store) Apply(e node.Entry) ([]byte, error) {
	var c command
	if json.Unmarshal(e.Value, &c) != nil || c.Op != "put" && c.Op != "cas" {
		// The parser's own words could differ between the builds of two nodes.
		return []byte(malformed), nil
	}
	if c.Op == "cas" && s[c.Key] != c.Old {
		return []byte(differs), nil
	}
	if c.Value == "" {
		delete(s, c.Key)
	} else {
		s[c.Key] = c.Value
	}
	return []byte(stored), nil
}

// Query returns the value of a key.
func (s store) Query(key []byte) ([]byte, error) { return []byte(s[string(key)]), nil }

// Snapshot gives equal bytes for equal states, because package json sorts a map's keys.
func (s store) Snapshot(w io.Writer) error { return json.NewEncoder(w).Encode(s) }

// Restore replaces all keys with those of a snapshot.
func (s store) Restore(r io.Reader) error {
	clear(s)
	return json.NewDecoder(r).Decode(&s)
}
