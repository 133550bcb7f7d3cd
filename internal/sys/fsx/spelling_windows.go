package fsx

import (
	"path/filepath"
	"strings"

	"golang.org/x/sys/windows"
)

// storedSpelling returns a clean path with each name as the disk has it. Windows opens app.zip
// for APP.ZIP too, but a signature binds the name that the file will have on other systems.
// A name that cannot be looked up stays as it is.
func storedSpelling(path string) string {
	volume := filepath.VolumeName(path)
	stored := volume
	if len(volume) == len("C:") {
		stored = strings.ToUpper(volume)
	}
	for i, name := range strings.Split(path[len(volume):], `\`) {
		if i > 0 {
			stored += `\`
		}
		stored += storedName(stored, name)
	}
	return stored
}

// storedName looks up a name. The folder is empty, a drive, or ends with a backslash.
func storedName(dir, name string) string {
	const wildcards = `*?<>"`
	if strings.Trim(name, ".") == "" || strings.ContainsAny(name, wildcards) {
		return name
	}
	path, err := windows.UTF16PtrFromString(dir + name)
	if err != nil {
		return name
	}
	var found windows.Win32finddata
	search, err := windows.FindFirstFile(path, &found)
	if err != nil {
		return name
	}
	_ = windows.FindClose(search)
	return windows.UTF16ToString(found.FileName[:])
}
