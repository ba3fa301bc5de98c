package httpfront

import (
	"io/fs"
	"os"
)

// Windows does not replace a file that is open, so a second server fails to start there.

func lockFolder(string) (unlock func()) { return func() {} }

func holdFile(*os.File) {}

func heldByOthers(*os.File) bool { return false }

func isOwn(fs.FileInfo) bool { return false }
