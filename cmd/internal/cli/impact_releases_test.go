package cli

import (
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/impact"
	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/internal/testing/testpg"
)

// An impactReport is the JSON of impact, as far as these tests read it.
type impactReport struct {
	Affected []struct {
		Path         string `json:"path"`
		Kind         string `json:"kind"`
		Name         string `json:"name"`
		SHA256       string `json:"sha256"`
		OnDisk       bool   `json:"on_disk"`
		StillValid   bool   `json:"still_valid"`
		Sealed       int    `json:"sealed"`
		SealDoubtful bool   `json:"seal_doubtful"`
		Withdrawn    bool   `json:"withdrawn"`
	} `json:"affected"`
	Commands []string        `json:"commands"`
	Doubtful []impact.Doubt  `json:"doubtful"`
	Searched impact.Searched `json:"searched"`
	Complete bool            `json:"complete"`
	Gaps     []struct {
		Path string `json:"path"`
		Code string `json:"code"`
	} `json:"gaps"`
}

func (w workplace) impactReport(args ...string) impactReport {
	w.Helper()
	var report impactReport
	out, err := w.command(append([]string{"keyturn", "impact", "--json"}, args...)...).Output()
	if err != nil {
		w.Fatalf("%v\n%s", err, out)
	}
	if err := json.Unmarshal(out, &report); err != nil {
		w.Fatalf("%v\n%s", err, out)
	}
	return report
}

// states returns each item's name and what is true of it, in the order of the names.
func (r impactReport) states() []string {
	var states []string
	for _, item := range r.Affected {
		state := item.Name
		state, _, _ = strings.Cut(state, " of commit ")
		if strings.HasPrefix(state, "commit ") {
			state = "commit"
		}
		if item.OnDisk {
			state += " on-disk"
		}
		if item.StillValid {
			state += " valid"
		}
		if item.Sealed > 0 {
			state += fmt.Sprint(" sealed-", item.Sealed)
		}
		if item.SealDoubtful {
			state += " doubtful"
		}
		if item.Withdrawn {
			state += " withdrawn"
		}
		states = append(states, state)
	}
	return slices.Sorted(slices.Values(states))
}

func (r impactReport) gapCodes() []string {
	var codes []string
	for _, gap := range r.Gaps {
		codes = append(codes, gap.Code)
	}
	return slices.Sorted(slices.Values(codes))
}

func (w workplace) expectList(got []string, want ...string) {
	w.Helper()
	if !slices.Equal(got, want) {
		w.Fatalf("got %q\nwant %q", got, want)
	}
}

// mend runs a report's commands in order. Off a terminal, those that ask name the token to agree with.
func (w workplace) mend(commands []string) {
	w.Helper()
	for _, command := range commands {
		out, err := w.command("bash", "-c", command).CombinedOutput()
		if err == nil {
			continue
		}
		_, token, asked := strings.Cut(string(out), "add: --agree ")
		if !asked {
			w.Fatalf("%s: %v\n%s", command, err, out)
		}
		w.shell(command + " --agree " + strings.Fields(token)[0])
	}
}

// published has the key "acme" sign releases in every state. Users have their copies in ../mirror.
func published(t *testing.T) workplace {
	testenv.Program(t, "bash")
	testenv.Program(t, "git")
	w := newWorkplace(t)
	w.shell(`keyturn init --name acme
git init -q; git config user.name Test; git config user.email test@example.test
git config gpg.format x509; git config gpg.x509.program keyturn; git config user.signingKey acme
mkdir docs dist ../mirror
for f in kept gone sealed bad dist/copied private orphan; do echo $f > $f; done
keyturn sign kept gone sealed bad dist/copied; keyturn sign --no-record private orphan
cp ATOMS.yml ATOMS.history.jsonl dist
keyturn seal sealed; keyturn withdraw bad --reason 'it eats <b>data'
git add ATOMS.yml .atoms; git commit -q -S -m first; git tag -s v1.0 -m v1.0
cp kept* gone* sealed* bad* orphan* dist/copied* ../mirror
rm gone* sealed* orphan`)
	return w
}

