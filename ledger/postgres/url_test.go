package postgres

import (
	"strings"
	"testing"
)

// Splitting, naming and redacting agree with one another on any input.
func FuzzURL(f *testing.F) {
	f.Add("postgres://u:pw@h1:1,[::1]:2/db?sslmode=disable&chain=a%20b#a%20b", "n+ &#@")
	f.Add("postgresql:///db?host=%2Ftmp&password=pw#x", "é")
	f.Add("postgres://u:p/w@h?a&=%", "a")
	f.Add(`host=h password='a\' b' chain = c`, "a")
	f.Fuzz(func(t *testing.T, url, name string) {
		shown := Redact(url)
		if again := Redact(shown); again != shown {
			t.Errorf("%q is redacted again, to %q", shown, again)
		}
		if _, err := splitURL(url); err != nil {
			return
		}
		u, err := splitURL(WithChain(url, name))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := u.takeChain(); err == nil && got != name {
			t.Errorf("the chain is %q, want %q", got, name)
		}
		if rest := u.String(); strings.Contains(rest, "#") || len(u.take("chain")) > 0 {
			t.Errorf("%q still names a chain", rest)
		}
	})
}
