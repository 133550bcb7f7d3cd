package aevum_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cloudflare/circl/sign/mldsa/mldsa65"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/aevum"
	"github.com/keyturn/keyturn/ledger/internal/ledgertest"
	"github.com/keyturn/keyturn/trust"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func write(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

// newChain writes a chain of three entries, and returns its path and its pin.
func newChain(t *testing.T) (string, *ledger.Writer, []ledger.Key) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	signer := ledgertest.Key(t, key.Ed25519, "genesis")
	w := ledgertest.Writer(t, ledger.OpenFile(path), signer)
	ledgertest.Append(t, w, 3)
	return path, w, []ledger.Key{{Public: signer.Public()}}
}

func TestReadKeyDir(t *testing.T) {
	t.Parallel()
	seed := bytes.Repeat([]byte{2}, 32)
	public, secret := mldsa65.NewKeyFromSeed(&[32]byte{1})
	other, _ := mldsa65.NewKeyFromSeed(&[32]byte{3})
	ed := must(key.NewPrivateKey(key.Ed25519, seed)).Public()
	pair := must(key.NewPair(ed, must(key.NewPublicKey(key.MLDSA65, public.Bytes()))))

	for name, tt := range map[string]struct {
		ed, secret, public []byte
		want               *key.PublicKey
		blamed             string
	}{
		"Ed25519":          {ed: seed, want: ed},
		"a pair":           {ed: seed, secret: secret.Bytes(), public: public.Bytes(), want: pair},
		"no public half":   {ed: seed, secret: secret.Bytes(), want: pair},
		"empty":            {blamed: "ed25519.key"},
		"a short seed":     {ed: seed[:31], blamed: "ed25519.key"},
		"no secret half":   {ed: seed, public: public.Bytes(), blamed: "mldsa65.sk"},
		"a short secret":   {ed: seed, secret: secret.Bytes()[1:], blamed: "mldsa65.sk"},
		"unmatched halves": {ed: seed, secret: secret.Bytes(), public: other.Bytes(), blamed: "mldsa65.pk"},
	} {
		dir := t.TempDir()
		for file, data := range map[string][]byte{"ed25519.key": tt.ed, "mldsa65.sk": tt.secret, "mldsa65.pk": tt.public} {
			if data != nil {
				write(t, filepath.Join(dir, file), data)
			}
		}
		got, err := aevum.ReadKeyDir(dir)
		if tt.want != nil && (err != nil || !got.Public().Equal(tt.want)) {
			t.Errorf("%s: did not get the key; the error is %v", name, err)
		}
		if tt.want == nil && (err == nil || !strings.Contains(err.Error(), filepath.Join(dir, tt.blamed))) {
			t.Errorf("%s: got %v, want an error about %s", name, err, tt.blamed)
		}
	}
}

func TestExportKeepsTheStoredBytesAndLeavesOutATornLine(t *testing.T) {
	t.Parallel()
	path, _, _ := newChain(t)
	stored := ledgertest.Lines(t, ledger.OpenFile(path))
	write(t, path, append(must(os.ReadFile(path)), `{"event_id":"01`...))

	var out bytes.Buffer
	result := must(aevum.Export(t.Context(), &out, ledger.OpenFile(path)))
	if result.Entries != 3 || result.Torn == nil {
		t.Errorf("got %+v", result)
	}
	if got := ledgertest.Lines(t, ledger.ReadFrom("export", &out)); !slices.Equal(got, stored) {
		t.Errorf("exported %q, want %q", got, stored)
	}
}

func TestAFailedExportIsNoShorterChain(t *testing.T) {
	t.Parallel()
	path, w, pins := newChain(t)
	ledgertest.Append(t, w, 600) // enough for some output to be flushed
	damaged := append(must(os.ReadFile(path)), "{}\n"...)

	var out bytes.Buffer
	_, err := aevum.Export(t.Context(), &out, ledger.ReadFrom("chain", bytes.NewReader(damaged)))
	if ledgertest.Code(err) != "missing-member" || out.Len() == 0 {
		t.Fatalf("got %v after %d bytes", err, out.Len())
	}
	if _, err := ledger.Verify(t.Context(), ledger.ReadFrom("export", &out), pins, ledger.VerifyOptions{}); err == nil {
		t.Error("the unfinished export verifies")
	}
}

func TestAPackVerifiesAndPinsNoAnnouncedKey(t *testing.T) {
	t.Parallel()
	path, w, pins := newChain(t)
	must(w.Rotate(t.Context(), ledgertest.Key(t, key.Ed25519, "next"), ledger.RotateOptions{}))
	dir := filepath.Join(t.TempDir(), "pack")
	packed := must(aevum.WritePack(t.Context(), dir, ledger.OpenFile(path), aevum.PackOptions{Keys: pins}))

	store := must(trust.ParseStore(must(os.ReadFile(filepath.Join(dir, "trust.jwks")))))
	if anchors := store.Anchors(); len(anchors) != 1 || !anchors[0].Public.Equal(pins[0].Public) {
		t.Errorf("the pack pins %v, want the genesis key alone", anchors)
	}
	chain := ledger.OpenFile(filepath.Join(dir, "chain.json"))
	result := must(ledger.Verify(t.Context(), chain, nil, ledger.VerifyOptions{Trust: store}))
	if result.Entries != 5 || result.LastDigest != packed.LastDigest {
		t.Errorf("the pack verifies as %+v", result)
	}

	_, err := aevum.WritePack(t.Context(), dir, ledger.OpenFile(path), aevum.PackOptions{Keys: pins})
	if ledgertest.Code(err) != "exists" {
		t.Errorf("a second pack in the same folder: %v", err)
	}
}

func TestARefusedPackLeavesNothing(t *testing.T) {
	t.Parallel()
	path, _, pins := newChain(t)
	stranger := []ledger.Key{{Public: ledgertest.Key(t, key.Ed25519, "stranger").Public()}}
	for code, tt := range map[string]struct {
		src  ledger.Source
		keys []ledger.Key
	}{
		"bad-signature": {src: ledger.OpenFile(path), keys: stranger},
		"no-keys":       {src: ledger.OpenFile(path)},
		"empty-chain":   {src: ledger.ReadFrom("empty", strings.NewReader("")), keys: pins},
	} {
		parent := t.TempDir()
		_, err := aevum.WritePack(t.Context(), filepath.Join(parent, "pack"), tt.src, aevum.PackOptions{Keys: tt.keys})
		if ledgertest.Code(err) != code {
			t.Errorf("got %v, want the code %s", err, code)
		}
		if left := must(os.ReadDir(parent)); len(left) > 0 {
			t.Errorf("%s left %v", code, left)
		}
	}
}

func TestAPackThatWasCutOffCanBeRunAgain(t *testing.T) {
	t.Parallel()
	path, _, pins := newChain(t)
	parent := t.TempDir()
	leftover := filepath.Join(parent, ".pack.keyturn-partial-1")
	// The first run finds a cut before the pack was moved into place, and the second one after.
	for range 2 {
		if err := os.Mkdir(leftover, 0o700); err != nil {
			t.Fatal(err)
		}
		must(aevum.WritePack(t.Context(), filepath.Join(parent, "pack"), ledger.OpenFile(path), aevum.PackOptions{Keys: pins}))
		if _, err := os.Stat(leftover); !errors.Is(err, fs.ErrNotExist) {
			t.Fatalf("the leftover is still there: %v", err)
		}
	}
}
