package keystore

import (
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/keyturn/keyturn/key"
)

// An Entry is what is known of a key without unlocking it.
type Entry struct {
	Name      string
	Public    *key.PublicKey
	Backend   string  // the backend's kind, which is its URI scheme; "pair" if its halves are kept apart
	Location  string  // meaningful to the backend alone
	Custody   Custody // the weakest, if the Store lacks the backend
	CreatedAt time.Time

	// LedgerKeyID is what the key goes by in a ledger and in a JWK Set: its id,
	// unless its backend is a [Labeler].
	LedgerKeyID string
}

// Provenance says where the key, or a pair's Ed25519 half, signs, in a ledger's
// terms: "in-process", "vault-transit", "aws-kms", "pkcs11" or "external".
func (e Entry) Provenance() string {
	first := e.Parts()[0]
	switch first.Backend {
	case "vault-transit", "aws-kms":
		return first.Backend
	case "pkcs11":
		// A data object holds a wrapped key, which signs in this process.
		if !strings.Contains(first.Location, "type=data") {
			return first.Backend
		}
	}
	if e.Custody.InMemory {
		return "in-process"
	}
	return "external"
}

// Precedes reports whether e is an earlier version of later's key, so that
// [Store.Retire] of later also stops e from signing. Versions are read from a Transit
// key's location, and otherwise from ledger ids of the form KEY:VERSION. A pair is
// compared by its Ed25519 half.
func (e Entry) Precedes(later Entry) bool {
	versionOf := func(e Entry) (string, int, bool) { return splitVersion(e.LedgerKeyID) }
	if e.isInTransit() && later.isInTransit() {
		versionOf = Entry.transitVersion
	}
	name, version, ok := versionOf(e)
	if !ok {
		return false
	}
	laterName, laterVersion, ok := versionOf(later)
	if !ok {
		return false
	}
	return name == laterName && version < laterVersion
}

func (e Entry) isInTransit() bool {
	first := e.Parts()[0]
	return first.Backend == "vault-transit" && first.Location != ""
}

// transitVersion reads a Transit key's location. Its id would not do, since that may
// lack the namespace for one version and have it for the next.
func (e Entry) transitVersion() (name string, version int, ok bool) {
	path, query, _ := strings.Cut(e.Parts()[0].Location, "?")
	parameters, err := url.ParseQuery(query)
	if err != nil {
		return "", 0, false
	}
	version, err = strconv.Atoi(parameters.Get("version"))
	if err != nil {
		return "", 0, false
	}
	parameters.Del("version")
	parameters.Del("id")
	return path + "?" + parameters.Encode(), version, true
}

// splitVersion reads a ledger id of the form KEY:VERSION.
func splitVersion(id string) (name string, version int, ok bool) {
	colon := strings.LastIndex(id, ":")
	if colon < 0 {
		return "", 0, false
	}
	version, err := strconv.Atoi(id[colon+1:])
	if err != nil {
		return "", 0, false
	}
	return id[:colon], version, true
}

// withBackendDetails returns e with the fields that are not in its record, but
// come from its backend: Custody and LedgerKeyID.
func (s *Store) withBackendDetails(e Entry) Entry {
	e.Custody = Custody{InMemory: true}
	e.LedgerKeyID = e.Public.ID()
	b := s.backends[e.Backend]
	if b == nil {
		return e
	}
	e.Custody = b.Custody(e.Location)
	if labeler, ok := b.(Labeler); ok {
		if id := labeler.LedgerKeyID(e.Location); id != "" {
			e.LedgerKeyID = id
		}
	}
	return e
}
