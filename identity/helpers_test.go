package identity

import (
	"bytes"
	"context"
	"encoding/base64"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/testing/testenv"
	"github.com/keyturn/keyturn/key"
)

func TestMain(m *testing.M) {
	testenv.SeedRapid()
	os.Exit(m.Run())
}

const year = 365 * 24 * time.Hour

var (
	now   = time.Date(2026, 12, 1, 0, 0, 0, 0, time.UTC)
	alice = must(ParseSubject(User, "alice@example.com"))
	bob   = must(ParseSubject(User, "bob@example.com"))
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// signer returns the test key that a letter names.
func signer(name byte) key.Signer {
	return must(key.NewPrivateKey(key.Ed25519, bytes.Repeat([]byte{name}, 32)))
}

func public(name byte) *key.PublicKey { return signer(name).Public() }

func rotationOf(s Subject, from, to byte, seq uint64, signedAt time.Time) string {
	r := Rotation{Subject: s, Seq: seq, Time: signedAt, Expires: signedAt.Add(year)}
	return must(SignRotation(context.Background(), r, signer(from), signer(to), signedAt))
}

func hop(from, to byte, seq uint64) string { return rotationOf(alice, from, to, seq, now) }

func expiredHop(from, to byte, seq uint64) string {
	return rotationOf(alice, from, to, seq, now.Add(-2*year))
}

// chain returns the hops through the named keys.
func chain(names string) (txts []string) {
	for i := range len(names) - 1 {
		txts = append(txts, hop(names[i], names[i+1], uint64(names[i])))
	}
	return txts
}

func revocationOf(s Subject, name byte) string {
	return must(SignRevocation(context.Background(), Revocation{Subject: s, Reason: Compromise, Time: now}, signer(name)))
}

func revoke(name byte) string { return revocationOf(alice, name) }

func announce(user string, name byte, at time.Time) string {
	keys := must(FromSigner(signer(name)))
	return must(SignRecord(context.Background(), Record{Username: user, X25519: keys.X25519, Time: at}, keys.Signer))
}

// edit changes the decoded bytes of a record.
func edit(l layout, txt string, change func([]byte) []byte) string {
	data := must(base64.StdEncoding.DecodeString(strings.TrimPrefix(txt, l.prefix)))
	return l.prefix + base64.StdEncoding.EncodeToString(change(data))
}

// spoil flips a bit of a record's last signature.
func spoil(l layout, txt string) string {
	return edit(l, txt, func(data []byte) []byte { data[len(data)-sigSize] ^= 1; return data })
}

func list(txts ...string) []string { return txts }

func code(err error) string {
	if err == nil {
		return ""
	}
	return fault.From(err, fault.Malformed, "not a fault").Code
}

func codes(warnings []*fault.Error) string {
	var all []string
	for _, w := range warnings {
		all = append(all, w.Code)
	}
	return strings.Join(slices.Compact(all), " ")
}
