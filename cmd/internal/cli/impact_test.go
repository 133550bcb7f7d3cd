package cli

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/internal/testing/testenv"
)

// A name that would act on a terminal, in HTML and in a shell.
const awkward = "it's <img src=x>\x1b[31m\u202e$(exit 1).txt"

// incident has the key "release" sign in a catalog, and "audit" in every other format.
func incident(t *testing.T) workplace {
	w := newWorkplace(t)
	testenv.Program(t, "bash")
	writeAtom(t, w.dir, "acme/doc/alone")
	writeAtom(t, w.dir, "acme/doc/shared")
	w.write(awkward, "content")
	w.write("x.json", `{"artifact_type":"exchange"}`)
	w.write("optional.json", `{"artifact_type":"exchange"}`)
	w.write("cut.json", `{"exchange": [1, `)
	w.shell(`keyturn keys new release; keyturn init --name acme --key release; keyturn keys new spare --role catalog-maintainer
keyturn sign compositions/doc/alone* *.txt --key release; keyturn sign compositions/doc/shared* --key release --key spare
for k in first audit other; do keyturn keys new $k --algorithm ed25519; done
keyturn artifact sign x.json --key audit --kid renamed --tenant acme; keyturn trust add audit --kid renamed --trust trust.jwks --purpose publisher
keyturn artifact sign optional.json --key audit --kid renamed --optional; keyturn artifact sign optional.json --key other; keyturn trust add other --trust trust.jwks
keyturn chain append log --key first --type t --actor a; keyturn chain rotate log --key first --to audit; keyturn chain append log --key audit --type t --actor a
keyturn chain append unrelated --key other --type t --actor a
keyturn identity init alice@example.test --experimental --key first; keyturn identity rotate --experimental --to audit > records
keyturn custodian allow https://app.example --key audit --scopes A`)
	return w
}

func (w workplace) shell(script string) {
	w.Helper()
	if out, err := w.command("bash", "-euxc", script).CombinedOutput(); err != nil {
		w.Fatalf("%v\n%s", err, out)
	}
}

// impact returns "kind name still_valid" for each item, and the commands.
func (w workplace) impact(args ...string) (items, commands []string, unreadable int) {
	w.Helper()
	var r struct {
		Affected []struct {
			Path  string `json:"path"`
			Kind  string `json:"kind"`
			Valid bool   `json:"still_valid"`
		} `json:"affected"`
		Commands   []string   `json:"commands"`
		Unreadable []struct{} `json:"unreadable"`
	}
	out, err := w.command(append([]string{"keyturn", "impact", "--json"}, args...)...).Output()
	if err != nil || json.Unmarshal(out, &r) != nil {
		w.Fatalf("%v\n%s", err, out)
	}
	for _, it := range r.Affected {
		items = append(items, it.Kind+" "+strings.TrimLeft(filepath.Base(it.Path)+map[bool]string{true: " valid"}[it.Valid], "."))
	}
	return slices.Sorted(slices.Values(items)), r.Commands, len(r.Unreadable)
}

