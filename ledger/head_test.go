package ledger

import (
	"bytes"
	"context"
	"crypto/sha3"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

func headTestPair(seed byte) *key.PrivateKey {
	return treeMust(key.NewPrivateKey(key.Hybrid, bytes.Repeat([]byte{seed}, 64)))
}

func headOver(t testing.TB, src Source, signer key.Signer, size int) *Head {
	return treeMust(SignHead(t.Context(), src, signer, "log", int64(size), time.Unix(1800000000, 0)))
}

func headPins(keys ...*key.PublicKey) (pins []Key) {
	for _, k := range keys {
		pins = append(pins, Key{ID: k.ID(), Public: k})
	}
	return pins
}

func TestHeadCases(t *testing.T) {
	public := func(alg key.Algorithm, name string) *key.PublicKey {
		return treeMust(key.NewPublicKey(alg, treeMust(hex.DecodeString(strings.TrimSpace(string(treeVector(t, name)))))))
	}
	ran := 0
	for _, c := range treeVectorJSON[[]struct {
		Name     string `json:"name"`
		Kind     string `json:"kind"`
		File     string `json:"file"`
		Chain    string `json:"chain"`
		Expected string `json:"expected"`
		Keys     []struct {
			Ed string `json:"ed25519_pub"`
			ML string `json:"mldsa65_pub"`
		} `json:"keys"`
	}](t, "cases.json") {
		if c.Kind != "sth" {
			continue
		}
		ran++
		data := treeVector(t, c.File)
		h := treeMust(ParseHead(data))
		if !bytes.Equal(bytes.TrimSpace(treeMust(h.Bytes())), bytes.TrimSpace(data)) {
			t.Errorf("%s: the head is not written as Aevum wrote it", c.Name)
		}
		_, signatureErr := h.Verify(headPins(treeMust(key.NewPair(public(key.Ed25519, c.Keys[0].Ed), public(key.MLDSA65, c.Keys[0].ML)))))
		var chain tree
		chainErr := treeScan(t.Context(), proofVectorChain(t, c.Chain), h.TreeSize, func(_ Record, _ *Entry, d Digest) { chain.add(d) })
		if valid := signatureErr == nil && chainErr == nil && chain.root() == h.RootHash; valid != (c.Expected == "valid") {
			t.Errorf("%s: want %s, got signatures: %v, chain: %v, root %s", c.Name, c.Expected, signatureErr, chainErr, chain.root())
		}
	}
	if ran == 0 {
		t.Fatal("cases.json has no heads")
	}
}

func TestHeadSignedBytes(t *testing.T) {
	v := treeVectorJSON[struct {
		Heads []struct {
			File   string `json:"file"`
			Hex    string `json:"signed_bytes_hex"`
			Digest Digest `json:"digest"`
		} `json:"tree_heads"`
	}](t, "signed-bytes.json").Heads[0]
	want := treeMust(ParseHead(treeVector(t, v.File)))
	seed := sha3.Sum256([]byte("ledger-vectors/h1"))
	signer := treeMust(key.NewPrivateKey(key.Hybrid, slices.Concat(seed[:], seed[:])))
	got := treeMust(SignHead(t.Context(), proofVectorChain(t, "chains/hybrid.json"), signer, want.LogID, want.TreeSize, time.Unix(want.Timestamp, 0)))
	if signed := treeMust(got.signedBytes()); hex.EncodeToString(signed) != v.Hex || sha3.Sum256(signed) != v.Digest {
		t.Errorf("signed %q", signed)
	}
	if got.signatures.Ed25519Sig != want.signatures.Ed25519Sig {
		t.Errorf("got signature %s, want %s", got.signatures.Ed25519Sig, want.signatures.Ed25519Sig)
	}
	got.LogID = "<é\u2028\x7f\x1f\n/>"
	if signed := treeMust(got.signedBytes()); !bytes.Contains(signed, []byte("\"<é\u2028\x7f\\u001f\\n/>\"")) {
		t.Errorf("the log id is not escaped as RFC 8785 has it: %q", signed)
	}
}

func TestHeadPins(t *testing.T) {
	chain, _ := proofTestChain(3)
	pair, other := headTestPair(1), headTestPair(2).Public()
	edSigner, _ := key.SignerHalves(pair)
	ed, ml := pair.Public().Halves()
	otherEd, otherML := other.Halves()
	hybrid, classical := headOver(t, chain, pair, 3), headOver(t, chain, edSigner, 3)
	for name, c := range map[string]struct {
		head *Head
		pins []Key
		code string // if empty, the last pin signed
	}{
		"pair":                        {hybrid, headPins(other, ed, pair.Public()), ""},
		"Ed25519":                     {classical, headPins(other, otherEd, ed), ""},
		"no pins":                     {hybrid, nil, "head-bad-signature"},
		"nil pin":                     {classical, []Key{{}}, "head-bad-signature"},
		"another pair":                {hybrid, headPins(other), "head-bad-signature"},
		"halves of two pairs":         {hybrid, headPins(treeMust(key.NewPair(ed, otherML)), treeMust(key.NewPair(otherEd, ml))), "head-bad-signature"},
		"halves pinned apart":         {hybrid, headPins(ed, ml), "head-needs-pair"},
		"half signs":                  {classical, headPins(pair.Public()), "head-downgraded"},
		"half signs, and is also pin": {classical, headPins(ed, pair.Public()), "head-downgraded"},
		"zero head":                   {new(Head), headPins(ed), "head-invalid"},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := c.head.Verify(c.pins)
			if c.code != "" {
				treeWantCode(t, err, fault.Verification, c.code)
			} else if err != nil || got != c.pins[len(c.pins)-1] {
				t.Fatalf("got key %q, %v", got.ID, err)
			}
		})
	}
}

