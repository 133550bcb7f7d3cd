// Package format tells a stored format that is newer than ours from damage.
package format

import (
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/fault"
)

// Newer returns an error that names got if it is a later version of known, such
// as "keyturn-file-v2" of "keyturn-file-v1", and otherwise nil.
func Newer(got, known string) *fault.Error {
	family := known[:strings.LastIndex(known, "-v")+len("-v")]
	if versionIn(family, got) <= versionIn(family, known) {
		return nil
	}
	return fault.New(fault.Malformed, "newer-format", "its format is %s, and this keyturn reads %s", got, known).
		WithHint("upgrade keyturn")
}

// versionIn returns the number that follows a family such as "keyturn-file-v" in a
// format's name, or 0 if the name is not of that family.
func versionIn(family, name string) int {
	digits, ok := strings.CutPrefix(name, family)
	if !ok {
		return 0
	}
	version, err := strconv.Atoi(digits)
	if err != nil {
		return 0
	}
	return version
}