func TestImpactListsWhatWasPublished(t *testing.T) {
	t.Parallel()
	w := published(t)
	report := w.impactReport("acme")
	w.expectList(report.states(), "bad on-disk withdrawn", "commit", "copied on-disk", "gone", "kept on-disk", "orphan",
		"private on-disk", "sealed valid sealed-2 doubtful", "tag v1.0")
	for _, item := range report.Affected {
		if len(item.SHA256) != 64 {
			t.Errorf("no digest: %+v", item)
		}
	}
	searched := report.Searched
	if !report.Complete || len(searched.SigningRecords) != 1 || searched.SigningRecords[0].Releases != 5 ||
		len(searched.Repositories) != 1 || searched.Repositories[0].Signed != 2 {
		t.Errorf("got %+v, with the gaps %+v", searched, report.Gaps)
	}
	if len(report.Doubtful) != 2 || report.Doubtful[0].Name != "sealed" || !report.Doubtful[1].Withdrawal {
		t.Fatalf("got %+v", report.Doubtful)
	}
	if strings.Contains(strings.Join(report.Commands, "\n"), "keyturn withdraw") {
		t.Errorf("pasting these would withdraw an honest release: %q", report.Commands)
	}
	text := w.exits(0, "keyturn impact acme")
	w.contains(text, "but that seal rests on the leaked key's word")
	w.contains(text, report.Doubtful[0].Command)
	w.contains(text, "--no-record")

	// A subfolder, a release folder and --catalog each bring in the whole record.
	recorded := []string{"bad withdrawn", "commit", "copied", "gone", "kept", "sealed valid sealed-2 doubtful", "tag v1.0"}
	w.expectList(w.impactReport("acme", "docs").states(), recorded...)
	w.expectList(w.impactReport("acme", ".atoms/signed").states(), recorded...)
	w.expectList(w.impactReport("acme", t.TempDir(), "--catalog", ".").states(), recorded...)
	recorded[2] = "copied on-disk"
	w.expectList(w.impactReport("acme", "dist").states(), recorded...)

	w.mend(report.Commands)
	w.shell(`keyturn verify private; git verify-tag v1.0; git verify-commit HEAD
for f in kept gone sealed orphan copied; do keyturn verify ../mirror/$f --catalog .; done`)
	w.exits(5, "keyturn verify ../mirror/bad --catalog .")

	// What the successor has sealed after the review is not in doubt, and nothing is left to do.
	after := w.impactReport("acme")
	if len(after.Commands) != 0 || len(after.Doubtful) != 2 {
		t.Errorf("got %q and %+v", after.Commands, after.Doubtful)
	}
	w.shell(after.Doubtful[0].Command)
	w.exits(5, "keyturn verify ../mirror/sealed --catalog .")
}

func TestImpactSealsNothingOfAnAdmittedKey(t *testing.T) {
	t.Parallel()
	w := published(t)
	w.shell(`cp -R "$KEYTURN_HOME" ../stolen; export KEYTURN_HOME=../stolen
keyturn keys new mole --role catalog-maintainer; echo 1 > evil; echo 2 > worse
keyturn sign evil worse --key mole; keyturn seal worse --key mole; rm evil* worse*`)
	report := w.impactReport("acme")
	if last := report.Doubtful[len(report.Doubtful)-1]; last.Name != "worse" || last.Through == "" {
		t.Errorf("got %+v", report.Doubtful)
	}
	w.mend(report.Commands)
	w.contains(w.exits(0, "keyturn seal --all --dry-run"), "evil") // it is still unsealed
}

func TestImpactNamesWhatItDidNotSearch(t *testing.T) {
	t.Parallel()
	w := published(t)
	w.shell(`git commit -q --allow-empty -m second; git clone -q --depth 1 "file://$PWD" ../shallow; cp ATOMS.history.jsonl ../shallow
tar czf old.tgz kept kept.ktsig; ln -s ../mirror link; git init -q docs/nested
echo '{"exchange": [1, ' > .atoms/signed/junk.json`)
	report := w.impactReport("acme")
	w.expectList(report.gapCodes(), "archive-not-opened", "damaged-record", "git-not-searched", "not-regular")
	if report.Complete || report.Gaps[0].Path != filepath.Join(".atoms", "signed", "junk.json") {
		t.Errorf("got %+v", report)
	}
	w.contains(w.exits(0, "keyturn impact acme"), "The search was NOT complete")
	w.expectList(w.impactReport("acme", "../shallow").gapCodes(), "git-shallow")

	w.shell(`k=$(command -v keyturn); PATH=/nowhere "$k" impact acme ../shallow --json | grep '"complete":false.*git-failed'`)

	w.shell("mkdir ../bare; cp ATOMS.yml ATOMS.history.jsonl ../bare")
	w.expectList(w.impactReport("acme", "../bare").gapCodes(), "no-signing-record")
	text := w.exits(0, "keyturn impact acme ../bare")
	w.contains(text, "No signature of the key was found in what was searched.")
	w.contains(text, "lies in no git repository")
}

