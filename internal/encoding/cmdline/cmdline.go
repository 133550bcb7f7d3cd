// Package cmdline writes the commands that hints suggest, ready to be pasted
// into a shell. A library and the command both give such hints.
package cmdline

import (
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/text"
)

// Identity returns a "keyturn identity" command about a subject of the given type.
func Identity(verb, subjectType, subject string, flags ...string) string {
	words := []string{"--experimental"}
	if subjectType != "user" {
		words = append(words, "--type", subjectType)
	}
	words = append(words, flags...)
	if strings.HasPrefix(subject, "-") {
		words = append(words, "--", subject)
	} else {
		words = append([]string{subject}, words...)
	}
	for i, word := range words {
		words[i] = text.ShellWord(word)
	}
	return "keyturn identity " + verb + " " + strings.Join(words, " ")
}
