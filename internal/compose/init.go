package compose

import (
	"bytes"
	"crypto/rand"
	"debug/elf"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/config/textfile"
)

// Folder describes what [Init] wrote.
type Folder struct {
	Cluster *config.Cluster // the settings only: its id and keys are placeholders
	// NeedsImage is the image that the user must build from a checkout, or empty
	// if the folder holds the programs.
	NeedsImage string
}

// Init writes the compose files of a new cluster into dir, which must be missing
// or empty. If the running coolctl and a coold beside it can run in a container,
// they are copied too, and the folder needs nothing else.
//
// Wrong options give a [*config.UsageError]. After any error, dir is as it was.
func Init(dir string, options config.InitOptions) (*Folder, error) {
	p, err := newProject(options)
	if err != nil {
		return nil, err
	}
	p.Name, p.Origin = "cool-"+strings.ToLower(rand.Text()[:8]), "Written by `coolctl init --compose`."
	folder := &Folder{Cluster: p.Cluster}
	programs := staticPrograms()
	if p.Source = fromPrograms; programs == nil {
		p.Source, folder.NeedsImage = fromUser, sharedImage
	}
	files, err := p.files()
	if err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	missing := errors.Is(err, fs.ErrNotExist)
	if err != nil && !missing {
		return nil, err
	}
	if len(entries) > 0 {
		return nil, fmt.Errorf("%s is not empty, and nothing is overwritten; choose another --dir", dir)
	}
	if err := write(dir, files, programs); err != nil {
		return nil, errors.Join(err, empty(dir, missing))
	}
	return folder, nil
}

func write(dir string, files, programs map[string][]byte) error {
	for name, data := range files {
		if err := create(filepath.Join(dir, name), data, 0o644); err != nil {
			return err
		}
	}
	for name, data := range programs {
		if err := create(filepath.Join(dir, "image", "bin", name), data, 0o755); err != nil {
			return err
		}
	}
	if programs != nil {
		for _, mountPoint := range []string{"cool", "exchange", "tmp"} {
			if err := os.MkdirAll(filepath.Join(dir, "image", "root", mountPoint), 0o755); err != nil {
				return err
			}
		}
	}
	// The images keep these modes, and may be run as any user, so the umask must not apply.
	return fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." || !entry.IsDir() {
			return err
		}
		return os.Chmod(filepath.Join(dir, name), 0o755)
	})
}

func create(path string, data []byte, mode fs.FileMode) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return textfile.Replace(path, data, mode)
}

// empty removes what [write] may have made.
func empty(dir string, itself bool) (err error) {
	for _, name := range []string{".env", FileName, "prometheus", "grafana", "image"} {
		err = errors.Join(err, os.RemoveAll(filepath.Join(dir, name)))
	}
	if itself {
		_ = os.Remove(dir) // it may never have been made
	}
	return err
}

// staticPrograms returns the running coolctl and the coold beside it, or nil
// unless both are static Linux programs, which run in an empty image.
func staticPrograms() map[string][]byte {
	self, err := os.Executable()
	if err != nil || runtime.GOOS != "linux" {
		return nil
	}
	programs := map[string][]byte{}
	for name, path := range map[string]string{"coolctl": self, "coold": filepath.Join(filepath.Dir(self), "coold")} {
		data, err := os.ReadFile(path)
		if err != nil {
			return nil
		}
		file, err := elf.NewFile(bytes.NewReader(data))
		if err != nil || slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
			return nil
		}
		programs[name] = data
	}
	return programs
}
