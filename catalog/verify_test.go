package catalog_test

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// Every value of both signed documents is altered in turn, and then deleted.
func TestEverySignedFieldIsCovered(t *testing.T) {
	for target, document := range map[string]string{atomDir: atomPath, "app.tar.gz": "app.tar.gz.ktsig"} {
		f := newSigned(t)
		signed := f.read(document)
		spans := regexp.MustCompile(`"[^"\n]+"|= (12|false)`).FindAllStringIndex(signed, -1)
		if len(spans) < 9 {
			t.Fatalf("found only %d values in %s", len(spans), document)
		}
		var altered []string
		for _, span := range spans {
			value := signed[span[0]:span[1]]
			for _, with := range alterations(value) {
				altered = append(altered, signed[:span[0]]+with+signed[span[1]:])
			}
		}
		for _, span := range regexp.MustCompile(`(?m)^[a-z\[].*\n`).FindAllStringIndex(signed, -1) {
			altered = append(altered, signed[:span[0]]+signed[span[1]:], signed[:span[1]]+"extra = 1\n"+signed[span[1]:])
		}
		for _, text := range altered {
			f.write(document, text)
			if r := f.verify(target); r.Valid || len(r.Errors) == 0 {
				t.Errorf("verified, or failed without a reason:\n%s", text)
			}
		}
		f.write(document, signed)
		f.ok(f.verify(target))
	}
}

// alterations changes one character at each of several places in a value.
func alterations(value string) (out []string) {
	if with, ok := map[string]string{"= 12": "= 13", "= false": "= true"}[value]; ok {
		return []string{with, `= "` + value[2:] + `"`}
	}
	for _, i := range []int{1, len(value) / 2, max(1, len(value)-3), len(value) - 2} {
		with := "1"
		if value[i] == '1' {
			with = "2"
		}
		out = append(out, value[:i]+with+value[i+1:])
	}
	return out
}

func TestEveryFileIsCovered(t *testing.T) {
	for _, name := range []string{"spec.md", "data/table.csv", ".hidden"} {
		name = atomDir + "/" + name
		for what, alter := range map[string]func(fixture){
			"edited":  func(f fixture) { f.write(name, f.read(name)+" ") },
			"deleted": func(f fixture) { f.check(os.Remove(f.path(name))) },
			"renamed": func(f fixture) { f.check(os.Rename(f.path(name), f.path(name+"2"))) },
			"copied":  func(f fixture) { f.write(name+".copy", f.read(name)) },
		} {
			f := newSigned(t)
			alter(f)
			if r := f.verify(atomDir); r.Valid || r.Errors[0].Kind != fault.Verification {
				t.Errorf("%s %s: %+v", name, what, r.Errors)
			}
		}
	}
}

func TestLayoutIsNotSigned(t *testing.T) {
	f := newSigned(t)
	f.replace(atomPath, "# The wire format.", "# Another comment")
	f.replace(atomPath, `pages   = 12`, `'pages'=0xc`)
	f.replace(atomPath, `"ML-DSA-65"`, `"ml-dsa-65"`)
	for name, target := range map[string]string{atomPath: atomDir, "app.tar.gz.ktsig": "app.tar.gz"} {
		f.write(name, "\ufeff"+strings.ReplaceAll(f.read(name), "\n", "\r\n"))
		f.ok(f.verify(target))
	}
}

