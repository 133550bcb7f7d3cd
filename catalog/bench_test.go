package catalog_test

import (
	"testing"

	"github.com/keyturn/keyturn/catalog"
)

func BenchmarkVerifyAtom(b *testing.B) {
	f := newSigned(b)
	c, target := f.open(), f.target(atomDir)
	b.ReportAllocs()
	for b.Loop() {
		f.ok(c.Verify(target, catalog.VerifyOptions{}))
	}
}
