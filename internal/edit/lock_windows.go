package edit

// lockDir does nothing, since a folder cannot be locked here.
func lockDir(string) (unlock func(), held bool) { return func() {}, false }
