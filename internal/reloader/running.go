package reloader

import (
	"os"
	"path/filepath"
)

// IsRunning reports whether a daemon is known to run from dir. Unlike the lock of its data
// folder, this still shows once that folder has been moved away.
func IsRunning(dir string) bool {
	file, err := os.Open(filepath.Join(dir, FileName))
	if err != nil {
		return false
	}
	defer file.Close()
	_, err = holder(file)
	return err == nil
}
