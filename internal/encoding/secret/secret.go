// Package secret reads passphrases, PINs and tokens alike, whether they come from
// a file, a variable or a prompt.
//
// Editors and secret stores add line ends and byte-order marks, and keyboards
// differ in how they compose accents. None of that is part of the secret.
package secret

import (
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

const byteOrderMark = "\ufeff"

// Lines returns the lines of s that are not blank, without their line ends and
// without a byte-order mark.
func Lines(s string) []string {
	var lines []string
	for line := range strings.Lines(strings.TrimPrefix(s, byteOrderMark)) {
		if strings.TrimSpace(line) != "" {
			lines = append(lines, strings.TrimRight(line, "\r\n"))
		}
	}
	return lines
}

// Trim drops a byte-order mark, and the line ends around a secret. Spaces beside
// the secret are part of it.
func Trim(s string) string {
	if lines := Lines(s); len(lines) == 1 {
		return lines[0]
	}
	return strings.Trim(strings.TrimPrefix(s, byteOrderMark), "\r\n")
}

// Token is [Trim] for a secret that cannot begin or end with a space.
func Token(s string) string { return strings.TrimSpace(Trim(s)) }

// Normal returns the form in which a passphrase locks a new key: trimmed, and in
// Unicode form NFC.
func Normal(passphrase string) string { return inForm(norm.NFC, Trim(passphrase)) }

// Spellings returns the forms in which a passphrase may have locked a key that
// took it byte for byte. Each is there once, and the likeliest come first, since
// each try is costly: the normal form, then the bytes given, then the others.
func Spellings(passphrase string) []string {
	var spellings []string
	add := func(s string) {
		if s != "" && !slices.Contains(spellings, s) {
			spellings = append(spellings, s)
		}
	}
	add(Normal(passphrase))
	trimmed := Trim(passphrase)
	add(trimmed)
	add(passphrase)
	add(strings.TrimRight(passphrase, "\n")) // what a shell's $(cat FILE) leaves
	if trimmed == "" {
		return spellings
	}
	for _, lineEnd := range []string{"", "\n", "\r\n", "\r"} {
		add(inForm(norm.NFC, trimmed) + lineEnd)
		add(inForm(norm.NFD, trimmed) + lineEnd)
	}
	return spellings
}

// inForm leaves bytes that are not text as they are.
func inForm(form norm.Form, s string) string {
	if !utf8.ValidString(s) {
		return s
	}
	return form.String(s)
}
