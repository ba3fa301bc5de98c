package rs_test

import (
	"fmt"
	"log"

	"github.com/cool-bft/cool/rs"
)

func Example() {
	const n, k, t = 7, 2, 2
	code, err := rs.New(n, k)
	if err != nil {
		log.Fatal(err)
	}
	symbols := code.Encode([]byte("attack at dawn"))

	symbols[0] = []byte("retreat ") // two senders lie,
	symbols[4] = []byte("?")
	symbols[6] = nil // and one is slow
	value, wrong, err := code.Decode(symbols, k+t)
	fmt.Printf("%q %v %v\n", value, wrong, err)

	symbols[5] = nil
	_, _, err = code.Decode(symbols, k+t)
	fmt.Println(err)
	// Output:
	// "attack at dawn" [1 5] <nil>
	// rs: too few symbols agree on a value
}
