package dirlock

// Try goes without a lock, as Windows has none for a folder.
func Try(string, bool) (unlock func(), held bool) { return func() {}, false }
