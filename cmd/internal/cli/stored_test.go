package cli

import (
	"flag"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/internal/testing/fakevault"
	"github.com/keyturn/keyturn/internal/testing/testenv"
)

var storeAs = flag.String("store", "", "write this version's formats to testdata/stored/`NAME`, which must be new")

// firstRelease is the folder of testdata/stored that was written before there were seals.
const firstRelease = "0.1"

// lastWithoutLists is the last folder that was written before there were checksum lists.
const lastWithoutLists = "0.2"

// inStored returns a workplace whose home is in its folder, and holds a copy of from.
func inStored(t *testing.T, from string) workplace {
	w := newWorkplace(t)
	w.env = append(w.env, "KEYTURN_HOME="+filepath.Join(w.dir, "home"), "KEYTURN_PASSPHRASE=stored formats")
	if from != "" {
		if err := os.CopyFS(w.dir, os.DirFS(from)); err != nil {
			t.Fatal(err)
		}
	}
	return w
}

func (w workplace) read(pattern string) (path, content string) {
	w.Helper()
	paths, _ := filepath.Glob(filepath.Join(w.dir, pattern))
	data, err := os.ReadFile(append(paths, pattern)[0])
	if err != nil {
		w.Fatal(err)
	}
	return paths[0], string(data)
}

func (w workplace) session() {
	custodian := w.serve("custodian", "serve", "--key", "root")
	app := delegate.Transport{Origin: "https://app.example", Scopes: []string{"MessageCreateAction"}, Custodian: custodian.URL, Base: new(http.Transport)}
	if _, err := app.Session(w.Context()); err != nil {
		w.Error(err)
	}
	_ = custodian.stop()
}

func makeStored(t *testing.T) string {
	testenv.Program(t, "bash")
	testenv.Program(t, "git")
	w, vault := inStored(t, ""), httptest.NewServer(fakevault.New(fakevault.NoMLDSA, "transit"))
	defer vault.Close()
	w.env = append(w.env, "VAULT_ADDR="+vault.URL, "VAULT_TOKEN="+fakevault.Token)
	writeAtom(t, filepath.Join(w.dir, "catalog"), "acme/doc/a")
	w.shell("source " + filepath.Join(testenv.Root(), "cmd", "internal", "cli", "testdata", "make_stored.sh"))
	w.session()
	return w.dir
}

// Each folder of testdata/stored is what a release wrote, and is never changed.
func TestStoredFormats(t *testing.T) {
	t.Parallel()
	stored := filepath.Join("testdata", "stored")
	if *storeAs != "" {
		if err := os.CopyFS(filepath.Join(stored, *storeAs), os.DirFS(makeStored(t))); err != nil {
			t.Fatal(err)
		}
	}
	releases, err := os.ReadDir(stored)
	if err != nil || len(releases) == 0 {
		t.Fatal("no stored formats: ", err)
	}
	for _, release := range releases {
		t.Run(release.Name(), func(t *testing.T) { openStored(inStored(t, filepath.Join(stored, release.Name()))) })
		if release.Name() != firstRelease {
			t.Run(release.Name()+" seals", func(t *testing.T) {
				openStoredSeals(inStored(t, filepath.Join(stored, release.Name())))
			})
			t.Run(release.Name()+" pins", func(t *testing.T) {
				openStoredPins(inStored(t, filepath.Join(stored, release.Name())))
			})
		}
		if release.Name() != firstRelease && release.Name() != lastWithoutLists {
			t.Run(release.Name()+" lists", func(t *testing.T) {
				openStoredLists(inStored(t, filepath.Join(stored, release.Name())))
			})
		}
	}
}

func (w workplace) storedCommands() (verify, resolve string) {
	_, pin := w.read("pin.txt")
	_, identityPin := w.read("identity-pin.txt")
	return "keyturn verify catalog/app.txt catalog/compositions --pin " + pin,
		"keyturn identity resolve alice@example.test --experimental --records records.txt --pin " + identityPin
}

func openStored(w workplace) {
	verify, resolve := w.storedCommands()
	w.exits(0, verify)
	w.contains(w.exits(0, "keyturn status --catalog catalog"), "is pending")
	w.contains(w.exits(0, "keyturn keys list"), "vault-transit+vault-kv")
	w.exits(0, "keyturn sign catalog/app.txt --force")

	w.exits(0, "keyturn chain append ledger.jsonl --key audit-2 --type t --actor a")
	w.contains(w.exits(0, "keyturn chain verify ledger.jsonl --trust ledger.jwks --head head.json"), "4 entries intact")
	w.exits(0, "keyturn trust add audit-2 --trust ledger.jwks")
	w.exits(0, "keyturn chain check proof.json --head head.json --trust ledger.jwks")

	w.exits(0, "keyturn artifact verify exchange.json --trust trust.jwks --policy policy.json")
	w.contains(w.exits(0, "keyturn identity republish --experimental"), "t=rotation")
	w.contains(w.exits(0, "keyturn custodian list --key root"), "https://app.example")
	w.session()

	// The home's memories still hold against files that have gone back.
	path, history := w.read("catalog/ATOMS.history.jsonl")
	first, _, _ := strings.Cut(history, "\n")
	for name, content := range map[string]string{path: first, filepath.Join(w.dir, "records.txt"): ""} {
		if err := os.WriteFile(name, []byte(content+"\n"), 0o600); err != nil {
			w.Fatal(err)
		}
	}
	if err := os.Remove(filepath.Join(w.dir, "revocations.json")); err != nil {
		w.Fatal(err)
	}
	w.contains(w.exits(5, verify+" --json"), "history-rollback")
	w.contains(w.exits(5, "keyturn artifact verify revoked.json --trust trust.jwks"), "revoked (compromised")
	w.contains(w.exits(0, resolve), "rotated")
}

func TestNewerFormatsAreRefusedByName(t *testing.T) {
	t.Parallel()
	w := inStored(t, makeStored(t))
	verify, resolve := w.storedCommands()
	w.exits(0, "keyturn trust add audit-2 --trust ledger.jwks")
	const check, artifact = "keyturn chain check proof.json --head head.json --trust ledger.jwks", "keyturn artifact verify exchange.json --trust trust.jwks --policy policy.json"
	version := regexp.MustCompile(`(keyturn-[a-z-]+-v|"version": )1\b`)
	_, pin := w.read("pin.txt")
	memory := "home/pins/" + strings.TrimPrefix(strings.TrimSpace(pin), "sha256:") + ".json"
	for pattern, command := range map[string]string{
		"catalog/app.txt.ktsig": verify, "catalog/ATOMS.history.jsonl": verify, memory: verify,
		"catalog/ATOMS.pending.json": "keyturn keys approve --catalog catalog", "home/keys/root.json": "keyturn keys list",
		"proof.json": check, "trust.jwks": artifact, "policy.json": artifact, "home/revocations/*": artifact,
		"home/identities/*/*": "keyturn identity republish --experimental", "home/successions/*": resolve,
		"home/custodian/*.json": "keyturn custodian list --key root",
	} {
		path, good := w.read(pattern)
		for _, content := range []string{version.ReplaceAllString(good, "${1}97"), good} {
			if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
				t.Fatal(err)
			}
			if content == good {
				continue
			}
			if out, err := w.command(strings.Fields(command)...).CombinedOutput(); err == nil || !regexp.MustCompile(`(-v|version )97`).Match(out) {
				t.Errorf("%s: %v\n%s", pattern, err, out)
			}
		}
		if !version.MatchString(good) {
			t.Errorf("%s carries no version", pattern)
		}
	}
	refuseNewerSeals(w)
}
