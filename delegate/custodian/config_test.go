package custodian

import (
	"testing"

	"github.com/keyturn/keyturn/key"
)

func TestCheckAddress(t *testing.T) {
	for address, allowed := range map[string]bool{
		"127.0.0.1:6473": true, "[::1]:0": true, "localhost:1": true,
		":6473": false, "0.0.0.0:6473": false, "192.0.2.1:6473": false, "app.example:80": false, "127.0.0.1": false,
	} {
		if err := CheckAddress(address); (err == nil) != allowed {
			t.Errorf("%s: got %v", address, err)
		}
	}
}

func TestALargeRootDrawsAWarning(t *testing.T) {
	for alg, want := range map[key.Algorithm]int{key.Ed25519: 0, key.MLDSA44: 0, key.MLDSA65: 1, key.MLDSA87: 1} {
		root, err := key.Generate(alg)
		if err != nil {
			t.Fatal(err)
		}
		c, err := New(Config{Dir: t.TempDir(), Root: root})
		if err != nil {
			t.Fatal(err)
		}
		if got := c.Warnings(); len(got) != want {
			t.Errorf("%s: got %v", alg, got)
		}
	}
}
