package sniff

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/keyturn/keyturn/internal/sys/fsx"
)

var manifestNames = []string{"pack_manifest.json", "runtime-pack-manifest.json"}

// IsManifest reports whether a file has the name of a pack's manifest.
func IsManifest(path string) bool {
	return slices.Contains(manifestNames, filepath.Base(path))
}

// Inside returns the manifest inside a pack's folder. Any other path is returned as it is.
func Inside(path string) string {
	if path == "" { // with a separator added, it would name the root folder
		return path
	}
	for _, name := range manifestNames {
		// filepath.Join would cancel "link/..", and so name another file.
		manifest := path + string(filepath.Separator) + name
		info, err := os.Stat(manifest)
		if err != nil || !info.Mode().IsRegular() {
			continue
		}
		if clean, err := fsx.Clean(manifest); err == nil {
			return clean
		}
	}
	return path
}
