package impact

import (
	"io"
	"os"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// An archiveMark is the bytes by which an archive or a compressed file is known.
type archiveMark struct {
	offset int
	bytes  string
}

var archiveMarks = []archiveMark{
	{0, "\x1f\x8b"},           // gzip
	{0, "PK\x03\x04"},         // zip, and the package formats made of it
	{0, "\xfd7zXZ\x00"},       // xz
	{0, "\x28\xb5\x2f\xfd"},   // zstd
	{0, "\x04\x22\x4d\x18"},   // lz4
	{0, "7z\xbc\xaf\x27\x1c"}, // 7-Zip
	{0, "Rar!\x1a\x07"},       // RAR
	{0, "!<arch>\n"},          // ar, and Debian's packages
	{0, "\xed\xab\xee\xdb"},   // RPM
	{0, "# v2 git bundle\n"},
	{0, "# v3 git bundle\n"},
	{4, "1AY&SY"},  // bzip2
	{257, "ustar"}, // tar
}

// isArchive reports whether a file holds others, which the search does not see.
func isArchive(path string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false // it is listed as unreadable already
	}
	defer f.Close()
	start := make([]byte, 512)
	n, _ := io.ReadFull(f, start) // a shorter file may be an archive too
	head := string(start[:n])
	return slices.ContainsFunc(archiveMarks, func(mark archiveMark) bool {
		return mark.offset < n && strings.HasPrefix(head[mark.offset:], mark.bytes)
	})
}

func archiveNotOpened(path string) *fault.Error {
	return fault.New(fault.Usage, "archive-not-opened", "it is an archive, and what it holds was not searched").
		At(path, 0).
		WithHint("unpack it, and name that folder as a PATH")
}
