package identity

import (
	"context"
	"crypto/ecdh"
	"crypto/sha512"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/key"
)

func TestSubjects(t *testing.T) {
	if s := must(ParseSubject(User, "alice@Example.COM.")); s != alice || !slices.Equal(s.IdentityNames(), list("dmp.example.com", "id-2bd806c97f0e00af.example.com")) {
		t.Errorf("got %s at %q", s, s.IdentityNames())
	}
	for typ, bad := range map[SubjectType][]string{
		User:    {"", "alice", "@x", "a@", " a@x", "a @x", "a@x\x1c", "a\nb@x", "a@x..", "a@b@x", "a@_x", "a@-x", "a@é", "\xff@x", strings.Repeat("u", 254) + "@x"},
		Cluster: {"", ".", "a@x", "x ", "x-", "a..b", strings.Repeat("a", 64), strings.Repeat("a.", 32) + "a"},
		4:       {"x"},
	} {
		for _, s := range bad {
			if _, err := ParseSubject(typ, s); code(err) != "bad-subject" {
				t.Errorf("%s %q: got %v", typ, s, err)
			}
		}
	}
}

// A wrongSigner signs with a key that is not the one it shows.
type wrongSigner struct{ key.Signer }

func (wrongSigner) Public() *key.PublicKey { return public('w') }

func TestRefusals(t *testing.T) {
	ctx, a, b, pq := t.Context(), signer('a'), signer('b'), must(key.Generate(key.MLDSA44))
	rotate := func(old, next key.Signer, life time.Duration) error {
		return failure(SignRotation(ctx, Rotation{Subject: alice, Time: now, Expires: now.Add(life)}, old, next, now))
	}
	ofBob := must(Walk(bob, a.Public(), nil, WalkOptions{Now: now})).Memory
	for i, c := range []struct {
		err  error
		code string
	}{
		{rotate(a, b, maxLifetime-24*time.Hour-time.Second), ""},
		{rotate(a, b, maxLifetime-24*time.Hour), "bad-expiry"},
		{rotate(a, b, 0), "bad-expiry"},
		{rotate(a, a, year), "same-key"},
		{rotate(a, nil, year), "no-key"},
		{rotate(pq, b, year), "wrong-algorithm"},
		{rotate(a, wrongSigner{b}, year), "sign-failed"},
		{failure(SignRevocation(ctx, Revocation{alice, b.Public(), Other, now}, a)), "wrong-key"},
		{failure(SignRevocation(ctx, Revocation{alice, nil, 5, now}, a)), "bad-reason"},
		{failure(SignRevocation(ctx, Revocation{Subject: alice, Reason: Other}, a)), "bad-time"},
		{failure(SignRevocation(ctx, Revocation{Reason: Other, Time: now}, a)), "bad-subject"},
		{failure(SignRecord(ctx, Record{Username: strings.Repeat("u", 65), Time: now}, a)), "bad-record"},
		{failure(SignRecord(ctx, Record{Username: "u", Time: now, Versions: []uint8{2, 2}}, a)), "bad-record"},
		{failure(ParseRecord(edit(recordLayout, announce("u", 'a', now), func(d []byte) []byte { return append(d, 0) }))), "bad-record"},
		{failure(ParseRevocation(revoke('a') + "=")), "bad-record"},
		{failure(ParseRotation(spoil(rotationLayout, hop('a', 'b', 1)))), "bad-signature"},
		{must(ParseRotation(hop('a', 'b', 1))).Check(now.Add(year)), ""},
		{must(ParseRotation(hop('a', 'b', 1))).Check(now.Add(-5 * year)), "expiry-too-far"},
		{must(ParseRevocation(revoke('a'))).Check(now.Add(-301*time.Second), 0), "not-yet-valid"},
		{failure(FromPassphrase(nil, nil)), "empty-passphrase"},
		{failure(FromPassphrase([]byte("p"), []byte{})), "bad-salt"},
		{failure(NextSeq(1<<64-1, now)), "seq-exhausted"},
		{failure(Walk(alice, nil, nil, WalkOptions{Now: now})), "no-key"},
		{failure(Walk(alice, a.Public(), nil, WalkOptions{})), "bad-time"},
		{failure(Walk(alice, a.Public(), nil, WalkOptions{Now: now, MaxHops: -1})), "bad-max-hops"},
		{failure(Walk(alice, a.Public(), nil, WalkOptions{Now: now, Memory: ofBob})), "wrong-memory"},
		{Result{}.Err(), "no-outcome"},
	} {
		if code(c.err) != c.code {
			t.Errorf("case %d: got %v, want the code %q", i, c.err, c.code)
		}
	}
}

func failure[T any](_ T, err error) error { return err }

func TestNextSeq(t *testing.T) {
	ms := uint64(now.UnixMilli())
	if first, second := must(NextSeq(0, now)), must(NextSeq(ms, now)); first != ms || second != ms+1 {
		t.Errorf("got %d and %d at %d", first, second, ms)
	}
}

