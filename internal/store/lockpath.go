package store

import "path/filepath"

// LockPath returns the file that is locked for writing while the store in dir is open.
func LockPath(dir string) string { return filepath.Join(dir, lockFile) }
