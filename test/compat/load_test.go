//go:build compat

package compat

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

// load has every user propose one value after another, until one is not decided.
type load struct {
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	decided [][]instance // by user
	err     error
}

func startLoad(t *testing.T, users []user) *load {
	ctx, cancel := context.WithCancel(t.Context())
	l := &load{cancel: cancel, decided: make([][]instance, len(users))}
	for i, u := range users {
		l.running.Go(func() {
			for n := 0; ctx.Err() == nil; n++ {
				in := instance{name: fmt.Sprintf("load-%s-%d", u, n), size: small}
				if n%8 == 2 {
					in.size = large
				}
				l.note(i, in, u.propose(in))
			}
		})
	}
	t.Cleanup(l.running.Wait)
	return l
}

func (l *load) note(user int, in instance, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil {
		l.err = errors.Join(l.err, err)
		l.cancel()
		return
	}
	l.decided[user] = append(l.decided[user], in)
}

func (l *load) progress() (counts []int, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, decided := range l.decided {
		counts = append(counts, len(decided))
	}
	return counts, l.err
}

// waitForMore returns once every user has had proposals decided that began after the call.
func (l *load) waitForMore(t *testing.T) {
	t.Helper()
	const more = 3 // the first may be under way already
	before, _ := l.progress()
	clustertest.Eventually(t, func() error {
		now, err := l.progress()
		check(t, err)
		for i := range now {
			if now[i] < before[i]+more {
				return fmt.Errorf("the users' decided proposals have only gone from %v to %v", before, now)
			}
		}
		return nil
	})
}

// stop returns all that was decided.
func (l *load) stop(t *testing.T) (all []instance) {
	t.Helper()
	l.cancel()
	l.running.Wait()
	check(t, l.err)
	for _, decided := range l.decided {
		all = append(all, decided...)
	}
	return all
}
