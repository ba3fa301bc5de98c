package cli

import (
	"path/filepath"

	"github.com/cool-bft/cool/internal/compose"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/words"
)

func (a *app) initCompose(options config.InitOptions) error {
	folder, err := compose.Init(a.dir, options)
	if err != nil {
		return err
	}
	file, n, t := filepath.Join(a.dir, compose.FileName), len(folder.Cluster.Nodes), folder.Cluster.Faults
	if a.json {
		a.out.json(map[string]any{"dir": a.dir, "file": file, "n": n, "t": t, "needs_image": folder.NeedsImage != ""})
		return nil
	}
	a.out.printf("Wrote %s: n = %d, t = %d. The containers make the keys at their first start.\n", words.Printable(file), n, t)
	var next []string
	if folder.NeedsImage != "" {
		next = append(next, "In a checkout of COOL, build the image:  docker build -t "+folder.NeedsImage+" .")
	}
	command := "docker compose -f " + words.Printable(file)
	a.out.notes(append(next, "Start it:         "+command+" up -d", "Propose a value:  "+command+" run --rm coolctl propose hello"))
	return nil
}
