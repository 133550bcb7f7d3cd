package keybook

import (
	"encoding/base64"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

const (
	shapeA = `name: acme
keys:
  - {id: key-1, role: editor, algorithm: ML-DSA-65, fingerprint: "AB12", owner: docs team,
     created_at: "2026-05-24T00:00:00Z", expires_at: null, revoked: false, backend: vault}
  - {id: key-2, role: root, algorithm: ed25519, fingerprint: cd34, revoked: true, revoked_by: key-1}
quorum_rules:
  rfc: [{role: catalog-maintainer, count: 1}, {role: editor, count: 2}]
`
	shapeB = `name: acme
signing:
  required_algorithms: ["ml-dsa-65"]
  accepted_algorithms: ["ml-dsa-65", "ml-dsa-87", "ed25519"]
  quorum_rules:
    default: "1 of role:root"
    key: "1 of role:root"
    "governance/*": "1 of role:root + 3 of 5 of role:ratifier"
`
	shapeC = `spec: atoms-spec/v1
name: acme
purpose: "Themes: signed by 1 of role:editor, one day"
atomTypes: [theme]
compositionDir: themes/
maintainers: [{name: design, role: editor}]
`
	oneKey = "name: acme\nkeys:\n  - id: k\n    role: editor\n    algorithm: ML-DSA-65\n    fingerprint: ab\n"
)

func parse(src string) (*Manifest, error) {
	m, err := parseManifest(ManifestFile, []byte(src))
	if err != nil {
		return nil, err
	}
	return m, m.readKeys(nil)
}

func TestShapes(t *testing.T) {
	for src, want := range map[string]string{
		shapeA: "compositions [] [] [ML-DSA-44 ML-DSA-65 ML-DSA-87] map[rfc:1 of role:catalog-maintainer + 2 of role:editor] [key-1 ab12 no-public-key key-2 cd34 revoked]",
		shapeB: "compositions [] [ML-DSA-65] [ML-DSA-65 ML-DSA-87] map[default:1 of role:root governance/*:3 of role:ratifier + 1 of role:root key:1 of role:root] []",
		shapeC: "themes [theme] [] [ML-DSA-44 ML-DSA-65 ML-DSA-87] map[] []",
	} {
		m := must(parse(src))
		var keys []string
		for _, k := range m.policy.Keys() {
			keys = append(keys, k.ID, k.Fingerprint, string(m.policy.Standing(k, now)))
		}
		if got := fmt.Sprintf("%s %v %v %v %v %v", m.AtomsDir, m.Classes, m.Required, m.policy.Algorithms(), m.policy.Rules(), keys); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
		wantCodes(t, must(Load(start(t, src).Root, "")).Unrecorded())
	}
}

func TestRealManifest(t *testing.T) {
	src := read(testenv.Vectors(t, "atoms", "catalog"), ManifestFile)
	b := must(Load(start(t, src).Root, ""))
	wantCodes(t, b.Unrecorded())
	p := b.Policy()
	if p.Name() != "schema-atoms" || len(p.Rules()) != 7 || len(p.Algorithms()) != 3 || !slices.Contains(b.Manifest.Classes, "fips") ||
		p.Rules().ForAtom("governance", "a").String() != "1 of role:catalog-maintainer + 1 of role:ratifier" {
		t.Errorf("got %s, %v, %v, %v", p.Name(), p.Rules(), p.Algorithms(), b.Manifest.Classes)
	}
	if !strings.HasPrefix(read(b.Root, ManifestFile), src) {
		t.Error("adding a key changed other bytes")
	}
}

func TestBothSyntaxesAgree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var terms, items []string
		valid := true
		for range rapid.IntRange(1, 4).Draw(t, "terms") {
			role, count := rapid.SampledFrom([]string{"editor", "root", "Ratifier"}).Draw(t, "role"), 1+rapid.IntRange(-2, 6).Draw(t, "count")
			terms, items = append(terms, fmt.Sprintf("%d of role:%s", count, role)), append(items, fmt.Sprintf("{role: %s, count: %d}", role, count))
			valid = valid && count >= 1
		}
		list := "quorum_rules: {rfc: [" + strings.Join(items, ", ") + "]}\n"
		words := "signing:\n  quorum_rules:\n    rfc: " + strings.Join(terms, " + ")
		var rules []trust.Rule
		for _, src := range []string{list, words, list + words} {
			m, err := parse("name: acme\n" + src)
			if (err == nil) != valid {
				t.Fatalf("%s: got %v", src, err)
			} else if valid {
				rules = append(rules, m.policy.Rules()["rfc"])
			}
		}
		if !valid {
			return
		}
		if len(slices.CompactFunc(rules, trust.Rule.Equal)) != 1 {
			t.Fatalf("the rules differ: %v", rules)
		}
		if _, err := parse("name: acme\n" + list + words + " + 1 of role:root"); err == nil || fault.All(err)[0].Code != "conflicting-rules" {
			t.Fatalf("two different rules gave %v", err)
		}
	})
}

