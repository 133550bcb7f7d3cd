package key_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	stdjson "encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"

	"filippo.io/mldsa"
	"github.com/cloudflare/circl/sign/schemes"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
)

var (
	algorithms = []key.Algorithm{key.MLDSA44, key.MLDSA65, key.MLDSA87, key.Ed25519, key.Hybrid}
	message    = []byte("a message")
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func failure[T any](_ T, err error) error { return err }

func wantFault(t *testing.T, err error, code, words string) {
	t.Helper()
	if e, ok := errors.AsType[*fault.Error](err); !ok || e.Code != code || !strings.Contains(e.Error(), words) {
		t.Errorf("got %#v, want code %s and the words %q", err, code, words)
	}
}

func seedFor(alg key.Algorithm) []byte {
	seed := make([]byte, 64)
	for i := range seed {
		seed[i] = byte(100 + i)
	}
	if alg == key.Hybrid {
		return seed
	}
	return seed[:32]
}

func fixed(alg key.Algorithm) *key.PrivateKey { return must(key.NewPrivateKey(alg, seedFor(alg))) }

func expandedFor(alg key.Algorithm) []byte {
	_, k := schemes.ByName(string(alg)).DeriveKey(seedFor(alg))
	return must(k.MarshalBinary())
}

func flipped(data []byte, i int) []byte {
	data = bytes.Clone(data)
	data[i] ^= 1
	return data
}

func TestParseAlgorithm(t *testing.T) {
	for _, alg := range algorithms {
		if got := must(key.ParseAlgorithm(" " + strings.ReplaceAll(strings.ToLower(string(alg)), "+", " + ") + "\n")); got != alg {
			t.Errorf("%s was read as %s", alg, got)
		}
		if alg.IsMLDSA() != strings.HasPrefix(string(alg), "ML") {
			t.Errorf("%s: IsMLDSA is %t", alg, alg.IsMLDSA())
		}
	}
	wantFault(t, failure(key.ParseAlgorithm("rsa")), "unknown-algorithm", "ml-dsa-87")
	wantFault(t, failure(key.Generate("")), "unknown-algorithm", "")
	wantFault(t, failure(key.NewPrivateKey(key.Hybrid, make([]byte, 32))), "bad-key", "64 bytes")
}

func TestFingerprint(t *testing.T) {
	public := fixed(key.Hybrid).Public()
	want := fmt.Sprintf("%x", sha256.Sum256(public.Bytes()))
	if f := public.Fingerprint(); f.String() != want || public.ID() != "key-"+want[:16] || string(must(f.MarshalText())) != want {
		t.Errorf("got %s and %s, want %s", f, public.ID(), want)
	}
	var f key.Fingerprint
	if err := f.UnmarshalText([]byte(" SHA256: " + strings.ToUpper(want[:8]+" "+want[8:]))); err != nil || f != public.Fingerprint() {
		t.Errorf("got %s, %v", f, err)
	}
	for _, bad := range []string{"", want[2:], want + "00", "g" + want[1:], "sha512:" + want} {
		wantFault(t, failure(key.ParseFingerprint(bad)), "bad-fingerprint", "64 hex")
	}
}

func TestOnlyTheSignedMessageVerifies(t *testing.T) {
	for _, alg := range algorithms {
		k := must(key.Generate(alg))
		public, sig := k.Public(), must(k.Sign(t.Context(), message))
		clear(public.Bytes())
		if !public.Verify(message, sig) {
			t.Errorf("%s: a good signature fails", alg)
		}
		if public.Verify(flipped(message, 0), sig) || must(key.Generate(alg)).Public().Verify(message, sig) {
			t.Errorf("%s: another message or key passes", alg)
		}
		bad := [][]byte{nil, sig[:len(sig)-1], append(bytes.Clone(sig), 0), sig[:63], sig[64:]}
		for i := 0; i < len(sig); i += 31 {
			bad = append(bad, flipped(sig, i))
		}
		for i, b := range bad {
			if public.Verify(message, b) {
				t.Errorf("%s: bad signature %d passes", alg, i)
			}
		}
		if same := bytes.Equal(sig, must(k.Sign(t.Context(), message))); same != (alg == key.Ed25519) {
			t.Errorf("%s: signing twice gives the same bytes: %t", alg, same)
		}
	}
}

func TestMLDSAAgainstSecondImplementation(t *testing.T) {
	for alg, params := range map[key.Algorithm]mldsa.Parameters{key.MLDSA44: mldsa.MLDSA44(), key.MLDSA65: mldsa.MLDSA65(), key.MLDSA87: mldsa.MLDSA87()} {
		ours, theirs := fixed(alg), must(mldsa.NewPrivateKey(params, seedFor(alg)))
		if !bytes.Equal(ours.Public().Bytes(), theirs.PublicKey().Bytes()) {
			t.Fatalf("%s: one seed gives two keys", alg)
		}
		for _, m := range [][]byte{nil, message, make([]byte, 5000)} {
			if err := mldsa.Verify(theirs.PublicKey(), m, must(ours.Sign(t.Context(), m)), nil); err != nil {
				t.Errorf("%s: our signature: %v", alg, err)
			}
			if !ours.Public().Verify(m, must(theirs.Sign(nil, m, &mldsa.Options{}))) {
				t.Errorf("%s: their signature fails", alg)
			}
			if ours.Public().Verify(m, must(theirs.Sign(nil, m, &mldsa.Options{Context: "other"}))) {
				t.Errorf("%s: a signature with a context passes", alg)
			}
		}
	}
}

func TestBadEd25519Points(t *testing.T) {
	zeros, ones := strings.Repeat("00", 30), strings.Repeat("ff", 30)
	for point, words := range map[string]string{
		"01" + zeros + "00": "low order", "01" + zeros + "80": "low order",
		"00" + zeros + "00": "low order", "00" + zeros + "80": "low order",
		"ec" + ones + "7f": "low order", "ed" + ones + "7f": "low order", "ee" + ones + "7f": "low order",
		"26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05": "low order",
		"26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc85": "low order",
		"c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a": "low order",
		"c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac03fa": "low order",
		"f0" + ones + "7f": "canonical", "02" + zeros + "00": "not a point", zeros: "bytes",
	} {
		code, raw := "bad-key", must(hex.DecodeString(point))
		if words == "low order" {
			code = "weak-key"
		}
		wantFault(t, failure(key.NewPublicKey(key.Ed25519, raw)), code, words)
		wantFault(t, failure(key.NewPublicKey(key.Hybrid, append(raw, fixed(key.MLDSA65).Public().Bytes()...))), code, words)
	}
}

func TestEmptyKeysFailClosed(t *testing.T) {
	for _, k := range []*key.PublicKey{nil, {}} {
		if ed, ml := k.Halves(); k.Verify(nil, nil) || k.Equal(k) || ed != nil || ml != nil || k.JWKs("") != nil {
			t.Error("an empty public key acts as a key")
		}
		wantFault(t, failure(k.MarshalPEM()), "bad-key", "empty")
	}
	for _, k := range []*key.PrivateKey{nil, {}} {
		wantFault(t, failure(k.Sign(t.Context(), message)), "sign-failed", "empty")
		wantFault(t, failure(k.MarshalPEM()), "bad-key", "empty")
		wantFault(t, failure(key.NewPrivatePair(k, k)), "bad-key", "a pair")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := fixed(key.Ed25519).Sign(ctx, message); !errors.Is(err, context.Canceled) {
		t.Errorf("signing after cancellation: %v", err)
	}
}

// remote hides a signer's type, and drops the given number of bytes.
type remote struct {
	key.Signer
	drop int
}

func (r remote) Sign(ctx context.Context, m []byte) ([]byte, error) {
	return must(r.Signer.Sign(ctx, m))[r.drop:], nil
}

func TestPairs(t *testing.T) {
	whole, seed := fixed(key.Hybrid), seedFor(key.Hybrid)
	ed, ml := must(key.NewPrivateKey(key.Ed25519, seed[:32])), must(key.NewPrivateKey(key.MLDSA65, seed[32:]))
	parsed := must(key.NewPublicKey(key.Hybrid, slices.Concat(ed.Public().Bytes(), ml.Public().Bytes())))
	for _, pair := range []key.Signer{whole, must(key.PairSigner(remote{ed, 0}, ml)), remote{whole, 0}} {
		sig := must(pair.Sign(t.Context(), message))
		if !pair.Public().Equal(parsed) || !parsed.Verify(message, sig) || !ed.Public().Verify(message, sig[:64]) {
			t.Errorf("%T is not its halves in order", pair)
		}
		first, second := key.SignerHalves(pair)
		if !ed.Public().Verify(message, must(first.Sign(t.Context(), message))) || !ml.Public().Verify(nil, must(second.Sign(t.Context(), nil))) {
			t.Errorf("%T has the wrong halves", pair)
		}
	}
	if a, b := key.SignerHalves(ed); a != ed || b != nil {
		t.Error("wrong halves of an Ed25519 signer")
	}
	if a, b := key.SignerHalves(ml); a != nil || b != ml {
		t.Error("wrong halves of an ML-DSA signer")
	}
	wantFault(t, failure(key.PairSigner(ml, ed)), "bad-key", "a pair")
	wantFault(t, failure(key.PairSigner(ed, nil)), "bad-key", "a pair")
	wantFault(t, failure(key.PairSigner(ed, fixed(key.MLDSA87))), "bad-key", "ML-DSA-87")
	wantFault(t, failure(must(key.PairSigner(remote{ed, 1}, ml)).Sign(t.Context(), message)), "sign-failed", "63 bytes")
}

func TestExpandedKey(t *testing.T) {
	expanded := expandedFor(key.MLDSA65)
	ml := must(key.NewExpandedPrivateKey(key.MLDSA65, expanded))
	pair := must(key.NewPrivatePair(fixed(key.Ed25519), ml))
	again := must(key.ParsePrivatePEM(must(pair.MarshalPEM())))
	if _, ok := again.Seed(); ok || !ml.Public().Equal(fixed(key.MLDSA65).Public()) || !pair.Public().Verify(message, must(again.Sign(t.Context(), message))) {
		t.Error("a pair with an expanded half did not survive PEM")
	}
	for _, i := range []int{0, 64, 128} { // rho, tr and s1
		wantFault(t, failure(key.NewExpandedPrivateKey(key.MLDSA65, flipped(expanded, i))), "bad-key", "damaged")
	}
	wantFault(t, failure(key.NewExpandedPrivateKey(key.MLDSA44, expanded)), "bad-key", "2560 bytes")
	wantFault(t, failure(key.NewExpandedPrivateKey(key.Ed25519, expanded)), "bad-key", "only an ML-DSA")
}

func TestSlightlyDamagedKeyGivesNoBadSignature(t *testing.T) {
	expanded := expandedFor(key.MLDSA65)
	refused := 0
	for i := len(expanded) - 26; i < len(expanded); i++ { // in t0, which only steers the hints
		k, err := key.NewExpandedPrivateKey(key.MLDSA65, flipped(expanded, i))
		for n := 0; err == nil && n < 20; n++ {
			var sig []byte
			if sig, err = k.Sign(t.Context(), message); err == nil && !k.Public().Verify(message, sig) {
				t.Fatalf("damage at byte %d gave a bad signature", i)
			}
		}
		if err != nil {
			refused++
		}
	}
	if refused == 0 {
		t.Error("no damage was ever noticed")
	}
}

func TestNothingPrintsASecret(t *testing.T) {
	type holder struct {
		pointer *key.PrivateKey
		value   key.PrivateKey
		signer  key.Signer
		Shown   key.PrivateKey
	}
	for _, alg := range algorithms {
		k := fixed(alg)
		ed, ml := key.SignerHalves(k)
		pair, _ := key.PairSigner(ed, ml)
		var out bytes.Buffer
		secret := seedFor(alg)[2:8]
		forms := []string{"ZmdoaWpr", "ZGVmZ2hp"} // base64, at two alignments
		for _, v := range []any{k, *k, pair, holder{k, *k, k, *k}, &holder{k, *k, pair, *k}, []*key.PrivateKey{k}} {
			for _, verb := range strings.Fields("%v %+v %#v %s %q %x %X %d %o %b %c %t %p %w %e") {
				fmt.Fprintf(&out, verb, v)
			}
			slog.New(slog.NewTextHandler(&out, nil)).Info("", "key", v)
			slog.New(slog.NewJSONHandler(&out, nil)).Info("", "key", v)
			out.Write(must(stdjson.Marshal(v)))
		}
		for _, verb := range strings.Fields("%s %x %X %d %o %b %c") {
			forms = append(forms, strings.Trim(fmt.Sprintf(verb, secret), "[]"))
		}
		for _, form := range append(forms, "0x66, 0x67, 0x68, 0x69") {
			if strings.Contains(out.String(), form) {
				t.Errorf("%s: the seed shows as %q", alg, form)
			}
		}
		if got, want := fmt.Sprintf("%#v", *k), "private "+string(alg)+" "+k.Public().ID(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestConcurrentFirstUse(t *testing.T) {
	k := fixed(key.Hybrid)
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if !k.Public().Verify(message, must(k.Sign(t.Context(), message))) {
				t.Error("a good signature fails")
			}
		})
	}
	wg.Wait()
}

func BenchmarkPublicKey(b *testing.B) {
	for _, alg := range []key.Algorithm{key.MLDSA65, key.Ed25519} {
		k := fixed(alg)
		raw, sig := k.Public().Bytes(), must(k.Sign(b.Context(), message))
		b.Run(string(alg)+"/load", func(b *testing.B) {
			for b.Loop() {
				must(key.NewPublicKey(alg, raw))
			}
		})
		b.Run(string(alg)+"/verify", func(b *testing.B) {
			for b.Loop() {
				k.Public().Verify(message, sig)
			}
		})
	}
}
