package bba_test

import (
	"fmt"
	"log"
	"time"

	"github.com/cool-bft/cool/bba"
)

// Four members agree on a bit. A real caller would also persist each state and
// run each timer.
func Example() {
	var members []*bba.Agreement
	for i, vote := range []bba.Bit{bba.One, bba.Zero, bba.One, bba.One} {
		members = append(members, bba.New(bba.Config{Members: 4, Faults: 1, Self: i + 1, Span: time.Second}, bba.State{}))
		members[i].Vote(vote)
	}
	for !members[1].Stopped() {
		for i, member := range members {
			for _, s := range member.Advance(0).Send {
				for to := s.First; to <= s.Last; to++ {
					if to == i+1 {
						continue
					}
					if _, err := members[to-1].Receive(i+1, s.Message); err != nil {
						log.Fatal(err)
					}
				}
			}
		}
	}
	fmt.Println(members[1].Decision())
	// Output: 1
}