func TestHeadAltered(t *testing.T) {
	chain, _ := proofTestChain(3)
	pair := headTestPair(1)
	ed, _ := pair.Public().Halves()
	good := headOver(t, chain, pair, 3)
	for name, alter := range map[string]func(*Head){
		"size":         func(h *Head) { h.TreeSize-- },
		"root":         func(h *Head) { h.RootHash[31]++ },
		"time":         func(h *Head) { h.Timestamp++ },
		"log id":       func(h *Head) { h.LogID += "x" },
		"hash":         func(h *Head) { h.signatures.HashAlg = "sha256" },
		"scheme":       func(h *Head) { h.signatures.KeyScheme = "rsa" },
		"padded":       func(h *Head) { h.signatures.Ed25519Sig += "==" },
		"line end":     func(h *Head) { h.signatures.Ed25519Sig += "\n" },
		"upper case":   func(h *Head) { h.signatures.MLDSA65Sig = new(strings.ToUpper(*h.signatures.MLDSA65Sig)) },
		"empty ML-DSA": func(h *Head) { h.signatures.MLDSA65Sig = new("") },
		"stripped":     func(h *Head) { h.signatures.MLDSA65Sig, h.signatures.MLDSA65Pub = nil, nil },
		"relabelled":   func(h *Head) { h.signatures.KeyScheme = entrySchemeEd25519 },
		"both": func(h *Head) {
			h.signatures.KeyScheme, h.signatures.MLDSA65Sig, h.signatures.MLDSA65Pub = entrySchemeEd25519, nil, nil
		},
	} {
		h := *good
		alter(&h)
		for _, pin := range []*key.PublicKey{pair.Public(), ed} {
			if _, err := h.Verify(headPins(pin)); err == nil || fault.From(err, 0, "").Kind != fault.Verification {
				t.Errorf("%s, under %s: got %v", name, pin.Algorithm(), err)
			}
		}
	}
}

// A headFaultySigner returns its error, or else a signature of something else.
type headFaultySigner struct {
	key.Signer
	err error
}

func (s headFaultySigner) Sign(ctx context.Context, _ []byte) ([]byte, error) {
	if s.err != nil {
		return nil, s.err
	}
	return s.Signer.Sign(ctx, nil)
}

