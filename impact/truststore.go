package impact

import (
	"cmp"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// unknownStore stands in a command for a trust store whose file is not known.
const unknownStore = "FILE"

// leakedAnchor returns the leaked key's first entry in a store, revoked or not.
func (a *assessment) leakedAnchor(store *trust.Store) (trust.Anchor, bool) {
	for _, anchor := range store.Anchors() {
		if a.isLeaked(anchor.Public) {
			return anchor, true
		}
	}
	return trust.Anchor{}, false
}

// firstStoreWithLeaked returns the path of the first trust store that has the leaked key.
func (a *assessment) firstStoreWithLeaked() string {
	for _, store := range a.stores {
		if _, ok := a.leakedAnchor(store.content); ok {
			return store.path
		}
	}
	return unknownStore
}

// storeWithoutLeaked returns the query's trust store, or else one of the caller's own
// unrevoked keys, with the leaked key taken out.
func (a *assessment) storeWithoutLeaked() *trust.Store {
	anchors := a.query.Trust.Anchors()
	if a.query.Trust == nil {
		for _, held := range a.query.Held {
			if !a.isRevokedInAnyStore(held.Public) && !a.revokedHeld[held.Public.Fingerprint()] {
				anchors = append(anchors, trust.Anchor{ID: held.LedgerKeyID, Public: held.Public})
			}
		}
	}
	anchors = slices.DeleteFunc(anchors, func(anchor trust.Anchor) bool { return a.isLeaked(anchor.Public) })
	store, err := trust.NewStore(anchors...)
	if err != nil {
		return nil // a nil store trusts nobody
	}
	return store
}

func (a *assessment) isRevokedInAnyStore(public *key.PublicKey) bool {
	for _, store := range a.stores {
		for _, anchor := range store.content.Anchors() {
			if anchor.Public.Equal(public) && anchor.Revocation.Reason != "" {
				return true
			}
		}
	}
	return false
}

// trustRevokeCommands revoke the leaked key in each store that has yet to call it compromised.
// What this machine remembers does not count, since the store's other readers lack it.
func (a *assessment) trustRevokeCommands() []string {
	var commands []string
	for _, store := range a.storesAsWritten {
		for _, anchor := range store.content.Anchors() {
			if a.isLeaked(anchor.Public) && anchor.Revocation.Reason != trust.Compromised {
				commands = append(commands, trustRevokeCommand(anchor, text.Operand(store.path)))
			}
		}
	}
	return commands
}

func trustRevokeCommand(anchor trust.Anchor, storePath string) string {
	kid := cmp.Or(anchor.ID, anchor.Public.ID())
	if strings.HasPrefix(kid, "-") { // as a thumbprint may
		return command("trust", "revoke", "--reason", "compromised", "--trust", storePath, "--", kid)
	}
	return command("trust", "revoke", kid, "--reason", "compromised", "--trust", storePath)
}

// trustAddCommands give the named key the leaked key's place in each store, with the same
// purposes and limits.
func (a *assessment) trustAddCommands(name string) []string {
	var commands []string
	for _, store := range a.stores {
		anchor, ok := a.leakedAnchor(store.content)
		if !ok {
			continue
		}
		args := []string{"trust", "add", name, "--trust", text.Operand(store.path)}
		args = append(args, purposeFlags(anchor.Purposes)...)
		args = append(args, scopeFlags(anchor.Tenant, anchor.Environment)...)
		commands = append(commands, command(args...))
	}
	return commands
}

func purposeFlags(purposes []string) []string {
	var flags []string
	for _, purpose := range purposes {
		if strings.ContainsAny(purpose, `,"`) { // the flag's value is read as CSV
			purpose = `"` + strings.ReplaceAll(purpose, `"`, `""`) + `"`
		}
		flags = append(flags, "--purpose", purpose)
	}
	return flags
}

func scopeFlags(tenant, environment string) []string {
	var flags []string
	if tenant != "" {
		flags = append(flags, "--tenant", tenant)
	}
	if environment != "" {
		flags = append(flags, "--environment", environment)
	}
	return flags
}
