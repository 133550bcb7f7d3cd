package impact

import (
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/trust"
)

// A Report says what a key has signed in the places that were searched.
type Report struct {
	Key         string          `json:"key"`             // the leaked key's id
	Name        string          `json:"name,omitzero"`   // its name, if the caller holds it
	Holder      string          `json:"holder,omitzero"` // as the first catalog that names one has it
	Fingerprint key.Fingerprint `json:"fingerprint,omitzero"`
	Since       time.Time       `json:"since,omitzero"` // as in the query
	Paths       []string        `json:"paths"`          // as in the query
	Files       int             `json:"files"`          // how many were looked at

	// Searched says where the search went.
	Searched Searched `json:"searched"`

	// Complete reports that all of that was examined, so that there are no Gaps. It does not
	// mean that the key signed nothing else.
	Complete bool `json:"complete"`

	// Gaps are the reasons why the search was not complete: all that is Unreadable, archives,
	// commits that were not at hand, and a catalog that has no signing record.
	Gaps []*fault.Error `json:"gaps"`

	// Affected is all that was found to bear the key's signature, in the order of paths.
	Affected []Item `json:"affected"`

	// Commands are the keyturn commands that mend the damage, quoted for bash. Each is
	// listed once, and they work in this order.
	Commands []string `json:"commands"`

	// ServiceKeys are the key's entries in the catalogs that have registered it as a service key.
	ServiceKeys []ServiceKey `json:"service_keys"`

	// Admitted are the keys that a thief may have added to a catalog.
	Admitted []AdmittedKey `json:"admitted"`

	// Doubtful are the seals and withdrawals that rest on the leaked key's word. Most are
	// honest, so the commands that withdraw them are not among Commands.
	Doubtful []Doubt `json:"doubtful"`

	// Unreadable names what could not be examined. The key may have signed that too.
	Unreadable []*fault.Error `json:"unreadable"`

	// Lifetimes say when the key, and the keys beside it, were in use. They are for drawing
	// a timeline, and the same one may be listed twice.
	Lifetimes []Lifetime `json:"-"`
}

// A Kind is a kind of signed thing.
type Kind string

// The kinds of item.
const (
	Atom        Kind = "atom"        // an atom of a catalog
	File        Kind = "file"        // a plain file, signed in a .ktsig
	GitObject   Kind = "git"         // a git commit or tag
	Artifact    Kind = "artifact"    // a JSON artifact, or a pack's manifest
	Revocations Kind = "revocations" // a trust store's signed list of revoked keys
	Ledger      Kind = "ledger"      // an audit log
	LedgerHead  Kind = "ledger-head" // a ledger's signed tree head
	DNSRecords  Kind = "dns-records" // a file of an identity's DNS records
	Custodian   Kind = "custodian"   // a custodian's grants
)

// An Item is something that bears the key's signature.
type Item struct {
	// Path is where the signature was found. For a file that is not OnDisk, that is its
	// signature file or its copy in the signing record. For a commit or a tag it is the
	// catalog's folder, and for one of [Query.Ledgers] its address.
	Path string `json:"path"`
	Kind Kind   `json:"kind"`

	// Name is the name that a file was signed under, an atom's id, or a label such as "tag v1.0".
	Name string `json:"name,omitzero"`

	// SHA256 is the digest, in hex, of the file, commit or tag that the key signed. It is empty
	// for other kinds, and if the key's signature does not match.
	SHA256 string `json:"sha256,omitzero"`

	// OnDisk reports that the item itself was found under the query's paths.
	OnDisk bool `json:"on_disk"`

	// Recorded is the path of a file's copy in the signing record, if it has one.
	Recorded string `json:"recorded,omitzero"`

	// StillValid reports that the item verifies even once the key is revoked.
	StillValid bool `json:"still_valid"`

	// Sealed is the version of the history's record whose seal keeps the item valid, or 0.
	Sealed int `json:"sealed"`

	// SealDoubtful reports that this seal is among [Report.Doubtful].
	SealDoubtful bool `json:"seal_doubtful,omitzero"`

	// Withdrawn reports that the history withdraws the item, so that there is nothing to mend.
	Withdrawn bool `json:"withdrawn"`

	// Detail says why, in words that may change between releases.
	Detail string `json:"detail"`

	// SignedAt is the latest time that the key's signatures claim, or zero if they claim none.
	SignedAt time.Time `json:"signed_at,omitzero"`

	// AfterSince reports that [Query.Since] is set, and that SignedAt is not known to be
	// before it. False does not clear the item.
	AfterSince bool `json:"after_since"`

	// Window is the range of a ledger's entries that the thief could have written. It is
	// nil for other kinds.
	Window *ledger.Window `json:"tamper_window,omitzero"`

	// Commands are those of [Report.Commands] that mend this item.
	Commands []string `json:"commands"`
}

// A Doubt is a seal or a withdrawal that the thief may have made. Revoking the key does not undo it.
type Doubt struct {
	trust.Reliance
	Catalog string `json:"catalog"` // the catalog's folder
}

// An AdmittedKey is an unrevoked key that entered a catalog on the leaked key's word alone,
// or on that of other such keys. It may be the thief's, and revoking the leaked key leaves
// it valid.
type AdmittedKey struct {
	Catalog string     `json:"catalog"` // the catalog's folder
	Key     string     `json:"key"`     // the admitted key's id in that catalog
	Role    trust.Role `json:"role"`
	Holder  string     `json:"holder,omitzero"` // which a thief may have chosen
	Record  int        `json:"record"`          // the version of the history's record that admitted it

	// Uses are what it is good for, if it is a service key. Such a key is listed until it is
	// revoked as compromised.
	Uses []trust.Use `json:"uses,omitempty"`

	// Argument names the key on a command line, as [trust.Key.Argument] does.
	Argument string `json:"-"`
}
