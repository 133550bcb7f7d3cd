package keycmd

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

type listResult struct {
	Keys []listedKey `json:"keys"`
}

type listedKey struct {
	ID          string          `json:"id"`
	Name        string          `json:"name"`
	Algorithm   key.Algorithm   `json:"algorithm"`
	Fingerprint key.Fingerprint `json:"fingerprint"`
	Backend     string          `json:"backend"`
	Conforming  bool            `json:"conforming"`
	InMemory    bool            `json:"in_memory"`
	CreatedAt   time.Time       `json:"created_at"`
	Locations   []string        `json:"locations"` // two for a pair whose halves are apart
	KeyID       string          `json:"kid"`
	Holder      string          `json:"holder,omitzero"` // as the current catalog has it
	Provenance  string          `json:"provenance"`
	Destroyed   bool            `json:"destroyed,omitzero"`
	SignsAs     string          `json:"signs_as,omitzero"` // the id of the key that the name now means in this catalog
}

func (a *Group) listCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the keys in your keystore",
		Example: "  keyturn keys list",
		Args:    cobra.NoArgs,
		RunE:    app.Handle(a.App, func(_ context.Context, _ []string, out *listResult) error { return a.list(out) }),
	}
}

// list prints the keys that can be read, and then reports those that cannot.
func (a *Group) list(out *listResult) error {
	store, err := a.Keystore()
	if err != nil {
		return err
	}
	entries, unread := store.List()
	if len(entries) == 0 && unread == nil {
		a.Say("You have no keys. Make one with keyturn init, or with keyturn keys new.")
		return nil
	}
	history := a.CurrentHistory()
	var remarks []string
	for _, entry := range entries {
		k := describeEntry(entry)
		k.Holder = holderIn(history, entry)
		k.Destroyed = store.Destroyed(entry)
		if k.Destroyed {
			remarks = append(remarks, "The key "+k.Name+" was destroyed. Only its public key is kept.")
		}
		if current, follows := a.SignsAs(history, entry.Name); follows {
			k.SignsAs = current.Public.ID()
			remarks = append(remarks, "In this catalog, the name "+k.Name+" now signs as "+current.Name+" ("+k.SignsAs+").")
		}
		out.Keys = append(out.Keys, k)
	}
	a.showKeys(out.Keys)
	for _, remark := range remarks {
		a.Say("%s", remark)
	}
	return unread
}

func describeEntry(entry keystore.Entry) listedKey {
	var kinds, locations []string
	for _, part := range entry.Parts() {
		kinds = append(kinds, part.Backend)
		locations = append(locations, part.Location)
	}
	return listedKey{
		ID:          entry.Public.ID(),
		Name:        entry.Name,
		Algorithm:   entry.Public.Algorithm(),
		Fingerprint: entry.Public.Fingerprint(),
		Backend:     strings.Join(slices.Compact(kinds), "+"),
		Conforming:  entry.Custody.Conforming,
		InMemory:    entry.Custody.InMemory,
		CreatedAt:   entry.CreatedAt,
		Locations:   locations,
		KeyID:       entry.LedgerKeyID,
		Provenance:  entry.Provenance(),
	}
}

func (a *Group) showKeys(keys []listedKey) {
	rows := [][]string{{"ID", "NAME", "ALGORITHM", "CREATED", "BACKEND", "CUSTODY", "ENTERS MEMORY"}}
	if a.Verbose > 0 {
		rows[0] = append(rows[0], "LOCATION")
	}
	var holders []string
	for _, k := range keys {
		holders = append(holders, k.Holder)
		row := []string{
			k.ID, k.Name, string(k.Algorithm), app.Date(k.CreatedAt), k.Backend, app.Custody(k.Conforming), app.YesNo(k.InMemory),
		}
		if a.Verbose > 0 {
			row = append(row, strings.Join(k.Locations, " "))
		}
		rows = append(rows, row)
	}
	a.Table(withHolders(rows, holders))
	if slices.ContainsFunc(keys, func(k listedKey) bool { return !k.Conforming }) {
		a.Say("")
		a.Say("An encrypted file is below the Key Spec's custody rule, " +
			"which asks for a hardware keystore or an audited secrets manager.")
	}
}
