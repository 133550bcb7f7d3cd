package impact

import (
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/trust"
)

// A Query asks what a key has signed. It needs Paths or Ledgers, and either Key or KeyRef.
type Query struct {
	// Key is the leaked key.
	Key *key.PublicKey

	// KeyRef names the leaked key if Key is nil. It is an id, a name, a fingerprint or the
	// key's bytes in hex. It is looked up in Held, in Trust, and in what lies under Paths.
	KeyRef string

	// Paths are the files and folders to search. A symbolic link is followed only if it is
	// one of them. The insides of archives are not searched. If a path lies in a catalog, that
	// catalog's whole signing record is searched, and the commits and tags of its repository.
	Paths []string

	// Ledgers are those that lie in no file, such as the chains of a database.
	Ledgers []OpenedLedger

	// Unopened names what the caller meant to have searched and could not open. It is
	// listed as unreadable, so that the report does not pass for complete.
	Unopened []*fault.Error

	// Since is when the key may have leaked, or zero if that is not known. It sets
	// [Item.AfterSince], and leaves nothing out of the report.
	Since time.Time

	// Held are the caller's own keys. They are taken to be no thief's, so an emergency
	// rotation to one of them closes a ledger's tamper window.
	Held []HeldKey

	// Trust, unless nil, is the store that artifacts and ledgers are verified with. Apply
	// its revocation list to it first. Without it, the keys in Held are trusted.
	Trust *trust.Store

	// TrustFile is the file that Trust was read from, for the report's commands to name.
	TrustFile string

	// RevocationMemory is the folder in which verifying remembers revocation lists, as
	// in package artifact. They are applied, and nothing is written.
	RevocationMemory string

	// Catalog is the root of the catalog for signed files that lie in none. If it is
	// empty, such files are listed as unreadable. Its signing record is searched too.
	Catalog string

	// Now is the time at which an artifact's signatures must be valid. Zero means the present.
	Now time.Time

	// Progress, unless nil, is called as each long step begins, with a word for the step and
	// its number of jobs. The function that it returns is called once for each job, from
	// several goroutines at once.
	Progress func(step string, jobs int) (tick func())
}

// An OpenedLedger is a ledger that the caller has opened, and closes afterwards.
type OpenedLedger struct {
	// Address names the ledger in the report and its commands. It must hold no password.
	Address string

	// Source is scanned several times.
	Source ledger.Source
}

// A HeldKey is one of the caller's own keys.
type HeldKey struct {
	Public *key.PublicKey // required
	Name   string         // its name in the caller's keystore, for the report's commands

	// LedgerKeyID is the label that the key has in ledgers, if that is not its id.
	LedgerKeyID string
}
