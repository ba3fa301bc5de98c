//go:build !linux

package service

func newValue(size int) []byte { return make([]byte, size) }
