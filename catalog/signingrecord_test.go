package catalog_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

func TestTheRecordJoinsTheSignaturesOfAFile(t *testing.T) {
	f := newFixture(t)
	const name = "más #1.tgz"
	f.write(name, "release\n")
	firstCopy := f.ok(f.sign(name, maintainer)).Recorded
	f.write(name+".ktsig", "# a comment, which stays out of the record\n"+f.read(name+".ktsig"))
	before := f.read(firstCopy)
	secondCopy := f.ok(f.sign(name, editor)).Recorded
	if secondCopy == firstCopy || f.read(firstCopy) != before {
		t.Error("a copy was changed, which could make branches conflict")
	}

	f.check(os.Remove(f.path(name)))
	results, damaged := f.open().Recorded()
	if len(results) != 1 || len(damaged) > 0 {
		t.Fatalf("got %d results, and %v", len(results), damaged)
	}
	if r := f.ok(results[0]); r.ID != name || len(r.Signatures) != 2 {
		t.Errorf("got %s with %d signatures", r.ID, len(r.Signatures))
	}
}

func TestOnlyRealCopiesLieInTheRecordUnreported(t *testing.T) {
	edit := func(old, with string) func(string) string {
		return func(content string) string { return strings.Replace(content, old, with, 1) }
	}
	for name, forge := range map[string]func(realCopy string) string{
		"empty.toml":         func(string) string { return "" },
		"script.toml":        func(string) string { return "#!/bin/sh\n" },
		"unsigned.toml":      func(s string) string { return s[:strings.Index(s, "[signature")] },
		"cut-short.toml":     func(s string) string { return s[:len(s)-100] },
		"index.html":         func(s string) string { return s },
		"comment.toml":       func(s string) string { return "# <script>\n" + s },
		"member.toml":        func(s string) string { return "payload = 'x'\n" + s },
		"other-name.toml":    edit("app.tar.gz", "evil.tar.gz"),
		"other-hash.toml":    edit(hexSHA256("release 1.0\n"), hexSHA256("evil")),
		"other-catalog.toml": edit(`"acme"`, `"other"`),
		"unknown-key.toml":   edit(maintainer.Public().ID(), stranger.Public().ID()),
		"folder/copy.toml":   func(s string) string { return s },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			realCopy := f.ok(f.sign("app.tar.gz", maintainer)).Recorded
			forged := catalog.SigningRecord + "/" + name
			f.write(forged, forge(f.read(realCopy)))

			results, damaged := f.open().Recorded()
			if len(results) != 1 || len(damaged) != 1 || damaged[0].Code != "damaged-record" {
				t.Errorf("got %d results, and %v", len(results), damaged)
			}
			_, unsigned, err := f.open().Targets(f.root)
			f.check(err)
			if len(unsigned) != 1 || unsigned[0].Path != f.path(forged) {
				t.Errorf("the unsigned files are %v, want only %s", unsigned, forged)
			}
		})
	}
}

func TestSigningWithoutTheRecord(t *testing.T) {
	f := newFixture(t)
	opts := catalog.SignOptions{NoRecord: true}
	f.ok(f.open().Sign(t.Context(), f.target("app.tar.gz"), []key.Signer{maintainer}, opts))
	if _, err := os.Stat(f.path(".atoms")); err == nil {
		t.Error("a record was started")
	}

	f.write(".atoms", "a file in the folder's place")
	r := f.ok(f.sign("app.tar.gz", editor))
	if !slices.ContainsFunc(r.Warnings, func(w *fault.Error) bool { return w.Code == "not-recorded" }) {
		t.Errorf("the warnings are %v, want not-recorded", r.Warnings)
	}
}
