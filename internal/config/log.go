package config

import (
	"cmp"
	"fmt"
	"strings"
)

// The defaults of the log's settings.
const (
	DefaultCheckpointSize = 32 << 20
	DefaultDedupeWindow   = 1 << 16
)

// MaxDedupeWindow keeps what every node and every checkpoint holds for dedupe to 32 MiB of digests.
const MaxDedupeWindow = 1 << 20

// Log is the settings of the ordered log.
type Log struct {
	Application    string // the state machine that the nodes run, or empty for none
	CheckpointSize int    // the least number of bytes logged between two checkpoints
	DedupeWindow   int    // how many of the latest entries are remembered
}

var logKeys = []string{"application", "checkpoint_size", "dedupe_window"}

// WithDefaults returns l with the default in each field that is zero.
func (l Log) WithDefaults() Log {
	l.CheckpointSize = cmp.Or(l.CheckpointSize, DefaultCheckpointSize)
	l.DedupeWindow = cmp.Or(l.DedupeWindow, DefaultDedupeWindow)
	return l
}

func (t table) log() Log {
	return Log{
		Application:    t.text("application"),
		CheckpointSize: t.size("checkpoint_size", DefaultCheckpointSize),
		DedupeWindow:   t.integer("dedupe_window", DefaultDedupeWindow),
	}
}

func (l Log) validate() error {
	switch {
	case l.Application != "" && !clusterID.MatchString(l.Application):
		return keyErrorf("application", "%q must be 1 to 64 ASCII letters, digits, dots, dashes or underscores", l.Application)
	case l.CheckpointSize < 1:
		return keyErrorf("checkpoint_size", "%s is too small; give a size such as %s", FormatSize(l.CheckpointSize), FormatSize(DefaultCheckpointSize))
	case l.DedupeWindow < 1 || l.DedupeWindow > MaxDedupeWindow:
		return keyErrorf("dedupe_window", "%d is out of range; use 1 to %d", l.DedupeWindow, MaxDedupeWindow)
	}
	return nil
}

// lines has each setting as a line, which is commented out for a default. The first
// release can then still read the file.
func (l Log) lines() (application, checkpointSize, dedupeWindow string) {
	application, dedupeWindow = fmt.Sprintf("application = %q", l.Application), fmt.Sprint("dedupe_window = ", l.DedupeWindow)
	if l.Application == "" {
		application = "# " + application
	}
	if l.DedupeWindow == DefaultDedupeWindow {
		dedupeWindow = "# " + dedupeWindow
	}
	return application, budgetLine("checkpoint_size", l.CheckpointSize, DefaultCheckpointSize), dedupeWindow
}

func (l Log) render(p *page) {
	application, checkpointSize, dedupeWindow := l.lines()
	p.comment("The state machine that the nodes run on the log. Plain", "coold has none.")
	p.line("%s", application)
	p.comment("The least that is logged between two checkpoints.")
	p.line("%s", checkpointSize)
	p.comment("How many of the latest entries the log remembers, to", "drop an entry that is appended again.")
	p.line("%s", dedupeWindow)
}

// forChecksum returns the settings that do not have their defaults.
func (l Log) forChecksum() (text string) {
	application, checkpointSize, dedupeWindow := l.lines()
	for _, line := range []string{application, checkpointSize, dedupeWindow} {
		if !strings.HasPrefix(line, "#") {
			text += line + "\n"
		}
	}
	return text
}
