package catalog_test

import (
	"os"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
)

func TestDotDotAfterALinkMeansWhatTheSystemSays(t *testing.T) {
	f := newSigned(t)
	f.write("other/sub/keep", "")
	f.write("other/app.tar.gz", "tampered")
	f.write("other/app.tar.gz.ktsig", f.read("app.tar.gz.ktsig"))
	f.symlink("other/sub", "current")
	c := f.open()
	for dir, path := range map[string]string{f.root: "current/../app.tar.gz", f.path("current"): "../app.tar.gz"} {
		t.Chdir(dir)
		targets, _, err := c.Targets(path)
		f.check(err)
		f.fails(c.Verify(targets[0], catalog.VerifyOptions{}), fault.Verification, "hash-mismatch")
	}
}

func TestStrippedAtomFailsWhereverAtomsAreSaidToLie(t *testing.T) {
	f := newSigned(t)
	f.write("ATOMS.yml", manifest("")+"composition_dir: elsewhere\n")
	f.check(os.Remove(f.path(atomPath)))
	for _, name := range []string{"app.tar.gz", "app.tar.gz.ktsig"} {
		f.write(atomDir+"/"+name, f.read(name))
	}
	f.fails(f.verify(atomDir), fault.Verification, "no-atom-toml")
	f.fails(f.verify("compositions"), fault.Verification, "no-atom-toml")
}

func TestAtomCannotBringItsOwnKeys(t *testing.T) {
	f := newSigned(t)
	outer, _ := catalog.Find(f.root)
	for _, dir := range []string{"compositions/design-spec", atomDir} {
		f.write(dir+"/ATOMS.yml", manifest(""))
		if root, _ := catalog.Find(f.path(atomDir)); root != outer {
			t.Errorf("with a manifest in %s, the root is %s", dir, root)
		}
	}
	f.write("sub/ATOMS.yml", manifest(""))
	if root, _ := catalog.Find(f.path("sub/file")); root != f.path("sub") {
		t.Errorf("a catalog beside the atoms has the root %s", root)
	}
}

func TestLinksAmongAtomsAreRefusedHoweverNamed(t *testing.T) {
	f := newSigned(t)
	f.check(os.Rename(f.path("compositions/design-spec"), f.path("moved")))
	f.symlink("../moved", "compositions/design-spec")
	for _, name := range []string{"compositions", "compositions/design-spec", atomDir, atomPath} {
		f.fails(f.verify(name), fault.Verification, "symlink")
	}
}

func TestFolderCannotPoseAsASignatureFile(t *testing.T) {
	f := newSigned(t)
	f.write("dist/app", "tampered")
	f.check(os.Mkdir(f.path("dist/app.ktsig"), 0o755))
	f.fails(f.verify("dist"), fault.Malformed, "not-regular")
}
