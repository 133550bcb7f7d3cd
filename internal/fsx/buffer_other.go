//go:build !linux

package fsx

func largeBuffer(size int) []byte { return make([]byte, 0, size) }
