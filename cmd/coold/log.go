package main

import (
	"fmt"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"
)

type logFlags struct {
	level, format string
	queue         *logQueue
}

func (f *logFlags) register(root *cobra.Command) {
	root.PersistentFlags().StringVar(&f.level, "log-level", "info", "log at this `LEVEL` and above: trace, debug, info, warn, error or off")
	root.PersistentFlags().StringVar(&f.format, "log-format", "text", "log in this `FORMAT`: text or json")
}

func (f *logFlags) check() error {
	if hclog.LevelFromString(f.level) == hclog.NoLevel {
		return fmt.Errorf("unknown --log-level %q; use trace, debug, info, warn, error or off", f.level)
	}
	if f.format != "text" && f.format != "json" {
		return fmt.Errorf("unknown --log-format %q; use text or json", f.format)
	}
	return nil
}

func (f *logFlags) args() []string { return []string{"--log-level", f.level, "--log-format", f.format} }

func (f *logFlags) flush() { f.queue.flush(lastLinesWait) }

func (f *logFlags) logger(name string) hclog.Logger {
	return hclog.New(&hclog.LoggerOptions{
		Name: name, Level: hclog.LevelFromString(f.level), JSONFormat: f.format == "json", Output: f.queue,
	})
}

// fatal reports why the program ends, at any log level, and keeps a JSON log JSON.
func (f *logFlags) fatal(err error) {
	if f.format != "json" {
		fmt.Fprintln(f.queue, "coold:", err)
		return
	}
	logger := f.logger("coold")
	logger.SetLevel(hclog.Error)
	logger.Error("exiting", "error", err)
}
