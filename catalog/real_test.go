package catalog_test

import (
	"os"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/trust"
)

func TestRealCatalog(t *testing.T) {
	f := fixture{t, t.TempDir()}
	f.check(os.CopyFS(f.root, os.DirFS(testenv.Vectors(t, "atoms", "catalog"))))
	original := f.snapshot()
	f.write("ATOMS.yml", f.read("ATOMS.yml")+"keys:\n"+entry(maintainer, trust.Maintainer, "")+entry(editor, trust.Editor, ""))
	targets, _, err := f.open().Targets(f.root)
	if err != nil || len(targets) != 9 {
		t.Fatalf("%d targets, %v", len(targets), err)
	}
	reproduced := 0
	for _, target := range targets {
		r := f.open().Validate(target)
		if r.ID == "schema-atoms/spec/atom-spec@1.1.0" {
			f.fails(r, fault.Malformed, "unknown-class")
			f.fails(f.open().Verify(target, catalog.VerifyOptions{}), fault.Usage, "unknown-class")
			continue
		}
		if f.ok(r); strings.Contains(original[r.Path], `content_hash = "`+r.SHA256+`"`) {
			reproduced++
		} else if r.SHA256 != "ed59e301aeaab294366459df76a91f3305ba03626b9fe9052214131bb7518390" {
			t.Errorf("%s hashes to %s", r.ID, r.SHA256)
		}
		f.ok(f.sign(r.Path, maintainer, editor))
		f.ok(f.verify(r.Path))
		if !strings.HasPrefix(f.read(r.Path), strings.Replace(original[r.Path], `content_hash = ""`, `content_hash = "`+r.SHA256+`"`, 1)) {
			t.Errorf("signing disturbed %s", r.Path)
		}
	}
	if reproduced != 7 {
		t.Errorf("reproduced %d recorded hashes, want 7", reproduced)
	}

	const fips, stub = "compositions/fips/fips-204@1.0.0", "compositions/spec/atom-spec@1.1.0"
	f.write(fips+"/spec.yaml", "changed")
	f.fails(f.verify(fips), fault.Verification, "quorum-unmet")

	f.replace("ATOMS.yml", "  - hook\n", "  - hook\n  - spec\n")
	f.ok(f.sign(stub, maintainer))
	f.ok(f.verify(stub))
}
