//go:build unix

package chaos

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

// openRounds is more than the rounds of the log in which a member can be ahead of all others.
const openRounds = 8

// disks keeps the faults of disks within t. One hostile member fewer runs, and its place
// goes to one honest member at a time, which keeps it until it has recovered in full.
type disks struct {
	faulty   int                 // 0 before the first fault
	damaged  map[names.ID]digest // its values that are not known to be repaired
	lostData bool
	open     []names.ID // that it may have spoken in before the loss, and that have not ended
	round    uint64     // the last of the log that it may have spoken in, or 0

	forgetful map[int]bool // all that have ever lost their data, and so may be blamed
	next      []int        // places in diskFaults
	counts    map[string]int
}

func newDisks() disks {
	return disks{damaged: map[names.ID]digest{}, forgetful: map[int]bool{}, counts: map[string]int{}}
}

func (d *disks) becomeFaulty(node int) {
	if d.faulty != node {
		d.counts["changes of the faulty member"]++
	}
	d.faulty, d.lostData = node, false
}

// noteLoss must be called while the node is stopped.
func (r *run) noteLoss(node int) {
	d := &r.disks
	d.counts["folders lost"]++
	d.lostData, d.forgetful[node] = true, true
	r.history.forget(node)
	held := holdings{}
	for _, other := range r.honest {
		if other != node {
			if round := r.status(other).GetLog().GetRound(); round > 0 {
				d.round = max(d.round, round+openRounds)
			}
			clustertest.Eventually(r.t, func() (err error) {
				held[other], err = r.remotes[other].list(clustertest.Context(r.t))
				return err
			})
		}
	}
	d.open = r.history.everyInstance(held)
}

// hasRecovered reports whether the faulty member no longer counts as such. If it still
// does, this closes the instances that keep it so, as its operator would.
func (r *run) hasRecovered() bool {
	d := &r.disks
	repaired := r.unrepaired() == nil
	if status := r.status(d.faulty); d.lostData && (!r.hasCaughtUp(status) || status.GetLog().GetRound() < d.round) {
		return false
	}
	held, err := r.remotes[d.faulty].list(clustertest.Context(r.t))
	if err != nil {
		return false
	}
	for id := range d.damaged {
		d.open = append(d.open, id)
	}
	slices.SortFunc(d.open, names.ID.Compare)
	d.open = slices.DeleteFunc(slices.Compact(d.open), func(id names.ID) bool { return !held[id].pending() })
	ctx, cancel := context.WithTimeout(r.t.Context(), clientPatience)
	defer cancel()
	for _, id := range d.open {
		for _, node := range r.honest {
			_, _ = r.remotes[node].Expect(ctx, &coolv1.ExpectRequest{Instance: instanceOf(id)}) // or the next episode does
		}
	}
	return repaired && len(d.open) == 0
}

// hasCaughtUp leaves out the hostile members, whose lists have no end.
func (r *run) hasCaughtUp(status *coolv1.StatusResponse) bool {
	return !slices.ContainsFunc(status.GetPeers(), func(peer *coolv1.PeerStatus) bool { return !r.lies(peer) && !peer.GetCaughtUp() })
}

// readAt records what a node serves for an instance, without waiting for an outcome.
func (r *run) readAt(node int, id names.ID) (verdict, error) {
	ctx, cancel := context.WithTimeout(r.t.Context(), 2*time.Second)
	defer cancel()
	v, err := r.remotes[node].read(ctx, &coolv1.GetRequest{Instance: instanceOf(id)})
	if err == nil {
		r.history.told(id, node, v)
	}
	return v, err
}

// unrepaired returns why some damaged value is not yet served, and intact on the disk.
func (r *run) unrepaired() (all error) {
	d := &r.disks
	for id, sum := range d.damaged {
		switch v, err := r.readAt(d.faulty, id); {
		case err != nil:
			all = errors.Join(all, fmt.Errorf("node %d cannot give %v: %w", d.faulty, id, err))
		case v.pending():
			all = errors.Join(all, fmt.Errorf("node %d has no outcome for %v", d.faulty, id))
		case v.outcome != coolcore.Value || v.value != sum:
			delete(d.damaged, id) // it was an input that was not decided
		case r.holdsFile(d.faulty, sum):
			d.counts["decided values repaired"]++
			delete(d.damaged, id)
		default:
			all = errors.Join(all, fmt.Errorf("node %d serves %v, and has no intact file of it", d.faulty, id))
		}
	}
	return all
}

func (r *run) holdsFile(node int, sum digest) bool {
	return slices.ContainsFunc(r.dataFiles(node, "values/*/*"), func(path string) bool {
		data, _ := os.ReadFile(path) // the node may have replaced it
		return sha256.Sum256(data) == sum
	})
}

// awaitRepairs reports whether all damage is repaired, and no node says otherwise.
func (r *run) awaitRepairs() bool {
	for deadline := time.Now().Add(r.toHeal); ; time.Sleep(200 * time.Millisecond) {
		err := r.unrepaired()
		for _, node := range r.honest {
			if status := r.status(node); status.GetDamagedValues() > 0 {
				err = errors.Join(err, fmt.Errorf("node %d says that %v are damaged", node, status.GetDamaged()))
			}
		}
		if err == nil {
			return true
		}
		if time.Now().After(deadline) {
			r.flag(notRepaired, "%v", err)
			return false
		}
	}
}