func TestRefusedAtoms(t *testing.T) {
	edit := func(old, with string) func(fixture) { return func(f fixture) { f.replace(atomPath, old, with) } }
	for name, c := range map[string]struct {
		alter func(fixture)
		kind  fault.Kind
		code  string
		line  int
	}{
		"syntax":        {edit("pages   = 12", "pages = = 12"), fault.Malformed, "bad-toml", 12},
		"float":         {edit("= 12", "= 1.5"), fault.Malformed, "unsignable-value", 12},
		"big integer":   {edit("= 12", "= 9007199254740993"), fault.Malformed, "unsignable-value", 12},
		"native time":   {edit(`"2026-05-24T00:00:00Z"`, "2026-05-24T00:00:00Z"), fault.Malformed, "bad-field", 6},
		"short version": {edit(`"1.2.0"`, `"1.2"`), fault.Malformed, "bad-version", 3},
		"lifecycle":     {edit(`"draft"`, `"final"`), fault.Malformed, "bad-lifecycle", 5},
		"id shape":      {edit("acme/design-spec/wire", "wire"), fault.Malformed, "bad-id", 2},
		"other catalog": {edit(`"acme/`, `"evil/`), fault.Verification, "wrong-catalog", 2},
		"other version": {edit(`"1.2.0"`, `"1.3.0"`), fault.Verification, "wrong-folder", 2},
		"other class":   {edit(`class   = "design-spec"`, `class = "rfc"`), fault.Verification, "wrong-class", 9},
		"asset above":   {edit(`"spec.md"`, `"../../../app.tar.gz"`), fault.Verification, "asset-outside", 14},
		"asset rooted":  {edit(`"spec.md"`, `"/spec.md"`), fault.Verification, "asset-outside", 14},
		"asset missing": {edit(`"spec.md"`, `"Spec.md"`), fault.Verification, "asset-missing", 14},
		"no payload":    {edit(`asset   = "spec.md"`, ""), fault.Malformed, "no-payload", 0},
		"smuggled":      {edit("[spec]", "[signature]\nasset = \"x\"\n[spec]"), fault.Malformed, "bad-signature-table", 8},
		"link":          {func(f fixture) { f.symlink("spec.md", atomDir+"/link") }, fault.Verification, "symlink", 0},
		"nested":        {func(f fixture) { f.write(atomDir+"/data/atom.toml", "") }, fault.Verification, "nested-atom", 0},
		"no envelope":   {func(f fixture) { f.check(os.Remove(f.path(atomPath))) }, fault.Verification, "no-atom-toml", 0},
		"unknown class": {func(f fixture) { f.write("ATOMS.yml", manifest("")+"atom_types: [rfc]\n") }, fault.Usage, "unknown-class", 2},
	} {
		t.Run(name, func(t *testing.T) {
			f := newSigned(t)
			c.alter(f)
			if e := f.fails(f.verify(atomDir), c.kind, c.code); e.Line != c.line {
				t.Errorf("%v: want line %d", e, c.line)
			}
			before := f.snapshot()
			f.fails(f.open().Validate(f.target(atomDir)), fault.Malformed, c.code)
			f.fails(f.force(atomDir, maintainer), fault.Malformed, c.code)
			f.unchanged(before)
		})
	}
}

func TestSignaturesThatDoNotCount(t *testing.T) {
	for want, keys := range map[trust.Status]string{
		trust.Revoked:     manifest(", revoked: true"),
		trust.Expired:     manifest(", expires_at: 2020-01-01"),
		trust.UnknownKey:  "name: acme\nkeys:\n" + entry(maintainer, trust.Maintainer, ""),
		trust.NoPublicKey: regexp.MustCompile(`, public_key: "[^"]*"}\n$`).ReplaceAllString(manifest(""), "}\n"),
	} {
		f := newSigned(t)
		f.ok(f.sign("app.tar.gz", editor))
		f.write("ATOMS.yml", keys)

		r := f.verify(atomDir)
		f.fails(r, fault.Verification, "quorum-unmet")
		if !slices.Equal(r.Missing, []trust.Need{{Role: trust.Editor, Count: 1}}) {
			t.Errorf("%s: missing %v", want, r.Missing)
		}
		if r = f.ok(f.verify("app.tar.gz")); len(r.Warnings) != 1 || r.Warnings[0].Code != string(want) {
			t.Errorf("%s: beside a full quorum, warnings = %v", want, r.Warnings)
		}
		f.fails(f.open().Verify(f.target("app.tar.gz"), catalog.VerifyOptions{Strict: true}), fault.Verification, string(want))
		f.fails(f.force(atomDir, editor), fault.Signing, string(want))

		past := must(catalog.Open(f.root, catalog.Options{At: time.Date(2019, 1, 1, 0, 0, 0, 0, time.UTC)}))
		if got := past.Verify(f.target(atomDir), catalog.VerifyOptions{}).Valid; got != (want == trust.Expired) {
			t.Errorf("%s: valid as of 2019 = %v", want, got)
		}
	}
}

