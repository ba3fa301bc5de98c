package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/sequencer"
)

// StateMachine is an application's, as package node describes it. Query may be nil.
type StateMachine struct {
	Apply    func(entry.Entry) ([]byte, error)
	Snapshot func(io.Writer) error
	Restore  func(io.Reader) error
	Query    func([]byte) ([]byte, error)
}

// Machine calls a state machine, one call at a time. It outlasts the engines of a node.
type Machine struct {
	calls StateMachine
	first []byte // its snapshot before any entry

	divergences atomic.Uint64

	mu           sync.Mutex
	used         bool
	whole        bool // the state is that after the round below
	round, index uint64
}

// NewMachine takes a state machine that has no entry applied.
func NewMachine(calls StateMachine) (*Machine, error) {
	var first bytes.Buffer
	if err := guarded(func() error { return calls.Snapshot(&first) }); err != nil {
		return nil, fmt.Errorf("the state machine could not write its first snapshot: %w", err)
	}
	return &Machine{calls: calls, first: first.Bytes(), whole: true}, nil
}

// Divergences returns how often the state has differed from an agreed checkpoint.
func (m *Machine) Divergences() uint64 { return m.divergences.Load() }

// guarded turns a panic into an error, since any client or member can choose what a state machine is given.
func guarded(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = &panicError{cause, debug.Stack()}
		}
	}()
	return call()
}

type panicError struct {
	cause any
	stack []byte
}

func (e *panicError) Error() string { return fmt.Sprintf("panic: %v\n%s", e.cause, e.stack) }

// change runs f, which leaves the state as it is after a round unless it fails.
func (m *Machine) change(round, index uint64, f func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	err := guarded(f)
	m.used, m.whole, m.round, m.index = true, err == nil, round, index
	return err
}

// reset takes back all entries, for an engine that will apply them again.
func (m *Machine) reset() error {
	if !m.used {
		return nil
	}
	return m.restore(0, 0, bytes.NewReader(m.first))
}

func (m *Machine) restore(round, index uint64, snapshot io.Reader) error {
	if err := m.change(round, index, func() error { return m.calls.Restore(snapshot) }); err != nil {
		return fmt.Errorf("the state machine could not restore its state after entry %d: %w", index, err)
	}
	return nil
}

// apply stops between two entries if ctx ends.
func (m *Machine) apply(ctx context.Context, task *sequencer.Task) (results [][]byte, err error) {
	results = make([][]byte, len(task.Entries))
	var at entry.Entry
	err = m.change(task.Round, task.Index, func() error {
		for i := 0; i < len(task.Entries) && ctx.Err() == nil; i++ {
			at = task.Entries[i]
			result, err := m.calls.Apply(at)
			if err != nil {
				return err
			}
			results[i] = bytes.Clone(result) // it may be part of the state, which the next entry changes
		}
		return ctx.Err()
	})
	if err != nil {
		err = fmt.Errorf("the state machine failed at entry %d (id %q): %w", at.Index, at.ID, err)
	}
	return results, err
}

func (m *Machine) snapshot(to io.Writer) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := guarded(func() error { return m.calls.Snapshot(to) }); err != nil {
		return fmt.Errorf("the state machine could not write its snapshot after entry %d: %w", m.index, err)
	}
	return nil
}

// Answer is a state machine's reply to a query, as of a round.
type Answer struct {
	Round, Index uint64
	Result       []byte
	Err          error
}

// AnswersQueries reports whether [Machine.Query] may be called.
func (m *Machine) AnswersQueries() bool { return m.calls.Query != nil }

// Query reports false if the state is not that after the round least, or a later one.
func (m *Machine) Query(query []byte, least uint64) (Answer, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.whole || m.round < least {
		return Answer{}, false
	}
	a := Answer{Round: m.round, Index: m.index}
	a.Err = guarded(func() (err error) { a.Result, err = m.calls.Query(query); return err })
	if p, panicked := errors.AsType[*panicError](a.Err); panicked {
		a.Err = fmt.Errorf("panic: %v", p.cause) // the stack differs between members, and is not for clients
	} else if a.Err == nil && len(a.Result) > entry.MaxResult {
		a.Err = fmt.Errorf("the result has %d bytes, and the limit is %d", len(a.Result), entry.MaxResult)
	}
	if a.Err != nil {
		a.Result = nil
	}
	a.Result = bytes.Clone(a.Result)
	return a, true
}