func TestImpactOpensPostgreSQL(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "bash")
	server := testpg.New(t)
	database := server.URL()
	parsed, err := url.Parse(database)
	if err != nil {
		t.Fatal(err)
	}
	password, _ := parsed.User.Password()
	w := newWorkplace(t)
	w.shell(`for k in audit other; do keyturn keys new $k --algorithm ed25519; done
keyturn chain append '` + database + `&chain=ours' --key audit --type t --actor a
keyturn chain append '` + database + `&chain=theirs' --key other --type t --actor a`)

	report := w.impactReport("audit", database)
	if len(report.Affected) != 1 || !strings.HasSuffix(report.Affected[0].Path, "chain=ours") ||
		len(report.Searched.Databases) != 2 || !report.Complete {
		t.Fatalf("got %+v", report)
	}
	if theirs := w.impactReport("audit", database+"#theirs"); len(theirs.Affected) != 0 || !theirs.Complete {
		t.Errorf("got %+v", theirs)
	}
	w.expectList(w.impactReport("audit", database+"&chain=absent").gapCodes(), "not-found")
	w.shell("export PGPASSWORD='" + password + "'\n" + strings.Join(report.Commands, "\n"))

	output := w.exits(0, "keyturn impact audit --html page.html "+database)
	w.contains(output, "closed by an emergency rotation")
	output += w.exits(0, "keyturn impact audit --json "+database)
	output += w.exits(0, "cat page.html")
	output += w.exits(4, "keyturn impact "+database)
	output += w.exits(4, "keyturn impact audit "+strings.Replace(database, "://", ":/", 1))
	output += w.exits(4, "keyturn impact audit "+database+"&broken")
	server.Stop()
	down := w.exits(0, "keyturn impact audit "+database)
	w.contains(down, "The search was NOT complete")
	if strings.Contains(output+down, password) {
		t.Errorf("the password was shown:\n%s%s", output, down)
	}
}

func TestImpactAppliesRememberedRevocations(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "bash")
	w := newWorkplace(t)
	w.write("x.json", `{"artifact_type":"exchange"}`)
	w.shell(`for k in leaked other root; do keyturn keys new $k --algorithm ed25519; done
keyturn artifact sign x.json --key leaked --optional; keyturn artifact sign x.json --key other
keyturn trust add leaked --trust trust.jwks; keyturn trust add other --trust trust.jwks
keyturn trust add root --trust trust.jwks --purpose revocations; keyturn trust renew --key root --trust trust.jwks`)
	w.expectList(w.impactReport("leaked", "x.json", "--trust", "trust.jwks").states(), " on-disk valid")

	// The list that revokes the other key is seen once, and then withheld.
	w.shell(`mkdir ../publisher; cp trust.jwks revocations.json ../publisher
keyturn trust revoke other --reason compromised --key root --trust ../publisher/trust.jwks`)
	before := readTree(t, filepath.Dir(filepath.Clean(w.dir)))
	for _, args := range [][]string{{"leaked", "x.json", "--trust", "trust.jwks"}, {"leaked", "x.json"}} {
		report := w.impactReport(args...)
		w.expectList(report.states(), " on-disk")
		if len(report.Searched.Remembered) != 1 {
			t.Errorf("got %+v", report.Searched)
		}
	}
	if !maps.Equal(before, readTree(t, filepath.Dir(filepath.Clean(w.dir)))) {
		t.Error("impact wrote something")
	}

	w.shell(`for f in "$KEYTURN_HOME"/revocations/*.json; do echo damaged > "$f"; done`)
	report := w.impactReport("leaked", "x.json", "--trust", "trust.jwks")
	w.expectList(report.states(), " on-disk")
	w.expectList(report.gapCodes(), "revocations-memory")
}

// readTree returns the content of each file below a folder.
func readTree(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(path)
		files[path] = string(data)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func TestReleasesInABrowser(t *testing.T) {
	t.Parallel()
	w := published(t)
	tab := w.browser()
	w.shell("tar czf old.tgz kept; keyturn impact acme --html impact.html; keyturn status --html status.html || true")

	run(tab, chromedp.Navigate("file://"+filepath.Join(w.dir, "impact.html")))
	w.contains(tab.text("#affected"), "tag v1.0")
	w.contains(tab.text("#doubtful"), "keyturn withdraw --name sealed --digest sha256:")
	w.contains(tab.text("#doubtful"), "it eats <b>data")
	w.contains(tab.text("#searched"), "The search was not complete.")
	w.contains(tab.text("#gaps"), "old.tgz")
	tab.shoot("releases-impact")

	run(tab, chromedp.Navigate("file://"+filepath.Join(w.dir, "status.html")))
	figures := strings.Join(strings.Fields(tab.text("#releases")), " ")
	w.contains(figures, "1 sealed 5 valid by their quorum 0 failing 1 withdrawn")
	tab.shoot("releases-status")
}
