package catalog_test

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
)

func TestFindListingsGoesByPathAndContent(t *testing.T) {
	f := newRelease(t)
	f.write("dist/notes", "notes\n")
	f.ok(f.signList(catalog.SignOptions{}, "dist"))
	f.write("dist/darwin/app", "for linux\n")
	f.write("dist/extra", "for linux\n")
	f.write("linux/app", "for linux\n")
	f.write("dist/notes", "newer notes\n")
	f.write("dist/NEWER", fmt.Sprintf("%x  notes\n", sha256.Sum256([]byte("newer notes\n"))))
	signed := []catalog.Target{f.target("dist/linux/app"), f.target(listPath), f.target("dist/NEWER")}

	for _, want := range []struct{ file, list, code string }{
		{file: "dist/linux/app", list: f.path(listPath)},
		{file: "dist/darwin/app", list: f.path(listPath), code: "hash-mismatch"},
		{file: "dist/notes", list: f.path("dist/NEWER")},
		{file: "dist/extra"},
		{file: "linux/app"},
	} {
		got := f.open().FindListings(signed, []catalog.Target{f.target(want.file)})[0]
		code := ""
		if got.Err != nil {
			code = fault.All(got.Err)[0].Code
		}
		if got.List != want.list || code != want.code || got.Matches() != (want.list != "" && want.code == "") {
			t.Errorf("%s: got %+v, want the list %q and the code %q", want.file, got, want.list, want.code)
		}
	}
}
