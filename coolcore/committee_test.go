package coolcore_test

import (
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

func TestLearnersChangeNeitherAGivenCommitteeNorItsCode(t *testing.T) {
	for members := 6; members <= 10; members++ {
		config := coolcore.Config{Faults: 2, Members: members, Profile: coolcore.Wide, RoundTimeout: time.Second, InputWait: time.Second}
		for config.Nodes = 7; config.Nodes <= 12; config.Nodes++ {
			p, err := coolcore.New(config)
			if valid := 7 <= members && members <= min(9, config.Nodes); valid != (err == nil) {
				t.Errorf("%d members of %d nodes: %v", members, config.Nodes, err)
			} else if valid && (p.Members() != members || p.K() != members-4) {
				t.Errorf("%d members of %d nodes: m = %d, k = %d", members, config.Nodes, p.Members(), p.K())
			}
		}
	}
}
