package ledger

import (
	"reflect"
	"sync/atomic"
	"testing"

	"github.com/keyturn/keyturn/ledger/internal/edtable"
)

const stdlibVariable = "KEYTURN_STDLIB_ED25519"

// With a table that was built for another key, a good chain verifies only if the table is not used.
func TestStdlibSwitchBypassesTheTables(t *testing.T) {
	signer := verifyKey("a")
	chain := new(verifyChain).events(signer, 2*edtable.Threshold)
	var built atomic.Int64
	newEd25519Table = func([]byte) (*edtable.Table, error) {
		built.Add(1)
		return edtable.New(verifyKey("b").Public().Bytes())
	}
	t.Cleanup(func() { newEd25519Table = edtable.New })

	for _, tt := range []struct {
		variable   string
		option     bool
		usesTables bool
	}{
		{variable: "", usesTables: true},
		{variable: "0", usesTables: true},
		{variable: "1"},
		{variable: "true"},
		{variable: "", option: true},
		{variable: "0", option: true},
	} {
		t.Setenv(stdlibVariable, tt.variable)
		built.Store(0)
		_, err := Verify(t.Context(), chain.source(), verifyPins(signer), VerifyOptions{StdlibEd25519: tt.option})
		if (err != nil) != tt.usesTables || (built.Load() > 0) != tt.usesTables {
			t.Errorf("%+v: built %d tables, and the error is %v", tt, built.Load(), err)
		}
	}
}

func TestStdlibSwitchGivesTheSameVerdicts(t *testing.T) {
	t.Setenv(stdlibVariable, "")
	const n = 2 * edtable.Threshold
	a, b, pair := verifyKey("a"), verifyKey("b"), verifyKey("ax")
	good := new(verifyChain).events(a, n)
	signatureOf := func(sequence int) string { return treeMust(ParseEntry(good.lines[sequence-1])).Signature }

	for name, tt := range map[string]struct {
		chain    *verifyChain
		genesis  verifySigner
		code     string
		sequence int64
	}{
		"good":              {chain: good, genesis: a},
		"hybrid":            {chain: new(verifyChain).events(pair, edtable.Threshold+20), genesis: pair},
		"rotated":           {chain: new(verifyChain).events(a, n).rotate(a, b).events(b, n), genesis: a},
		"swapped signature": {good.edited(n-1, signatureOf(n-1), signatureOf(n)), a, "bad-signature", n - 1},
		"changed actor":     {good.edited(n, "svc/records", "svc/another"), a, "bad-signature", n},
		"another key":       {new(verifyChain).events(a, n).events(b.as("a"), 1), a, "bad-signature", n + 1},
	} {
		t.Run(name, func(t *testing.T) {
			pins := verifyPins(tt.genesis)
			tables := verifyExpect(t, tt.chain.source(), pins, VerifyOptions{}, tt.code, tt.sequence)
			stdlib := verifyExpect(t, tt.chain.source(), pins, VerifyOptions{StdlibEd25519: true}, tt.code, tt.sequence)
			if !reflect.DeepEqual(tables, stdlib) {
				t.Errorf("with tables: %+v\nwithout: %+v", tables, stdlib)
			}
		})
	}
}
