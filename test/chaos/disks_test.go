//go:build unix

package chaos

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/cool-bft/cool/test/clustertest"
)

// diskFault befalls the one honest member that may be faulty. It returns what the
// member's operator does at the end of the episode.
type diskFault struct {
	name  string
	begin func(*diskEpisode) (mend func())
}

var diskFaults = []diskFault{
	{"damaged values, running", func(e *diskEpisode) func() { e.damageValues(); return e.readDamagedValues }},
	{"damaged values, stopped", (*diskEpisode).damageStoppedValues},
	{"damaged database, running", func(e *diskEpisode) func() { e.damageDatabase(); return e.checkAndRestart }},
	{"damaged database, stopped", func(e *diskEpisode) func() { e.stop(); e.damageDatabase(); return e.checkAndRestart }},
	{"full disk", (*diskEpisode).fill},
	{"hung disk", (*diskEpisode).hang},
	{"folder removed, running", (*diskEpisode).detachFolder},
	{"folder removed, stopped", func(e *diskEpisode) func() { e.stop(); return e.startEmpty }},
}

// diskEpisode is a fault of one node's disk, at times with one of the network.
type diskEpisode struct {
	episode
	node int
}

// spoilDisk runs one episode. Every kind of fault comes once before any comes again.
func (r *run) spoilDisk(random *rand.Rand) {
	if len(r.disks.next) == 0 {
		r.disks.next = random.Perm(len(diskFaults))
	}
	f := diskFaults[r.disks.next[0]]
	r.disks.next = r.disks.next[1:]
	// How much of its source an episode uses depends on what it finds on the disk.
	e := &diskEpisode{episode: episode{run: r, random: rand.New(rand.NewPCG(random.Uint64(), 0))}}
	e.node = e.nextFaulty()
	r.faults[f.name]++
	mend := f.begin(e)
	if e.random.IntN(3) == 0 {
		f := networkFaults[e.random.IntN(len(networkFaults))]
		r.faults[f.name]++
		f.begin(&e.episode)
	}
	time.Sleep(time.Duration(100+e.random.IntN(1400)) * time.Millisecond)
	e.mesh.Heal()
	mend()
	e.awaitStore()
}

func (r *run) dataPath(node int, parts ...string) string {
	return filepath.Join(append([]string{r.NodeDir(node), "data"}, parts...)...)
}

func (r *run) dataFiles(node int, pattern string) []string {
	paths, err := filepath.Glob(r.dataPath(node, pattern))
	must(r.t, err)
	return paths
}

func (e *diskEpisode) stop() {
	e.examine() // what a node has seen dies with it
	e.Kill(e.node)
}

// restart audits the node, as after any kill.
func (e *diskEpisode) restart() {
	e.killed = []int{e.node}
	e.heal()
}

func (e *diskEpisode) awaitStore() {
	clustertest.Eventually(e.t, func() error {
		if e.status(e.node) == nil {
			return nil // it has died, which is flagged
		}
		_, err := e.HTTP(e.node, "/healthz")
		return err
	})
}

func (e *diskEpisode) awaitProblem(words string) {
	clustertest.Eventually(e.t, func() error {
		if status := e.status(e.node); status != nil && (status.GetReady() || !strings.Contains(status.GetProblem(), words)) {
			return fmt.Errorf("node %d does not say %q: %v", e.node, words, status)
		}
		return nil
	})
}

// damage flips a bit of a file, cuts it or removes it. It reports false if the node has
// removed the file first.
func (e *diskEpisode) damage(path string) bool {
	data, _ := os.ReadFile(path)
	used := len(bytes.TrimRight(data, "\x00")) // a log is padded
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if errors.Is(err, os.ErrNotExist) {
		return false
	}
	must(e.t, err)
	defer file.Close()
	switch at, how := e.random.IntN(used+1)-1, e.random.IntN(4); {
	case at < 0 || how == 0:
		return os.Remove(path) == nil
	case how == 1:
		err = file.Truncate(int64(at))
	default:
		_, err = file.WriteAt([]byte{data[at] ^ 1<<e.random.IntN(8)}, int64(at))
	}
	must(e.t, err)
	return true
}

// damageValues damages up to three files that hold a client's value, and returns their paths.
func (e *diskEpisode) damageValues() (damaged []string) {
	paths := e.dataFiles(e.node, "values/*/*")
	e.random.Shuffle(len(paths), func(i, j int) { paths[i], paths[j] = paths[j], paths[i] })
	for _, path := range paths {
		data, _ := os.ReadFile(path) // the node may have replaced it
		sum := digest(sha256.Sum256(data))
		if ids := e.history.proposing(sum); len(ids) == 1 && len(damaged) < 3 && e.damage(path) {
			e.disks.damaged[ids[0]] = sum
			e.disks.counts["value files damaged"]++
			damaged = append(damaged, path)
		}
	}
	return damaged
}

