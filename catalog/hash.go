package catalog

import (
	"io"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/filehash"
)

// An opener opens a file and returns its size. Which one is used decides whether
// symbolic links are followed.
type opener func(path string) (io.ReadCloser, int64, error)

func hashFile(open opener, path string) (filehash.Sum, error) {
	file, _, err := open(path)
	if err != nil {
		return filehash.Sum{}, err
	}
	defer file.Close()
	return filehash.Of(file)
}

// hashWithLineEnds returns the hashes that a text file would have under each of
// [filehash.LineEnds]. isText is false for any other file, or one that cannot be read.
func hashWithLineEnds(open opener, path string) (sums [2]filehash.Sum, isText bool) {
	file, _, err := open(path)
	if err != nil {
		return sums, false
	}
	defer file.Close()
	return filehash.Converted(file)
}

// sameHash compares a recorded hash with one that was found.
func sameHash(recorded string, sum filehash.Sum) bool {
	return plainHash(recorded) == sum.String()
}

// plainHash reads a recorded hash, in any case and with or without "sha256:".
func plainHash(recorded string) string {
	return strings.TrimPrefix(strings.ToLower(strings.TrimSpace(recorded)), "sha256:")
}

// diagnoseHashMismatch reads a file again to find out why it does not have its recorded
// hash. It returns nil if it finds no cause. The error calls the file name.
func diagnoseHashMismatch(open opener, path, name, recorded string) *fault.Error {
	if sums, isText := hashWithLineEnds(open, path); isText {
		for i, sum := range sums {
			if sameHash(recorded, sum) {
				return hashMismatch(name, "its line ends were converted (it would match with %s, and has %s)",
					filehash.LineEnds[i], filehash.LineEnds[1-i]).
					WithHint("%s", filehash.LineEndsHint)
			}
		}
	}
	if standIn, found := standInAt(path); found {
		return hashMismatch(name, "it is %s", standIn.What).WithHint("%s", standIn.Hint)
	}
	return nil
}

// differentHash is the error for a mismatch whose cause is not known.
func differentHash(name, recorded string, found filehash.Sum) *fault.Error {
	return hashMismatch(name, "it hashes to %.16s..., not %.16s...", found, strings.TrimPrefix(recorded, "sha256:"))
}

func hashMismatch(name, format string, args ...any) *fault.Error {
	args = append([]any{name}, args...)
	return fault.New(fault.Verification, "hash-mismatch", "%s does not have its recorded hash: "+format, args...)
}
