// Package servicehistory builds key histories with service keys, for tests of the formats.
package servicehistory

import (
	"slices"
	"testing"
	"time"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A History is one state of a catalog with a single maintainer. Its methods return a later
// state and leave it as it is, so two calls on one state make a fork.
type History struct {
	*trust.History
	File       []byte
	Maintainer *key.PrivateKey

	t testing.TB
}

// New returns a history of one record.
func New(t testing.TB) History {
	t.Helper()
	h := History{History: new(trust.History), t: t}
	var err error
	h.Maintainer, err = key.Generate(key.MLDSA65)
	h.check(err)
	policy, err := trust.NewPolicy("acme", nil)
	h.check(err)
	h.check(policy.Add(trust.NewKey(h.Maintainer.Public(), trust.Maintainer)))
	return h.record(trust.Proposal{Policy: policy})
}

// Add registers a key for some uses.
func (h History) Add(signer key.Signer, uses ...trust.Use) History {
	return h.AddEntry(signer, trust.NewServiceKey(signer.Public(), uses...))
}

// AddEntry registers a key with an entry that the caller has made for it.
func (h History) AddEntry(signer key.Signer, entry trust.ServiceKey) History {
	return h.record(trust.Proposal{Policy: h.Policy(), ServiceKeys: []trust.ServiceKey{entry}}, signer)
}

// Revoke revokes a service key, with a record that claims that date.
func (h History) Revoke(signer key.Signer, reason trust.Reason, at time.Time) History {
	entry, _ := h.ServiceKey(signer.Public().ID())
	entry.Revoked = true
	entry.Reason = reason
	entry.RevokedAt = at.Truncate(time.Second)
	return h.record(trust.Proposal{Policy: h.Policy(), ServiceKeys: []trust.ServiceKey{entry}})
}

// Expire gives the history an expiry, which the next record takes away again.
func (h History) Expire(at time.Time) History {
	return h.record(trust.Proposal{Policy: h.Policy(), Expires: at.Truncate(time.Second)})
}

func (h History) record(p trust.Proposal, newcomers ...key.Signer) History {
	h.t.Helper()
	record, err := h.ProposeChange(p, time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
	h.check(err)
	for _, signer := range append(newcomers, h.Maintainer) {
		h.check(record.Sign(h.t.Context(), signer))
	}
	line, err := record.Bytes()
	h.check(err)
	h.File = slices.Concat(h.File, line, []byte("\n"))
	h.History, err = h.Extend(record)
	h.check(err)
	return h
}

func (h History) check(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Fatal(err)
	}
}
