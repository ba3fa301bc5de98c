//go:build unix

package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/hostile"
)

func TestAMemberCannotMakeAValueExpire(t *testing.T) {
	w := withLiars(t, timeless(4), hostile.FalseExpiry|hostile.LieToClients|hostile.SayNoInput)
	random := rand.New(rand.NewPCG(1, 1))
	for i, size := range sizes {
		// The liar has the value first, so that it speaks before any honest member.
		id, value := names.ID{Name: fmt.Sprint(i)}, randomValue(random, size)
		ctx, cancel := context.WithCancel(clustertest.Context(t))
		told := w.hostiles[0].Acts(hostile.FalseExpiry)
		var proposing sync.WaitGroup
		proposing.Go(func() { _, _ = w.client.Propose(ctx, id.Name, value, client.Nodes(w.liars...)) }) // it is cancelled
		clustertest.Eventually(t, func() error {
			if w.hostiles[0].Acts(hostile.FalseExpiry) == told {
				return errors.New("the liar has claimed no expiry")
			}
			return nil
		})
		cancel()
		proposing.Wait()
		w.agree(id.Name, value)
		if got := w.commonOutcome(id); got != decided(value) {
			t.Errorf("%v ended in %v, want %v", id, got, decided(value))
		}
	}
}
