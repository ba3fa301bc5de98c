package engine

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
)

const fileSize = 100_000 // a value that has a file of its own

// damages are applied to the first value file of a node.
var damages = map[string]func(disk vfs.FS, path string) error{
	"flipped": func(disk vfs.FS, path string) error {
		file, err := disk.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		_, err = file.WriteAt([]byte("damage"), 5)
		return errors.Join(err, file.Sync(), file.Close())
	},
	"emptied": func(disk vfs.FS, path string) error {
		file, err := disk.Create(path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		return file.Close()
	},
	"removed with its folder": func(disk vfs.FS, path string) error { return disk.RemoveAll(disk.PathDir(path)) },
}

func (c *cluster) damage(node int, how string) {
	disk := c.hosts[node].disk
	groups, err := disk.List("data/values")
	if err == nil {
		err = damages[how](disk, "data/values/"+groups[0]+"/0")
	}
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c *cluster) wantDamaged(node int, ids ...names.ID) {
	c.t.Helper()
	if load := c.load(node); load.DamagedValues != len(ids) || !slices.Equal(load.Damaged, ids) {
		c.t.Errorf("node %d has %d damaged values, %v; want %v", node, load.DamagedValues, load.Damaged, ids)
	}
}

func (c *cluster) decideAndRest(value []byte) {
	c.proposeAt(c.members(), name(0), value)
	c.wantValue(c.all(), name(0), value)
	c.wantRest()
}

func TestTheScrubFindsDamageAndTheValueIsFetchedAgain(t *testing.T) {
	for how := range damages {
		for failing, fail := range failings {
			for _, node := range []int{4, 5} { // a member and a learner
				t.Run(fmt.Sprint(how, "-", failing, "-", node), func(t *testing.T) {
					run(t, setup{config: coolcore.Config{Nodes: 5, Faults: 1}}, func(c *cluster) {
						value := valueOf(0, fileSize)
						c.decideAndRest(value)
						fail(c)
						c.damage(node, how)
						time.Sleep(2 * scrubMinRest)
						c.wantDamaged(node)
						c.crash(node)
						c.start(node)
						c.wantValue([]int{node}, name(0), value)
					})
				})
			}
		}
	}
}

func TestAReaderOfADamagedValueWaitsForItsRepair(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		value, query := valueOf(0, fileSize), Query{ID: name(0), ValueUpTo: math.MaxInt}
		c.decideAndRest(value)
		c.damage(3, "flipped")
		c.damage(4, "flipped")
		c.partition(func(from, to int) bool { return from == 4 || to == 4 })
		if result, err := c.engine(3).Get(c.t.Context(), query); err != nil || !bytes.Equal(result.Value, value) {
			t.Errorf("with two good copies in reach, a read gives %d bytes and %v", len(result.Value), err)
		}
		if _, err := c.engine(4).Get(c.t.Context(), query); !errors.Is(err, store.ErrDamaged) || !strings.Contains(err.Error(), "fetching") {
			t.Errorf("with none, it gives %v", err)
		}
		c.wantDamaged(4, name(0))
		c.partition(nil)
		time.Sleep(time.Second)
		c.wantDamaged(4)
		c.wantValue(c.all(), name(0), value)
	})
}

func TestAMemberWithADamagedInputTakesNoSecondOne(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		value := valueOf(0, fileSize)
		c.propose(4, name(0), value)
		c.crash(4)
		c.damage(4, "flipped")
		c.start(4)
		if r := c.propose(4, name(0), valueOf(1, fileSize)); r.Same {
			t.Error("it took a second input")
		}
		c.wantDamaged(4, name(0))
		c.proposeAt(span(1, 3), name(0), value)
		c.wantValue(c.all(), name(0), value)
		c.wantRest()
		c.wantDamaged(4)
	})
}

// smallDisk says that it has little room.
type smallDisk struct {
	vfs.FS
	free *atomic.Uint64
}

func (d smallDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{AvailBytes: d.free.Load(), TotalBytes: 1 << 40}, nil
}

func TestAValueThatTheSystemRefusesIsFetchedOnceAndWaits(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		value, refuses := valueOf(0, fileSize), new(atomic.Bool)
		c.hosts[4].wrap = func(disk vfs.FS) vfs.FS {
			return errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if refuses.Load() && op.Kind == errorfs.OpCreate && strings.Contains(op.Path, "values") {
					return syscall.EACCES
				}
				return nil
			}))
		}
		c.crash(4)
		c.start(4)
		refuses.Store(true)
		c.proposeAt(span(1, 3), name(0), value)
		time.Sleep(10 * time.Second)
		fetched := c.hosts[4].symbolBytes.Load()
		time.Sleep(3 * time.Minute)
		if err, more := c.engine(4).Shortage(), c.hosts[4].symbolBytes.Load()-fetched; !errors.Is(err, syscall.EACCES) || more > 0 {
			t.Errorf("it says %v, and fetched %d bytes more", err, more)
		}
		refuses.Store(false)
		c.wantValue(c.all(), name(0), value)
	})
}

func TestOnlyDamageThatCannotBeRepairedIsRemembered(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		e := c.engine(1)
		if _ = e.disk.checked(valueError(name(0), 1, store.ErrDamaged)); e.Damage() != nil {
			t.Errorf("a damaged value gives %v", e.Damage())
		}
		if _ = e.disk.checked(store.ErrDamaged); !errors.Is(e.Damage(), store.ErrDamaged) {
			t.Errorf("a damaged record gives %v", e.Damage())
		}
	})
}

func TestAValueThatDoesNotFitIsFetchedOnceAndWaitsForRoom(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		value, free := valueOf(0, fileSize), new(atomic.Uint64)
		free.Store(store.SpareBytes + fileSize - 1)
		c.hosts[4].wrap = func(disk vfs.FS) vfs.FS { return smallDisk{disk, free} }
		c.crash(4)
		c.start(4)
		if r := c.proposeOnce(4, name(0), value); !store.NoRoom(r.Err) {
			t.Errorf("an input that does not fit gives %+v", r)
		}
		c.proposeAt(span(1, 3), name(0), value)
		time.Sleep(10 * time.Second)
		fetched := c.hosts[4].symbolBytes.Load()
		for range 60 {
			if err := c.engine(4).Shortage(); err == nil || !strings.Contains(err.Error(), "9 MiB free") {
				t.Fatalf("the shortage is %v", err)
			}
			time.Sleep(3 * time.Second)
		}
		if more := c.hosts[4].symbolBytes.Load() - fetched; more > 0 {
			t.Errorf("it fetched %d bytes more while it waited", more)
		}
		c.proposeAt(c.all(), name(1), nil)
		c.wantValue(c.all(), name(1), nil)
		free.Add(1)
		c.wantValue(c.all(), name(0), value)
		if c.wantRest(); c.engine(4).Shortage() != nil {
			t.Errorf("the shortage stays: %v", c.engine(4).Shortage())
		}
	})
}