var badManifests = []struct {
	src, code string
	line      int
}{
	{"version: 1", "bad-manifest", 0},
	{"name: a/b", "bad-catalog-name", 1},
	{"name: a\nname: b", "bad-yaml", 2},
	{"name: a\ncomposition_dir: ../x", "bad-manifest", 2},
	{"name: a\ncomposition_dir: [x]", "bad-manifest", 2},
	{"name: a\nsigning: {accepted_algorithms: [ed25519]}", "bad-manifest", 2},
	{"name: a\nquorum_rules: {rfc: }", "bad-rule", 2},
	{"name: a\nquorum_rules: {rfc: []}", "bad-rule", 2},
	{"name: a\nquorum_rules: {rfc: {role: editor, count: 1}}", "bad-rule", 2},
	{"name: a\nquorum_rules: {rfc: [{role: editor}]}", "bad-rule", 2},
	{"name: a\nquorum_rules: {rfc: [{role: admin, count: 1}]}", "unknown-role", 2},
	{"name: a\nquorum_rules:\n  compositions/rfc/*: 2 of role:editor", "bad-rule", 3},

	{"name: a\nquorum_rule: {rfc: two editors}", "bad-manifest", 2},
	{"name: a\nsigning: {qourum-rules: {rfc: two editors}}", "bad-manifest", 2},
	{"name: a\nlifecycle: {quorum_rules: {}}", "bad-manifest", 2},
	{"name: a\nsinging:\n  accepted_algorithms: [ml-dsa-87]", "bad-manifest", 3},
	{"name: a\naccepted_algorithms: [ml-dsa-87]", "bad-manifest", 2},
	{"name: a\nquorum_rules: {}\nquorumRules: {rfc: 2 of role:editor}", "bad-manifest", 3},
	{"name: a\nsigning:\n  quorum_rules:\n  default: 2 of role:editor", "bad-manifest", 4},
	{"name: a\nquorums:\n  rfc: [{role: editor, count: 2}]", "bad-manifest", 3},
	{"name: a\nsigning: {keys: []}", "bad-manifest", 2},
	{"name: a\nquorum_rules: {key_history: 2 of role:root}", "bad-manifest", 2},
	{"name: a\nquorum_rules: {defaullt: 2 of role:root}", "bad-manifest", 2},
	{"name: a\nquorum_rules: {files: 2 of role:root}", "bad-manifest", 2},
	{"name: a\natom_types: [rfc]\nquorum_rules: {RFC: 2 of role:root}", "bad-manifest", 3},

	{oneKey + "    revokd: true", "bad-manifest", 7},
	{oneKey + "    is_revoked: true", "bad-manifest", 7},
	{oneKey + "    revoked: yes", "bad-manifest", 7},
	{oneKey + "    revoked:", "bad-manifest", 7},
	{oneKey + "    revoked_at: 2026-01-01", "bad-key-entry", 3},
	{oneKey + "    expiresAt: 2026-01-01", "bad-manifest", 7},
	{oneKey + "    expires_at: soon", "bad-time", 7},
	{oneKey + "    expires_at: 0001-01-01", "bad-time", 7},
	{oneKey + "    public_key: '!'", "bad-manifest", 7},
	{oneKey + "    public_key: " + base64.StdEncoding.EncodeToString(person(0).Public().Bytes()), "bad-key-entry", 3},
	{oneKey + "  - {id: twin, role: root, algorithm: ML-DSA-65, fingerprint: AB}", "duplicate-key", 7},
}

