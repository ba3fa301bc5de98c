package store

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/windows"
)

// shareLock takes a lock that excludes pebble's, unless that one is held. Pebble locks
// a file by opening it without sharing.
func shareLock(path string) (lock io.Closer, held bool, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, errors.Is(err, windows.ERROR_SHARING_VIOLATION), err
	}
	return file, false, nil
}