func TestFromSignerGivesAKeyItsHolderCanUse(t *testing.T) {
	private := must(key.Generate(key.Ed25519))
	seed, _ := private.Seed()
	scalar := sha512.Sum512(seed)
	if got, want := must(FromSigner(private)).X25519, must(ecdh.X25519().NewPrivateKey(scalar[:32])).PublicKey().Bytes(); got != [32]byte(want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestFetch(t *testing.T) {
	a, b := announce("alice", 'a', now), announce("alice", 'b', now)
	remembered := must(Walk(alice, public('a'), list(revoke('a')), WalkOptions{Now: now})).Memory
	ofB := strings.ToUpper(must(ParseRecord(b)).Fingerprint())
	for name, c := range map[string]struct {
		identities, rotations []string
		opts                  FetchOptions
		key                   byte
		codes                 string // of the warnings, or of the error
	}{
		"republished":      {list(announce("alice", 'a', now.Add(-year)), a, "junk"), nil, FetchOptions{}, 'a', ""},
		"another user":     {list(announce("bob", 'a', now)), nil, FetchOptions{}, 0, "no-identity"},
		"forged":           {list(spoil(recordLayout, a)), nil, FetchOptions{}, 0, "no-identity"},
		"two":              {list(a, b), nil, FetchOptions{}, 0, "ambiguous-identity"},
		"two, picked":      {list(a, b), nil, FetchOptions{Fingerprint: ofB}, 'b', ""},
		"one, not picked":  {list(a), nil, FetchOptions{Fingerprint: ofB}, 0, "fingerprint-mismatch"},
		"revoked, picked":  {list(a, b), list(revoke('b')), FetchOptions{Fingerprint: ofB}, 0, "fingerprint-mismatch"},
		"rotated":          {list(a, b), chain("ab"), FetchOptions{}, 'b', ""},
		"both superseded":  {list(a, b), chain("abc"), FetchOptions{}, 0, "ambiguous-identity"},
		"lone, superseded": {list(a), chain("ab"), FetchOptions{}, 'a', "superseded"},
		"expired rotation": {list(a), list(expiredHop('a', 'b', 1)), FetchOptions{}, 'a', "expired-hop"},
		"one revoked":      {list(a, b), list(revoke('a')), FetchOptions{}, 'b', ""},
		"remembered":       {list(a), nil, FetchOptions{Memory: remembered}, 0, "revoked"},
	} {
		c.opts.Now = now
		r, err := Fetch(alice, c.identities, c.rotations, c.opts)
		if got := code(err) + codes(r.Warnings); got != c.codes || (r.Identity != nil) != (c.key != 0) {
			t.Errorf("%s: got %v, %q", name, r.Identity, got)
		} else if c.key != 0 && (!r.Identity.Key.Equal(public(c.key)) || !r.Identity.Time.Equal(now)) {
			t.Errorf("%s: got %+v", name, r.Identity)
		}
	}
}

func TestSignedBy(t *testing.T) {
	txts := list(hop('a', 'b', 1), expiredHop('b', 'c', 2), hop('c', 'd', 3), revocationOf(bob, 'b'), revoke('c'),
		announce("alice", 'b', now), hop('a', 'b', 1), spoil(rotationLayout, hop('b', 't', 4)), "junk")
	var got []string
	for _, s := range SignedBy(public('b'), txts) {
		got = append(got, fmt.Sprint(s.Index, s.Rotation != nil, s.Revocation != nil, s.Record != nil))
	}
	if want := list("0 true false false", "1 true false false", "3 false true false", "5 false false true"); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if found := SignedBy(nil, txts); found != nil {
		t.Errorf("no key signed %v", found)
	}
}

// FuzzRecords tries its input as text, as decoded bytes, and as a body that key a signs.
func FuzzRecords(f *testing.F) {
	layouts, a := []layout{rotationLayout, revocationLayout, recordLayout}, signer('a')
	seeds := list(hop('a', 'b', 1), revoke('a'), announce("alice", 'a', now))
	for i, txt := range seeds {
		s, _, _ := layouts[i].open(txt)
		f.Add([]byte(txt))
		f.Add([]byte(s.body))
		f.Add([]byte(s.body + s.sigs))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		txts := list(string(data))
		for _, l := range layouts {
			txts = append(txts, must(l.seal(context.Background(), data)))
		}
		r := must(Walk(alice, public('a'), txts, WalkOptions{Now: now}))
		if r.Outcome != Current && !slices.ContainsFunc(txts, func(txt string) bool { return sameRecord(txt, seeds) }) {
			t.Fatalf("a record that nobody signed gives %s", r.Outcome)
		}
		txts = append(txts, must(revocationLayout.seal(context.Background(), data, a)), must(recordLayout.seal(context.Background(), data, a)))
		for _, txt := range txts {
			for _, err := range []error{failure(ParseRotation(txt)), failure(ParseRevocation(txt)), failure(ParseRecord(txt))} {
				if c := code(err); c != "" && c != "bad-record" && c != "bad-signature" {
					t.Fatalf("%q: %v", txt, err)
				}
			}
			if r, err := ParseRecord(txt); err == nil && r.Key.Equal(a.Public()) {
				again := must(ParseRecord(must(SignRecord(context.Background(), r, a))))
				if again.Username != r.Username || again.Fingerprint() != r.Fingerprint() || !again.Time.Equal(r.Time) || !slices.Equal(again.Versions, r.Versions) {
					t.Fatalf("%+v came back as %+v", r, again)
				}
			}
		}
	})
}

// sameRecord reports whether txt spells a rotation or revocation among others.
func sameRecord(txt string, others []string) bool {
	for _, l := range []layout{rotationLayout, revocationLayout} {
		for _, other := range others {
			got, _, err := l.open(txt)
			if want, _, _ := l.open(other); err == nil && got == want {
				return true
			}
		}
	}
	return false
}

func FuzzMemory(f *testing.F) {
	f.Add(new(Memory).Bytes())
	f.Add(must(Walk(alice, public('a'), append(chain("abc"), revoke('c')), WalkOptions{Now: now})).Memory.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := ParseMemory(data)
		if err != nil {
			return
		}
		if !must(ParseMemory(m.Bytes())).equal(m) {
			t.Fatal("the memory does not survive being stored")
		}
		if r, err := Walk(alice, public('a'), nil, WalkOptions{Now: now, Memory: m}); err == nil && r.Outcome == "" {
			t.Fatal("the walk has no outcome")
		}
	})
}
