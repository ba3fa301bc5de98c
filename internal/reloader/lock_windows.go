package reloader

import "os"

// Windows has no SIGHUP, so no daemon is ever found. A running node shows itself all the
// same, as the lock file of its data cannot be opened.

func lock(*os.File) error { return nil }

func holder(*os.File) (pid int, err error) { return 0, ErrNotRunning }
