package trust_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// This file writes histories from docs/history.md alone, without the package's
// own encoder, so it can also write those that the package would refuse to.

var now = time.Date(2026, 12, 20, 9, 30, 0, 0, time.UTC)

const (
	formatV1 = "keyturn-history-v1"
	formatV2 = "keyturn-history-v2"

	oneMaintainer  = "1 of role:catalog-maintainer"
	twoMaintainers = "2 of role:catalog-maintainer"
)

// A tester is a *testing.T or a *rapid.T.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func codeOf(err error) string {
	if e, ok := errors.AsType[*fault.Error](err); ok {
		return e.Code
	} else if err != nil {
		return "untyped: " + err.Error()
	}
	return ""
}

func wantCode(t tester, err error, code string) {
	t.Helper()
	if codeOf(err) != code {
		t.Fatalf("got %q (%v), want %q", codeOf(err), err, code)
	}
}

func seededKey(alg key.Algorithm, n int) *key.PrivateKey {
	seed := sha256.Sum256(fmt.Append(nil, n))
	return must(key.NewPrivateKey(alg, seed[:]))
}

var pool = sync.OnceValue(func() (keys []*key.PrivateKey) {
	for n := range 8 {
		keys = append(keys, seededKey(key.MLDSA44, n))
	}
	return keys
})

type entry struct {
	ID          string     `json:"id"`
	Role        trust.Role `json:"role"`
	Algorithm   string     `json:"algorithm"`
	Fingerprint string     `json:"fingerprint"`
	ExpiresAt   string     `json:"expires_at,omitzero"`
	Revoked     bool       `json:"revoked"`
	PublicKey   []byte     `json:"public_key,omitzero"`
}

// listed is a key's entry without its public key.
func listed(k key.Signer, role trust.Role) entry {
	pub := k.Public()
	return entry{ID: pub.ID(), Role: role, Algorithm: string(pub.Algorithm()), Fingerprint: pub.Fingerprint().String()}
}

func added(k key.Signer, role trust.Role) entry {
	e := listed(k, role)
	e.PublicKey = k.Public().Bytes()
	return e
}

func (e entry) revoked() entry        { e.Revoked = true; return e }
func (e entry) named(id string) entry { e.ID = id; return e }

type serviceEntry struct {
	entry
	Uses      []string `json:"uses"`
	RevokedAt string   `json:"revoked_at,omitzero"`
	Reason    string   `json:"revoked_reason,omitzero"`
}

func service(k key.Signer, uses ...string) serviceEntry {
	return serviceEntry{entry: added(k, "service"), Uses: uses}
}

func (e serviceEntry) revokedAs(reason string) serviceEntry {
	e.Revoked, e.RevokedAt, e.Reason = true, now.Format(time.RFC3339), reason
	return e
}

type body struct {
	Format     string            `json:"format"`
	Version    int               `json:"version"`
	Previous   string            `json:"previous,omitzero"`
	Time       time.Time         `json:"time"`
	ExpiresAt  string            `json:"expires_at,omitzero"`
	Catalog    string            `json:"catalog"`
	Algorithms []string          `json:"algorithms"`
	Rules      map[string]string `json:"rules"`
	Keys       []entry           `json:"keys"`

	ServiceKeys []serviceEntry `json:"service_keys,omitempty"`
	Seals       []string       `json:"seals,omitempty"`
	Withdrawals []withdrawal   `json:"withdrawals,omitempty"`
}

type withdrawal struct {
	Subject string `json:"subject"`
	Reason  string `json:"reason"`
}

// A chain is a history as text. Its methods return changed copies.
type chain struct {
	lines [][]byte
	next  body
}

func newChain(rule string) chain {
	return chain{next: body{
		Format: formatV1, Version: 1, Time: now, Catalog: "acme", Algorithms: []string{"ML-DSA-44", "ML-DSA-65"},
	}}.rule(rule)
}

func (c chain) rule(rule string) chain {
	c.next.Rules = map[string]string{"key-history": rule}
	return c
}

func (c chain) keys(entries ...entry) chain {
	c.next.Keys = entries
	return c
}

func (c chain) services(entries ...serviceEntry) chain {
	c.next.ServiceKeys = entries
	return c.format(formatV2)
}

// seals has the next record list the entries as they are given.
func (c chain) seals(entries ...string) chain {
	c.next.Seals = entries
	return c.format(formatV2)
}

func (c chain) withdraws(withdrawals ...withdrawal) chain {
	c.next.Withdrawals = withdrawals
	return c.format(formatV2)
}

// format sets the next record's format, which also begins the message that is signed.
func (c chain) format(format string) chain {
	c.next.Format = format
	return c
}

func (c chain) signedBy(signers ...key.Signer) chain { return c.editedAndSignedBy("", "", signers...) }

// editedAndSignedBy replaces text in the next record's JSON before it is signed.
func (c chain) editedAndSignedBy(from, to string, signers ...key.Signer) chain {
	type signature struct {
		Fingerprint string `json:"fingerprint"`
		Value       []byte `json:"value"`
	}
	var line struct {
		Record     jsontext.Value `json:"record"`
		Signatures []signature    `json:"signatures"`
	}
	line.Record = replace(must(json.Marshal(c.next)), from, to)
	canonical := line.Record.Clone()
	must(0, canonical.Canonicalize())
	digest := sha256.Sum256(canonical)
	for _, s := range signers {
		value := must(s.Sign(context.Background(), append([]byte(c.next.Format+"\x00"), digest[:]...)))
		line.Signatures = append(line.Signatures, signature{s.Public().Fingerprint().String(), value})
	}
	c.lines = append(slices.Clip(c.lines), must(json.Marshal(line)))
	c.next.Version++
	c.next.Previous = fmt.Sprintf("sha256:%x", digest)
	c.next.Keys, c.next.ServiceKeys, c.next.Seals, c.next.Withdrawals = nil, nil, nil, nil
	return c.format(formatV1)
}

func replace(data []byte, from, to string) []byte {
	if !bytes.Contains(data, []byte(from)) {
		panic("nothing to replace: " + from)
	}
	return bytes.Replace(data, []byte(from), []byte(to), 1)
}

func join(lines ...[]byte) []byte { return append(bytes.Join(lines, []byte("\n")), '\n') }

func (c chain) bytes() []byte           { return join(c.lines...) }
func (c chain) history() *trust.History { return must(trust.ParseHistory(c.bytes())) }
func (c chain) last() *trust.Record     { return must(trust.ParseRecord(c.lines[len(c.lines)-1])) }

// rotations returns a history of n records, each after the first a rotation.
func rotations(alg key.Algorithm, n int) chain {
	old := seededKey(alg, 0)
	c := newChain(oneMaintainer).keys(added(old, trust.Maintainer)).signedBy(old)
	for i := 1; i < n; i++ {
		next := seededKey(alg, i)
		c = c.keys(listed(old, trust.Maintainer).revoked(), added(next, trust.Maintainer)).signedBy(old, next)
		old = next
	}
	return c
}
