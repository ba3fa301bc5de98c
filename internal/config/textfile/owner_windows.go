package textfile

// CopyOwner has nothing to do, since a new file inherits its folder's permissions.
func CopyOwner(_, _ string) error { return nil }
