package keybook

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/fault"
)

func TestIneffectiveSettingsAreNamed(t *testing.T) {
	const two = `"2 of role:catalog-maintainer"`
	rules := func(list string) string { return "quorum_rules: {" + list + "}\n" }
	entry := "keys:\n- {id: a, role: editor, algorithm: ML-DSA-65, fingerprint: ab, "
	second := "- {id: b, role: editor, algorithm: ML-DSA-65, fingerprint: cd, "
	for manifest, want := range map[string]string{
		rules(`"*.exe": ` + two):                                                "matches no class",
		rules(`"dist/*": ` + two):                                               "matches no class",
		rules(`"file/*.exe": ` + two):                                           "matches no class",
		rules(`history: ` + two):                                                "matches no class",
		"atom_types: [policy]\n" + rules(`"polcy/*": `+two):                     "matches no class",
		rules(`"rfc/*.md": ` + two):                                             "matches no atom",
		rules(`"rfc/wier": ` + two):                                             "matches no atom",
		rules(`"*": ` + two):                                                    "covers no plain file",
		rules(`rfc: "1 of role:editor", "rfc/wire": ` + two):                    "weaker rule comes first",
		"atom_types: [design-spec]\n" + rules("default: "+two):                  "does not cover design-spec",
		"atom_types: []\n":                                                      "allows every class",
		"atom_type: [rfc]\n":                                                    `"atom_type"`,
		"revoked_keys: [a]\n":                                                   `"revoked_keys"`,
		"signing: {threshold: 2}\n":                                             `"threshold"`,
		"signing: {require_custody: true}\n":                                    `"require_custody"`,
		"signing: {accepted_algorithms: [ml-dsa-65, ml-dsa-78]}\n":              "is unknown",
		"signing: {required_algorithms: [ml-dsa-65, ed25519]}\n":                "never required",
		entry + "classes: [rfc]}\n":                                             `"classes"`,
		entry + "not_before: 2030-01-01}\n":                                     `"not_before"`,
		entry + "}\n" + second + "replaces: a}\n":                               "counts until it is revoked",
		entry + "}\n" + second + "}\n" + rules(`file: "1 of 1 of role:editor"`): "any of the 2 counts",

		rules(`rfc: ` + two + `, "rfc/wi*": ` + two + `, "governance/*": ` + two): "",
		"atom_types: [policy]\n" + rules(`"policy/*": `+two):                      "",
		"steward: someone\nsigning: {x-tool: 1}\n" + entry + "owner: someone}\n":  "",
	} {
		root := t.TempDir()
		must(0, os.MkdirAll(filepath.Join(root, "compositions", "rfc", "wire@1.0.0"), 0o755))
		write(root, ManifestFile, "name: acme\n"+manifest)
		b, err := Load(root, "")
		wantCodes(t, err)
		warnings := slices.DeleteFunc(b.Warnings(), func(w *fault.Error) bool { return w.Code == "rule-without-maintainer" })
		if want == "" {
			if warnings != nil {
				t.Errorf("%s: got %v, want no warning", manifest, warnings)
			}
			continue
		}
		if len(warnings) != 1 || !strings.Contains(warnings[0].Message, want) || warnings[0].Line == 0 {
			t.Errorf("%s: got %v, want %q with a line", manifest, warnings, want)
		}
	}
}

func TestStandInsAreNamed(t *testing.T) {
	standIns := map[string]string{
		"a web page":        "<!DOCTYPE html>\n<html><body>Sign in</body></html>\n",
		"a Git LFS pointer": "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n",
	}
	for want, content := range standIns {
		for _, name := range []string{ManifestFile, HistoryFile, PendingFile} {
			root := start(t, "").Root
			write(root, name, content)
			b, err := Load(root, "")
			if err == nil {
				_, err = b.Pending()
			}
			if err == nil || !strings.Contains(err.Error(), name+": it is "+want) {
				t.Errorf("%s as %s: got %v", want, name, err)
			}
		}
	}
}
