package fsx

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// Abs returns the absolute path of the file that the system would open for path.
// [filepath.Abs] does not: it cancels "link/.." and trusts $PWD, so after a
// symbolic link it names another file. Links after the last ".." are kept.
// On Windows, each name is spelled as the disk has it.
func Abs(path string) (string, error) {
	abs, err := absolute(path)
	if err != nil {
		return "", err
	}
	return storedSpelling(abs), nil
}

func absolute(path string) (string, error) {
	if path == "" {
		return "", EmptyPath()
	}
	// The head runs through the last "..", and only its links need to be resolved.
	parts := strings.Split(filepath.ToSlash(path), "/")
	headLen := len(parts)
	for headLen > 0 && parts[headLen-1] != ".." {
		headLen--
	}
	if headLen == 0 && filepath.IsAbs(path) {
		return filepath.Clean(path), nil
	}
	head := strings.Join(parts[:headLen], "/")
	if !filepath.IsAbs(path) {
		if filepath.VolumeName(path) != "" || os.IsPathSeparator(path[0]) { // as in C:file or \file on Windows
			return filepath.Abs(path)
		}
		wd, err := os.Getwd()
		if err != nil {
			return "", ReadError(".", err)
		}
		head = wd + "/" + head
	}
	head, err := filepath.EvalSymlinks(head)
	if err != nil {
		return "", ReadError(path, err)
	}
	return filepath.Join(head, filepath.Join(parts[headLen:]...)), nil
}

// Clean is [filepath.Clean] unless that could change which file is meant: then
// it is [Abs]. It spells names as Abs does.
func Clean(path string) (string, error) {
	if path == "" {
		return "", EmptyPath()
	}
	parts := strings.Split(filepath.ToSlash(path), "/")
	firstName := slices.IndexFunc(parts, func(p string) bool { return p != ".." && p != "." })
	if firstName >= 0 && slices.Contains(parts[firstName:], "..") {
		return Abs(path)
	}
	return storedSpelling(filepath.Clean(path)), nil
}

// Absent reports whether an error shows that there is no such file: either it is
// missing, or something above it, such as a home of /dev/null, is not a folder.
func Absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}
