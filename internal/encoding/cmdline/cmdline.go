package identitystore

import (
	"strings"

	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// Command returns an identity command for a hint, ready to be pasted into a shell.
func Command(verb string, subject identity.Subject, flags ...string) string {
	words := []string{"--experimental"}
	if subject.Type() != identity.User {
		words = append(words, "--type", subject.Type().String())
	}
	words = append(words, flags...)
	if name := subject.String(); strings.HasPrefix(name, "-") {
		words = append(words, "--", name)
	} else {
		words = append([]string{name}, words...)
	}
	for i, word := range words {
		words[i] = text.ShellWord(word)
	}
	return "keyturn identity " + verb + " " + strings.Join(words, " ")
}