func TestBadManifests(t *testing.T) {
	for _, tc := range badManifests {
		_, err := parse(tc.src)
		if all := fault.All(err); len(all) != 1 || all[0].Code != tc.code || all[0].Line != tc.line || all[0].Kind != fault.Usage || all[0].Path != ManifestFile {
			t.Errorf("%.200s\ngot %v (%+v), want %s on line %d", tc.src, err, all, tc.code, tc.line)
		}
	}
	_, err := parse("name: a\natom_types: [files]\nquorum_rules: {files: 2 of role:root, tile: 1 of role:root}")
	wantCodes(t, err)
}

func TestHandEditsFailUntilRecorded(t *testing.T) {
	b := start(t, "name: acme\nsigning: {accepted_algorithms: [ml-dsa-65]}\nquorum_rules: {file: 2 of role:editor}\n")
	retired := Revoked(maintainer(person(1)), trust.Retired, now)
	wantCodes(t, b.Submit(t.Context(), must(b.Propose(now, retired)), holding(person(0))))
	src := read(b.Root, ManifestFile)
	edit := func(from, to string) *Book {
		write(b.Root, ManifestFile, strings.Replace(src, from, to, 1))
		return must(Load(b.Root, ""))
	}
	for _, tc := range [][3]string{
		{"acme", "other", "catalog-named"},
		{"2 of", "3 of", "rule-changed"},
		{"2 of", "1 of", "rule-weakened"},
		{"[ml-dsa-65]", "[ml-dsa-65, ml-dsa-44]", "algorithms-changed"},
		{"expires_at: null", "expires_at: 2030-01-01", "key-changed"},
		{"revoked: false", "revoked: true", "key-revoked"},
		{"revoked: true", "revoked: false", "revocation-undone"},
	} {
		edited := edit(tc[0], tc[1])
		wantCodes(t, edited.Unrecorded(), "unrecorded-"+tc[2])
		if diff := trust.Diff(b.Policy(), edited.Policy()); diff != nil {
			t.Errorf("the edit took effect: %v", diff)
		}
	}
	_, err := edit("revoked: true", "revoked: false").Edited(now)
	wantCodes(t, err, "revocation-undone")
	b = edit("2 of", "1 of")
	wantCodes(t, b.Submit(t.Context(), must(b.Edited(now)), holding(person(0))))
	wantCodes(t, must(Load(b.Root, "")).Ready())
}

// FuzzManifest checks that a refusal names the file, and that adding a key to
// what is accepted changes nothing else.
func FuzzManifest(f *testing.F) {
	for _, src := range []string{shapeA, shapeB, shapeC, oneKey} {
		f.Add(src)
	}
	for _, tc := range badManifests {
		f.Add(tc.src)
	}
	k := maintainer(person(1))
	f.Fuzz(func(t *testing.T, src string) {
		m, err := parse(src)
		if err != nil {
			if e := fault.All(err)[0]; e.Kind != fault.Usage || e.Path != ManifestFile {
				t.Fatalf("refused with %#v", e)
			}
			return
		}
		want := m.policy.Clone()
		wantCodes(t, want.Add(k))
		if next, err := m.withKeys(want, []string{k.ID}); err != nil {
			wantCodes(t, err, "cannot-edit")
		} else if diff := trust.Diff(want, next.policy); diff != nil || !filepath.IsLocal(next.AtomsDir) {
			t.Fatalf("got %v in %s", diff, next.AtomsDir)
		}
	})
}

// BenchmarkManifest reads a manifest that 1,000 rotations have filled.
func BenchmarkManifest(b *testing.B) {
	var src strings.Builder
	src.WriteString("name: acme\nkeys:\n")
	for n := range 1000 {
		pub := person(n).Public()
		fmt.Fprintf(&src, "  - id: %s\n    role: editor\n    algorithm: %s\n    fingerprint: %q\n    revoked: true\n    public_key: %q\n",
			pub.ID(), key.MLDSA65, pub.Fingerprint(), base64.StdEncoding.EncodeToString(pub.Bytes()))
	}
	for b.Loop() {
		must(parse(src.String()))
	}
}
