package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// verifyMirrored returns the command that verifies a file of the stored catalog "releases".
func (w workplace) verifyMirrored(name string) string {
	_, pin := w.read("releases-pin.txt")
	return "keyturn verify mirror/" + name + " --catalog releases --strict --json --pin " + pin
}

// successorOf returns the local name of the key that a rotation made for another.
func (w workplace) successorOf(name string) string {
	path, _ := w.read("home/keys/" + name + ".*.json")
	return strings.TrimSuffix(filepath.Base(path), ".json")
}

func (w workplace) replace(path, content string) {
	w.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		w.Fatal(err)
	}
}

// openStoredSeals uses the formats that came with seals.
func openStoredSeals(w workplace) {
	// Only the home's memory of what it recorded can tell that this copy is old, since
	// nothing has been verified yet.
	path, history := w.read("releases/ATOMS.history.jsonl")
	records := strings.SplitAfter(history, "\n")
	w.replace(path, records[0]+records[1])
	w.contains(w.exits(0, "keyturn sign mirror/recorded.txt --catalog releases --force --no-record"),
		"lacks record 3")
	w.replace(path, history)

	w.contains(w.exits(0, w.verifyMirrored("sealed.txt")), `"sealed":2`)
	w.contains(w.exits(5, w.verifyMirrored("withdrawn.txt")), "it corrupts databases")

	w.exits(0, "keyturn keys approve --catalog releases")
	w.contains(w.exits(0, w.verifyMirrored("pending.txt")), `"sealed":4`)

	// Only the signing record tells the rotation of this file.
	w.exits(0, "keyturn keys rotate --catalog releases "+w.successorOf("builds"))
	w.contains(w.exits(0, w.verifyMirrored("recorded.txt")), `"sealed":5`)

	testenv.Program(w.T, "bash")
	testenv.Program(w.T, "git")
	w.shell(`cd releases
		git init --template=
		git config keyturn.pin "$(cat ../releases-pin.txt)"
		git verify-commit "$(git hash-object -w -t commit ../mirror/commit.txt)"
		git verify-tag "$(git hash-object -w -t tag ../mirror/tag.txt)"`)
}

func TestCatalogFromBeforeSealsCanBeSealed(t *testing.T) {
	t.Parallel()
	w := inStored(t, filepath.Join("testdata", "stored", firstRelease))
	_, pin := w.read("pin.txt")
	_, before := w.read("catalog/ATOMS.history.jsonl")
	if err := os.CopyFS(filepath.Join(w.dir, "mirror"), os.DirFS(filepath.Join(w.dir, "catalog"))); err != nil {
		t.Fatal(err)
	}
	verifyPublished := "keyturn verify mirror/app.txt --catalog catalog --strict --json --pin " + pin

	w.exits(0, "keyturn keys approve --catalog catalog")
	w.exits(0, "keyturn seal catalog/app.txt")
	w.exits(0, "keyturn keys rotate --catalog catalog "+w.successorOf("release"))

	w.contains(w.exits(0, verifyPublished), `"sealed":4`)
	w.exits(0, "keyturn verify catalog/app.txt catalog/compositions --pin "+pin)
	if _, after := w.read("catalog/ATOMS.history.jsonl"); !strings.HasPrefix(after, before) {
		t.Error("the earlier records have changed")
	}
}

// refuseNewerSeals is the part of [TestNewerFormatsAreRefusedByName] for the formats that came with seals.
func refuseNewerSeals(w workplace) {
	withNewer := func(pattern, format string, check func()) {
		path, good := w.read(pattern)
		w.contains(good, format)
		w.replace(path, strings.ReplaceAll(good, format, format[:len(format)-1]+"97"))
		check()
		w.replace(path, good)
	}
	withNewer("releases/ATOMS.history.jsonl", "keyturn-history-v2", func() {
		w.contains(w.exits(5, w.verifyMirrored("sealed.txt")), "keyturn-history-v97")
	})
	withNewer("releases/ATOMS.pending.json", "keyturn-history-v2", func() {
		w.contains(w.exits(1, "keyturn keys approve --catalog releases"), "keyturn-history-v97")
	})

	// These two stop no command. The first is named and not sealed, and the second is left as it is.
	withNewer("releases/.atoms/signed/recorded*", "keyturn-file-v1", func() {
		out := w.exits(0, "keyturn seal --all --dry-run --catalog releases")
		w.contains(out, "keyturn-file-v97")
		if strings.Contains(out, "recorded.txt") {
			w.Errorf("an entry in a newer format would be sealed:\n%s", out)
		}
	})
	_, pin := w.read("releases-pin.txt")
	memory := "home/recorded/" + strings.TrimPrefix(strings.TrimSpace(pin), "sha256:") + ".json"
	withNewer(memory, "keyturn-recorded-v1", func() {
		w.exits(0, "keyturn keys approve --catalog releases")
		_, after := w.read(memory)
		w.contains(after, "keyturn-recorded-v97")
	})
}
