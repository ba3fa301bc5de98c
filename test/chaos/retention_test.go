//go:build unix

package chaos

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/hostile"
)

const (
	shortAge  = 1500 * time.Millisecond
	smallSize = 512 << 10
	// emptyFolder is what a node may have on disk when everything has expired: its database's
	// own files, and a few bytes for each name.
	emptyFolder = 16 << 20
)

// retain gives the cluster one bound, or none.
func (r *run) retain(retention config.Retention) {
	replaced := r.history.retain(retention)
	switch {
	case retention.Age > 0:
		r.edit("set", "retain_age="+retention.Age.String())
		r.edit("unset", "retain_size")
	case retention.Size > 0:
		r.edit("set", "retain_size="+config.FormatSize(retention.Size))
		r.edit("unset", "retain_age")
	default:
		r.edit("unset", "retain_age", "retain_size")
	}
	replaced()
}

// changeRetention may turn it off, until another procedure needs it.
func (e *operatorEpisode) changeRetention() {
	e.retain(config.Retention{Age: [...]time.Duration{0, shortAge, 3 * shortAge, 6 * shortAge}[e.random.IntN(4)]})
}

// boundSize gives the nodes three times what they are to keep.
func (e *operatorEpisode) boundSize() {
	e.retain(config.Retention{Size: smallSize})
	e.mesh.Heal()
	e.cast(e.random, hostile.FollowLog|hostile.FalseExpiry) // a flood would outrun any bound
	e.fill(3 * smallSize)
	for _, node := range e.honest {
		e.await(unbounded, func() error {
			// The clients go on, so a node always has more than it has got round to deleting.
			if status := e.status(node); status.GetRetention().GetKeptBytes()+status.GetLog().GetKeptBytes() > 3*smallSize/2 {
				e.fill(smallSize / 32) // the log is cut only at a checkpoint, which takes more entries
				return fmt.Errorf("node %d has %v and %v", node, status.GetRetention(), status.GetLog())
			}
			return nil
		})
	}
	e.retain(config.Retention{Age: 2 * shortAge})
}

// stayAway keeps a member down for longer than anything is kept.
func (e *operatorEpisode) stayAway() {
	e.retain(config.Retention{Age: shortAge})
	if !e.restores {
		// The others get nowhere without the hostile members, whose lies let them delete.
		e.cast(e.random, hostile.FollowLog|hostile.FalseExpiry|hostile.Twins)
		e.kill(e.victim())
		time.Sleep(3 * shortAge)
		e.heal()
		return
	}
	node := e.nextFaulty()
	e.kill(node)
	e.mesh.Heal()
	rejoins := e.outlast(node)
	e.heal()
	rejoins()
}

// nextFaulty returns the member that may be faulty now: the last one, until it has recovered.
func (e *episode) nextFaulty() int {
	if candidate := e.victim(); e.disks.faulty == 0 || e.hasRecovered() {
		e.disks.becomeFaulty(candidate)
	}
	return e.disks.faulty
}

// backUp keeps a node's first backup and its latest.
func (e *operatorEpisode) backUp(node int) {
	path := filepath.Join(e.t.TempDir(), "backup")
	e.Ctl(0, "backup", "--node", strconv.Itoa(node), "--out", path)
	kept := e.operator.backups[node]
	if len(kept) == 2 {
		must(e.t, os.Remove(kept[1]))
		kept = kept[:1]
	}
	e.operator.backups[node] = append(kept, path)
}

// restore takes a member back to a backup, whose values and entries the others have deleted.
func (e *operatorEpisode) restore() {
	e.retain(config.Retention{Age: shortAge})
	node := e.nextFaulty()
	e.backUp(node)
	e.mesh.Heal()
	e.fill(1) // which the node takes part in, and then forgets
	e.examine()
	e.Kill(node)
	must(e.t, os.RemoveAll(e.dataPath(node)))
	e.noteLoss(node)
	rejoins := e.outlast(node)
	if result := e.Run("coold", "restore", "--dir", e.NodeDir(node), "--from", e.oneOf(e.operator.backups[node]...)); result.Code != 0 {
		e.t.Fatalf("coold restore gave %+v", result)
	}
	e.Start(node)
	rejoins()
}

// drain requires that the honest nodes delete all that they may once the clients have
// stopped, and give the space back.
func (r *run) drain(left func(node int) error) {
	if r.required != nil {
		r.retain(config.Retention{Age: shortAge})
	}
	var largest int64
	for _, node := range r.honest {
		r.await(unbounded, func() error {
			// A hostile leader's unfinished broadcasts never expire, and have a quota of their own.
			inputs := folderSize(filepath.Join(r.dataPath(node), "values"))
			size := folderSize(r.dataPath(node)) - inputs
			if size > emptyFolder || inputs > emptyFolder+int64(len(r.liars)*r.Config.Limits.InstanceBytes) {
				return errors.Join(left(node), fmt.Errorf("node %d has %d bytes of large values on disk, and %d others", node, inputs, size))
			}
			largest = max(largest, size)
			return left(node)
		})
	}
	r.drained = largest
}
