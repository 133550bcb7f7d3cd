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
	ours, _ := strconv.Atoi(known[len(family):])
	version, ok := strings.CutPrefix(got, family)
	if theirs, err := strconv.Atoi(version); ok && err == nil && theirs > ours {
		return fault.New(fault.Malformed, "newer-format", "its format is %s, and this keyturn reads %s", got, known).
			WithHint("upgrade keyturn")
	}
	return nil
}
