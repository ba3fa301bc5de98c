// Coolctl creates COOL clusters, gives them values and shows what they decided.
package main

import (
	"os"

	"github.com/cool-bft/cool/internal/cli"
)

func main() { os.Exit(cli.Run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr)) }
