package coolcore_test

import (
	"fmt"
	"log"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// Four members agree, and the one with an odd input recovers the others' value.
// A real caller would also persist each state and run each timer.
func Example() {
	p, err := coolcore.New(coolcore.Config{
		Nodes: 4, Faults: 1, RoundTimeout: time.Second, InputWait: time.Minute, MaxValue: 1 << 20,
	})
	if err != nil {
		log.Fatal(err)
	}
	var members []*coolcore.Instance
	for i, input := range []string{"release 7", "release 7", "release 7", "tampered"} {
		members = append(members, p.Start(coolcore.Seat{Self: i + 1}))
		members[i].Propose([]byte(input))
	}
	for busy := true; busy; {
		busy = false
		for i, member := range members {
			for _, e := range member.Advance(0).Send {
				busy = true
				if _, err := members[e.To-1].Receive(i+1, e.Message); err != nil {
					log.Fatal(err)
				}
			}
		}
	}
	value, _ := members[3].Value()
	fmt.Printf("%v: %s\n", members[3].State().Outcome, value)
	// Output: value: release 7
}
