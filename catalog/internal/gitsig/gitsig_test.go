package gitsig

import (
	"testing"
	"time"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func FuzzVerify(f *testing.F) {
	signer, _ := key.NewPrivateKey(key.MLDSA44, make([]byte, 32))
	policy, _ := trust.NewPolicy("acme", nil, key.MLDSA44)
	armoured, err := Sign(f.Context(), signer, []byte("commit"))
	if err != nil || policy.Add(trust.NewKey(signer.Public(), trust.Maintainer)) != nil {
		f.Fatal(err)
	}
	if o, err := Verify(policy, armoured, []byte("commit"), time.Now()); err != nil || o.Status != trust.OK {
		f.Fatal(o, err)
	}
	f.Add(armoured)
	f.Fuzz(func(t *testing.T, data []byte) {
		if o, _ := Verify(policy, data, []byte("another commit"), time.Now()); o.Status == trust.OK {
			t.Error("it verifies for another commit")
		}
	})
}