func TestOneKeyUnderTwoNamesCountsOnce(t *testing.T) {
	f := newSigned(t)
	f.write("ATOMS.yml", manifest("")+entry(stranger, trust.Maintainer, "")+`quorum_rules: {file: "2 of role:catalog-maintainer"}`)
	_, table, _ := strings.Cut(f.read("app.tar.gz.ktsig"), "\n\n")
	f.write("app.tar.gz.ktsig", f.read("app.tar.gz.ktsig")+strings.Replace(table, maintainer.Public().ID(), stranger.Public().ID(), 1))
	r := f.verify("app.tar.gz")
	if f.fails(r, fault.Verification, "quorum-unmet"); len(r.Signatures) != 2 {
		t.Errorf("signatures = %v", r.Signatures)
	}
}

func TestOldReleaseCannotPassAsNew(t *testing.T) {
	f := newSigned(t)
	f.write("app-2.tar.gz", f.read("app.tar.gz"))
	f.fails(f.verify("app-2.tar.gz"), fault.Verification, "unsigned")
	renamed := catalog.VerifyOptions{Name: "app.tar.gz"}
	f.ok(f.open().Verify(f.target("app-2.tar.gz"), renamed))

	f.write("app-2.tar.gz.ktsig", f.read("app.tar.gz.ktsig"))
	if e := f.fails(f.verify("app-2.tar.gz"), fault.Verification, "name-mismatch"); !strings.Contains(e.Hint, "--name app.tar.gz") {
		t.Errorf("hint = %q", e.Hint)
	}
	f.ok(f.open().Verify(f.target("app-2.tar.gz"), renamed))

	f.replace("app-2.tar.gz.ktsig", `"app.tar.gz"`, `"app-2.tar.gz"`)
	f.fails(f.verify("app-2.tar.gz"), fault.Verification, "quorum-unmet")

	f.replace("ATOMS.yml", "name: acme", "name: other")
	f.fails(f.verify("app.tar.gz"), fault.Verification, "wrong-catalog")
	f.replace("app.tar.gz.ktsig", `"acme"`, `"other"`)
	f.fails(f.verify("app.tar.gz"), fault.Verification, "quorum-unmet")

	f.replace("app.tar.gz.ktsig", "keyturn-file-v1", "keyturn-file-v2")
	f.fails(f.verify("app.tar.gz"), fault.Malformed, "newer-format")
}

func TestLineEndsAreNamedAndStillFail(t *testing.T) {
	for name, c := range map[string]struct{ target, code string }{
		"app.tar.gz":                {"app.tar.gz", "hash-mismatch"},
		atomDir + "/spec.md":        {atomDir, "hash-mismatch"},
		atomDir + "/data/table.csv": {atomDir, "line-ends"},
	} {
		f := newSigned(t)
		signed := f.read(name)
		f.write(name, strings.ReplaceAll(signed, "\n", "\r\n"))
		if e := f.fails(f.verify(c.target), fault.Verification, c.code); !strings.Contains(e.Message, "line ends") {
			t.Errorf("%s: %v", name, e)
		}
		f.write(name, "other\r\n")
		if r := f.verify(c.target); r.Valid || strings.Contains(r.Errors[0].Message, "line ends") {
			t.Errorf("%s with other content: %v", name, r.Errors)
		}
	}
}

func TestZeroValuesFail(t *testing.T) {
	f := newSigned(t)
	t.Chdir(f.path(atomDir))
	if r := f.open().Verify(catalog.Target{}, catalog.VerifyOptions{}); r.Valid {
		t.Error("the zero Target verified")
	}
}
