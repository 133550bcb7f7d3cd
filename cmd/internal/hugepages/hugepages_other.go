//go:build !linux

package faststart

func useHugePages() {}