func (e *diskEpisode) damageStoppedValues() func() {
	e.stop()
	damaged, result := e.damageValues(), e.check(e.node)
	for _, path := range damaged {
		// A file that the kill left without a record is rightly ignored, and goes at the next start.
		if !strings.Contains(result.Stdout, path+"\n") {
			e.disks.counts["of them unused"]++
		}
	}
	if strings.Contains(result.Stdout, restoreRemedy) {
		e.flag(misjudged, "node %d has only damaged values, and coold check says:\n%s", e.node, result.Stdout)
	}
	return func() { e.restart(); e.readDamagedValues() }
}

// readDamagedValues takes whatever the node serves for its word.
func (e *diskEpisode) readDamagedValues() { _ = e.unrepaired() } // the repair may take until later

// restoreRemedy begins the advice of coold check for a folder that is beyond repair.
const restoreRemedy = "Restore the node"

func (r *run) check(node int) clustertest.Result {
	return r.Run("coold", "check", "--dir", r.NodeDir(node))
}

func (e *diskEpisode) damageDatabase() {
	kind := []string{"db/*.log", "db/*.sst", "db/MANIFEST-*", "db/*"}[e.random.IntN(4)]
	paths := e.dataFiles(e.node, kind)
	if len(paths) == 0 {
		paths = e.dataFiles(e.node, "db/*")
	}
	e.damage(paths[e.random.IntN(len(paths))])
}

// checkAndRestart starts the node whatever coold check says, to see that the two agree,
// and that a node which runs on a damaged database serves nothing wrong.
func (e *diskEpisode) checkAndRestart() {
	e.Kill(e.node)
	result, logged := e.check(e.node), len(e.Log(e.node))
	beyondRepair := strings.Contains(result.Stdout, restoreRemedy)
	if !beyondRepair && !strings.Contains(result.Stdout, "OPTIONS") {
		e.disks.counts["harmless damage to a database"]++
		e.restart()
		return
	}
	e.Start(e.node)
	refused := false
	clustertest.Eventually(e.t, func() (err error) {
		select {
		case <-e.Process(e.node).Exited():
			refused = true
		default:
			_, err = e.HTTP(e.node, "/metrics")
		}
		return err
	})
	if refused {
		e.disks.counts["folders refused"]++
		if log := e.Log(e.node)[logged:]; !strings.Contains(log, "damaged") {
			e.flag(died, "node %d refuses its folder, and does not say that it is damaged: %s", e.node, log)
		}
	} else {
		e.disks.counts["damaged databases served from"]++
		for _, id := range e.history.takeLatest(e.node, 64) {
			_, _ = e.readAt(e.node, id) // it may refuse
		}
		e.Kill(e.node)
	}
	e.startEmpty()
}

// startEmpty is the operator's restore without a backup.
func (e *diskEpisode) startEmpty() {
	must(e.t, os.RemoveAll(e.dataPath(e.node)))
	e.noteLoss(e.node)
	e.Start(e.node)
}

func (e *diskEpisode) detachFolder() func() {
	away := e.dataPath(e.node) + ".away"
	must(e.t, os.Rename(e.dataPath(e.node), away))
	return func() {
		e.awaitProblem("has gone")
		if _, err := os.Stat(e.dataPath(e.node)); err == nil {
			e.flag(lost, "node %d has made itself a new data folder while it ran", e.node)
		}
		if e.random.IntN(2) == 0 {
			must(e.t, os.Rename(away, e.dataPath(e.node)))
			e.awaitStore()
			e.stop()
			e.restart()
			return
		}
		e.stop()
		must(e.t, os.RemoveAll(away))
		e.startEmpty()
	}
}

// setFault tells the daemon that testdata/faultydisk.go is built into how its disk behaves.
func (e *diskEpisode) setFault(oneOf ...string) string {
	fault := oneOf[e.random.IntN(len(oneOf))]
	must(e.t, os.WriteFile(filepath.Join(e.NodeDir(e.node), "disk-fault"), []byte(fault), 0o600))
	return fault
}

func (e *diskEpisode) fill() func() {
	fault := e.setFault("full", "full for large values")
	return func() {
		if fault == "full" {
			e.awaitProblem("no space left")
		}
		e.setFault("")
	}
}

func (e *diskEpisode) hang() func() {
	e.setFault("syncs hang", "writes hang", "reads hang")
	return func() {
		switch e.random.IntN(3) {
		case 0:
			e.awaitProblem("the disk hangs")
			e.disks.counts["hangs reported"]++
		case 1:
			e.examine()
			e.signal(e.node, syscall.SIGTERM)
			select {
			case <-e.Process(e.node).Exited():
			case <-time.After(clustertest.Patience):
				e.t.Fatalf("node %d ignores SIGTERM while its disk hangs", e.node)
			}
			e.disks.counts["stops during a hang"]++
			defer e.restart()
		}
		e.setFault("")
	}
}

// checkFolders stops the honest nodes, whose folders must all be intact by now.
func (r *run) checkFolders() {
	r.Kill(r.honest...)
	for _, node := range r.honest {
		if result := r.check(node); result.Code != 0 {
			r.flag(misjudged, "node %d is damaged at the end:\n%s%s", node, result.Stdout, result.Stderr)
		}
	}
}
