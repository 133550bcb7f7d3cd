// Package filename names the files and folders that a home keeps for a subject.
package filename

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/keyturn/keyturn/identity"
)

// digestSize is how many bytes of a subject's digest are in its name.
const digestSize = 16

// Of returns a subject's type and digest, since the subject itself may hold any character.
func Of(subject identity.Subject) string {
	digest := sha256.Sum256([]byte(subject.String()))
	return fmt.Sprintf("%s-%x", subject.Type(), digest[:digestSize])
}

// IsCopy reports whether name is that of a copy of original, such as "NAME copy" or
// "NAME.bak". Every name from [Of] ends in a digest of one length, so none extends another.
func IsCopy(name, original string) bool {
	_, digits, _ := strings.Cut(original, "-")
	return len(digits) == 2*digestSize && name != original && strings.HasPrefix(name, original)
}