func TestImpactAndItsCommands(t *testing.T) {
	t.Parallel()
	w := incident(t)
	items, commands, unreadable := w.impact("release", "--since", "2099-01-01")
	if want := []string{"atom alone@1.0.0", "atom shared@1.0.0 valid", "file " + awkward}; !slices.Equal(items, want) || unreadable != 1 {
		t.Errorf("got %q, and %d unreadable", items, unreadable)
	}
	if out := w.exits(0, "keyturn impact release"); strings.ContainsAny(out, "\x1b\u202e") || !strings.Contains(out, "cut.json: not examined") {
		t.Errorf("it printed %q", out)
	}
	w.mend(commands)
	w.shell("keyturn verify compositions *.txt")

	items, commands, _ = w.impact("audit")
	if len(items) != 6 || !slices.Equal(items[:2], []string{"artifact optional.json valid", "artifact x.json"}) || !strings.HasPrefix(items[2], "custodian ") ||
		!slices.Equal(items[3:], []string{"dns-records identity.json", "dns-records records", "ledger log"}) {
		t.Errorf("got %q", items)
	}
	w.contains(w.exits(0, "keyturn impact audit log --json --since 2020-01-01"), `"tamper_window":{"from":3,"to":4,"open":true,"claimed_from":3}`)

	// An investigator with no keys finds the same by the key's bytes, however it is named.
	w.shell("keyturn keys export audit --pem > audit.pem")
	stranger := workplace{t, w.dir, newUser(t)}
	_, id, _ := strings.Cut(strings.Fields(w.exits(0, "keyturn impact audit log"))[1], "key-")
	for _, ref := range []string{"audit.pem", "renamed", "KEY-" + id} {
		if items, _, _ := stranger.impact(ref); !slices.Equal(items, []string{"artifact optional.json", "artifact x.json", "dns-records records", "ledger log"}) {
			t.Errorf("%s: got %q", ref, items)
		}
	}
	stranger.exits(2, "keyturn impact key-0000000000000000")
	stranger.exits(4, "keyturn impact audit.pem absent")

	w.shell(strings.Join(commands, "\n") + "\nkeyturn artifact verify x.json --trust trust.jwks --tenant acme")
	w.contains(w.exits(0, "keyturn impact audit log --json"), `"tamper_window":{"from":3,"to":4,"open":false`)
	if items, _, _ := w.impact("audit", "x.json"); items != nil {
		t.Errorf("after mending: %q", items)
	}
}

func TestImpactLooksPastAThiefsWork(t *testing.T) {
	t.Parallel()
	w := incident(t)
	w.shell(`cp -R "$KEYTURN_HOME" ../stolen; keyturn chain head log --key audit > head.json
(export KEYTURN_HOME=../stolen
 keyturn keys new thief --algorithm ed25519; keyturn chain rotate log --key audit --to thief --emergency --incident X; keyturn keys export thief > notes
 rm ../stolen/keys/spare.json; keyturn keys new mole --role editor)
mkdir elsewhere; echo "name: other" > elsewhere/ATOMS.yml; cp *.txt *.txt.ktsig elsewhere
sed s/prior_hash/prior\\\\u005fhash/ log > escaped; (echo junk; cat log) > junk`)
	out := w.exits(0, "keyturn impact release --json")
	w.contains(out, `"role":"editor","record":3}]`)
	w.contains(out, `"path":"elsewhere/it's`)
	w.contains(w.exits(0, "keyturn impact release compositions/doc/alone@1.0.0/spec.md"), "It signed 2 items") // and the recorded file
	w.contains(w.exits(0, "keyturn impact audit log notes --json"), `"tamper_window":{"from":3,"to":5,"open":true`)
	items, _, unreadable := w.impact("audit", "escaped", "head.json", "junk", "ATOMS.history.jsonl", ".gitattributes")
	if !slices.Equal(items, []string{"ledger escaped", "ledger-head head.json"}) || unreadable != 3 {
		t.Errorf("got %q, and %d unreadable", items, unreadable)
	}
}

func TestReportsInABrowser(t *testing.T) {
	t.Parallel()
	w := incident(t)
	tab := w.browser()
	w.shell(`keyturn impact release --since ` + time.Now().Add(-20*time.Second).Format(time.RFC3339) + ` --html release.html; keyturn impact audit --html audit.html
keyturn keys rotate release --reason compromised --no-resign; keyturn status --html status.html`)
	for name, want := range map[string]string{"release": `it's <img src=x>\x1b[31m\u202e`, "status": `it's <img src=x>\x1b[31m\u202e`, "audit": "the tamper window is 3 to 4"} {
		page, err := os.ReadFile(filepath.Join(w.dir, name+".html"))
		if err != nil || strings.Contains(string(page), "<img") || strings.Contains(string(page), "ZgotmplZ") {
			t.Errorf("%s: %v\n%s", name, err, page)
		}
		run(tab, chromedp.Navigate("file://"+filepath.Join(w.dir, name+".html")))
		w.contains(tab.text("main"), want)
		w.contains(tab.text("#timeline"), "key-")
		tab.shoot(name)
	}
}
