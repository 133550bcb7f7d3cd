package artifact

import (
	"testing"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// No input is a list that an unrelated store accepts, or one that its key has signed.
func FuzzListsAndPolicies(f *testing.F) {
	signer, err := key.Generate(key.Ed25519)
	if err != nil {
		f.Fatal(err)
	}
	store, _ := trust.NewStore(trust.Anchor{ID: "k", Public: signer.Public(), Purposes: []string{trust.SignsRevocations}})
	list, err := SignRevocations(f.Context(), nil, store, signer, RevocationOptions{})
	if err != nil {
		f.Fatal(err)
	}
	f.Add(list)
	f.Add([]byte(`{"format":"keyturn-artifact-policy-v1","min_keys":2,"purposes":["a"],"tenant":"t"}`))
	stranger, _ := key.Generate(key.Ed25519)
	other, _ := trust.NewStore(trust.Anchor{ID: "k", Public: stranger.Public(), Purposes: []string{trust.SignsRevocations}})
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, summary, _ := ApplyRevocations(other, data, RevocationOptions{}); summary != nil {
			t.Error("the list was accepted")
		}
		_, outcomes, _ := SignedBy(data, stranger.Public())
		if len(outcomes) > 0 && outcomes[0].Intact {
			t.Error("a stranger has signed")
		}
		if policy, err := ParsePolicy(data); err == nil && Verify(list, other, VerifyOptions{Policy: policy}).Status == Valid {
			t.Error("a policy made something valid")
		}
	})
}