func TestSignHeadRefusals(t *testing.T) {
	chain, _ := proofTestChain(3)
	pair := headTestPair(1)
	ed, ml := key.SignerHalves(pair)
	sign := func(src Source, signer key.Signer, logID string, size int64) error {
		_, err := SignHead(t.Context(), src, signer, logID, size, time.Now())
		return err
	}
	treeWantCode(t, sign(chain, ml, "log", 3), fault.Usage, "wrong-algorithm")
	treeWantCode(t, sign(chain, pair, "\xff", 3), fault.Usage, "bad-log-id")
	treeWantCode(t, sign(chain, pair, strings.Repeat("x", maxHeadLogID+1), 3), fault.Usage, "bad-log-id")
	treeWantCode(t, sign(chain, pair, "log", 4), fault.Verification, "chain-too-short")
	treeWantCode(t, sign(proofChain{chain[0], chain[2]}, pair, "log", 2), fault.Verification, "broken-link")
	treeWantCode(t, sign(chain, headFaultySigner{ed, errors.New("unplugged")}, "log", 3), fault.Signing, "sign-failed")
	treeWantCode(t, sign(chain, headFaultySigner{ed, nil}, "log", 3), fault.Signing, "bad-signature")
}

func TestParseHead(t *testing.T) {
	ed, _ := key.SignerHalves(headTestPair(1))
	good := string(treeMust(headOver(t, proofChain{}, ed, 0).Bytes()))
	crlf := strings.ReplaceAll(good, "\n", "\r\n")
	for _, saved := range []string{good, "\ufeff" + crlf, "\xff\xfe" + strings.Join(strings.Split(crlf, ""), "\x00") + "\x00"} {
		if _, err := treeMust(ParseHead([]byte(saved))).Verify(headPins(ed.Public())); err != nil {
			t.Error(err)
		}
	}
	for _, c := range []struct {
		from, to, code string
		line           int
	}{
		{good, "", "head-malformed", 1},
		{good, "{}", "head-malformed", 0},
		{"head-v1", "head-v2", "newer-format", 0},
		{"head-v1", "proof-v1", "head-malformed", 0},
		{`"tree_size": 0,`, "", "head-malformed", 0},
		{`"tree_size": 0`, `"tree_size": null`, "head-malformed", 0},
		{`"tree_size": 0`, `"tree_size": -1`, "head-malformed", 0},
		{`"tree_size": 0`, `"tree_size": 0.5`, "head-malformed", 3},
		{`"tree_size": 0`, `"tree_size": 0, "tree_size": 0`, "head-malformed", 3},
		{`"root_hash": "`, `"root_hash": "00`, "head-malformed", 4},
		{`"log"`, `"log", "note": "unsigned"`, "head-malformed", 6},
		{`"log"`, `"` + strings.Repeat("x", maxHeadLogID+1) + `"`, "head-malformed", 0},
		{"{", "{" + strings.Repeat(" ", MaxHeadSize), "too-large", 0},
	} {
		_, err := ParseHead([]byte(strings.Replace(good, c.from, c.to, 1)))
		treeWantCode(t, err, fault.Malformed, c.code)
		if line := fault.All(err)[0].Line; line != c.line {
			t.Errorf("%v: at line %d, want %d", err, line, c.line)
		}
	}
}

func FuzzParseHead(f *testing.F) {
	pair := headTestPair(1)
	ed, _ := key.SignerHalves(headTestPair(2))
	good := headOver(f, proofChain{}, pair, 0)
	f.Add(treeMust(good.Bytes()))
	f.Add(treeMust(headOver(f, proofChain{}, ed, 0).Bytes()))
	f.Fuzz(func(t *testing.T, data []byte) {
		h, err := ParseHead(data)
		if err != nil {
			if fault.From(err, 0, "").Kind != fault.Malformed {
				t.Fatalf("not a malformed-input error: %v", err)
			}
			return
		}
		if !reflect.DeepEqual(h, treeMust(ParseHead(treeMust(h.Bytes())))) {
			t.Fatal("the head changes when it is written and read")
		}
		_, err = h.Verify(headPins(pair.Public(), ed.Public()))
		if err == nil && (h.TreeSize != good.TreeSize || h.RootHash != good.RootHash || h.Timestamp != good.Timestamp || h.LogID != good.LogID) {
			t.Fatal("accepted a head that was never signed")
		}
	})
}
