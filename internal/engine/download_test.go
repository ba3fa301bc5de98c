package engine

import (
	"fmt"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
)

// The ways in which member 1 can fail one that fetches symbols.
var failings = map[string]func(*cluster){
	"healthy": func(*cluster) {},
	"down":    func(c *cluster) { c.crash(1) },
	"withholds": func(c *cluster) {
		c.tamper(func(from, _ int, m coolcore.Message) (coolcore.Message, bool) {
			return m, from != 1 || m.Payload.Len() == 0
		})
	},
	"lies": func(c *cluster) {
		c.tamper(func(from, _ int, m coolcore.Message) (coolcore.Message, bool) {
			if from == 1 && m.Payload.Len() > 0 {
				m.Payload = coolcore.NewPayload(valueOf(999, m.Payload.Len()))
			}
			return m, true
		})
	},
}

func TestCatchUpFetchesLittleMoreThanDecodingNeeds(t *testing.T) {
	const count, size = 24, 100_000
	for _, shape := range []struct{ nodes, faults int }{{4, 1}, {5, 1}, {10, 3}} {
		for failing, fail := range failings {
			t.Run(fmt.Sprint(shape.nodes, "-", failing), func(t *testing.T) {
				s := setup{
					config: coolcore.Config{Nodes: shape.nodes, Faults: shape.faults},
					limits: config.Limits{MaxValue: size, UnsolicitedBytes: 2 * size},
				}
				run(t, s, func(c *cluster) {
					last, p := shape.nodes, c.protocol
					c.crash(last)
					for i := range count {
						c.proposeAt(span(1, min(last-1, p.Members())), name(i), valueOf(i, size))
						c.wantValue(span(1, last-1), name(i), valueOf(i, size))
					}
					time.Sleep(time.Minute)
					fail(c)
					began := time.Now()
					c.start(last)
					for i := range count {
						c.wantValue([]int{last}, name(i), valueOf(i, size))
					}
					needed, limit, patience := p.K()+shape.faults, 1.0, time.Second
					if failing != "healthy" {
						limit, patience = 1.5, 10*time.Second
					}
					if failing == "lies" && last == 4 {
						needed++ // its own symbol stands in for the liar's, and takes t+1
					}
					fetched := float64(c.hosts[last].symbolBytes.Load()) / float64(count*needed*p.Code().SymbolSize(size))
					if took := time.Since(began); fetched > limit || took > patience {
						t.Errorf("it fetched %.2f times what decoding needs, in %v of virtual time", fetched, took)
					}
				})
			})
		}
	}
}

func TestCatchUpWaitsForNoRoundTimeout(t *testing.T) {
	for failing, fail := range failings {
		t.Run(failing, func(t *testing.T) {
			run(t, setup{config: coolcore.Config{Nodes: 7, Faults: 2, RoundTimeout: time.Hour}}, func(c *cluster) {
				value := valueOf(0, 100_000)
				c.crash(2)
				c.crash(3)
				c.proposeAt([]int{1, 4, 5, 6, 7}, name(0), value)
				c.wantValue([]int{1, 4, 5, 6, 7}, name(0), value)
				fail(c)
				began := time.Now()
				c.start(2)
				c.start(3)
				if c.wantValue([]int{2, 3}, name(0), value); time.Since(began) > 10*time.Second {
					t.Errorf("it took %v of virtual time", time.Since(began))
				}
			})
		})
	}
}
