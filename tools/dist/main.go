// Dist builds the release archives and their checksums in dist/. Run it at the
// root of a checkout, with the platforms to build, or none for all.
//
// The same source, version and Go release give the same bytes.
package main

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

const out = "dist"

var platforms = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64", "windows/amd64"}

func main() {
	log.SetFlags(0)
	version := flag.String("version", "devel", "the release's name")
	flag.Parse()
	chosen := flag.Args()
	if len(chosen) == 0 {
		chosen = platforms
	}
	if err := release(*version, chosen); err != nil {
		log.Fatal("dist: ", err)
	}
}

func release(version string, chosen []string) error {
	for _, platform := range chosen {
		if !slices.Contains(platforms, platform) {
			return fmt.Errorf("unknown platform %q; choose from %s", platform, strings.Join(platforms, " "))
		}
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums []byte
	for _, platform := range chosen {
		system, arch, _ := strings.Cut(platform, "/")
		files, err := target{version, system, arch}.files()
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		folder, pack, extension := fmt.Sprintf("cool-%s-%s-%s", version, system, arch), tarGzip, ".tar.gz"
		if system == "windows" {
			pack, extension = zipped, ".zip"
		}
		archive, err := pack(folder, files)
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(out, folder+extension), archive, 0o644); err != nil {
			return err
		}
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(archive), folder+extension)
		fmt.Println(filepath.Join(out, folder+extension))
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums, 0o644)
}

type target struct{ version, system, arch string }

func (t target) commands() []string {
	if t.system == "windows" {
		return []string{"./cmd/coolctl"}
	}
	return []string{"./cmd/coold", "./cmd/coolctl"}
}

func (t target) goTool(args ...string) ([]byte, error) {
	cmd := exec.Command("go", append(args, t.commands()...)...)
	cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+t.system, "GOARCH="+t.arch), os.Stderr
	return cmd.Output()
}

// files builds the programs, and returns them with all else that the archive holds.
func (t target) files() ([]file, error) {
	bin, err := os.MkdirTemp("", "cool-dist-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(bin)
	stamp := "-ldflags=-s -w -X github.com/cool-bft/cool/internal/version.release=" + t.version
	if _, err := t.goTool("build", "-trimpath", "-buildvcs=false", stamp, "-o", bin); err != nil {
		return nil, err
	}
	programs, err := collect(os.DirFS(bin), 0o755, "*")
	if err != nil {
		return nil, err
	}
	patterns := []string{"README.md", "LICENSE*", "docs/*.md", "docs/openapi.yaml", "docs/img/*"}
	if t.system == "linux" {
		patterns = append(patterns, "deploy/systemd/*")
	}
	documents, err := collect(os.DirFS("."), 0o644, patterns...)
	if err != nil {
		return nil, err
	}
	licenses, err := t.licenses()
	return slices.Concat(programs, documents, []file{{"THIRD_PARTY_LICENSES.txt", 0o644, licenses}}), err
}

// licenses returns the terms of Go and of the modules that are linked into the programs.
func (t target) licenses() ([]byte, error) {
	listed, err := t.goTool("list", "-deps", "-f",
		"{{if .Standard}}Go={{.Root}}{{else if not .Module.Main}}{{.Module.Path}}={{.Module.Dir}}{{end}}")
	if err != nil {
		return nil, err
	}
	dirs := map[string]string{}
	for line := range strings.Lines(string(listed)) {
		if module, dir, ok := strings.Cut(strings.TrimSpace(line), "="); ok {
			dirs[module] = dir
		}
	}
	var text bytes.Buffer
	for _, module := range slices.Sorted(maps.Keys(dirs)) {
		terms, err := collect(os.DirFS(dirs[module]), 0, "[Ll][Ii][Cc][Ee][Nn][CScs][Ee]*", "COPYING*", "NOTICE*")
		if err != nil {
			return nil, err
		}
		if len(terms) == 0 {
			log.Printf("dist: found no license for %s", module)
		}
		for _, f := range terms {
			fmt.Fprintf(&text, "==== %s: %s\n\n%s\n", module, f.name, f.data)
		}
	}
	return text.Bytes(), nil
}

// collect reads the files that match any of the patterns.
func collect(dir fs.FS, mode fs.FileMode, patterns ...string) (files []file, err error) {
	for _, pattern := range patterns {
		names, err := fs.Glob(dir, pattern)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if info, err := fs.Stat(dir, name); err == nil && info.IsDir() {
				continue
			}
			data, err := fs.ReadFile(dir, name)
			if err != nil {
				return nil, err
			}
			files = append(files, file{name, mode, data})
		}
	}
	return files, nil
}
