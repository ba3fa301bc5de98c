// Deploy writes the generated files of deploy/ into the folder that it is given.
package main

import (
	"log"
	"os"
	"path/filepath"

	"github.com/cool-bft/cool/internal/compose"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: deploy DIR")
	}
	files, err := compose.Deploy()
	if err != nil {
		log.Fatal(err)
	}
	for name, data := range files {
		path := filepath.Join(os.Args[1], name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			log.Fatal(err)
		}
		if err := os.WriteFile(path, data, 0o644); err != nil {
			log.Fatal(err)
		}
	}
}
