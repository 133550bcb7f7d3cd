package cli

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/internal/keynote"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

type initFlags struct {
	newKeyFlags
	name, key, historyExpires string
}

type initResult struct {
	Key     string       `json:"key"`
	Pin     trust.Digest `json:"pin,omitzero"`
	Catalog string       `json:"catalog"`
	changeResult
}

func (a *app) initCommand() *cobra.Command {
	var f initFlags
	cmd := &cobra.Command{
		Use:   "init [DIR]",
		Short: "Start a catalog: its first key, its key history and its pin",
		Long: `Init makes a maintainer's key and starts the signed key history, in a new folder or an
existing catalog. Publish the pin that it prints: it stays the same through every rotation.

Keys that ATOMS.yml already lists are kept, and each must sign the first record.`,
		Example: "  keyturn init\n  keyturn init releases --name acme-releases --history-expires 1y",
		Args:    cobra.MaximumNArgs(1),
		PreRun:  keepRequest,
		RunE: handle(a, func(ctx context.Context, args []string, out *initResult) error {
			return a.init(ctx, cmp.Or(append(args, a.catalogFlag, ".")...), f, out)
		}),
	}
	f.add(cmd)
	cmd.Flags().StringVar(&f.name, "name", "", "a new catalog's `NAME`, which signatures are bound to (default: the folder's)")
	cmd.Flags().StringVarP(&f.key, "key", "k", "", "make your existing `KEY` the maintainer, instead of a new one")
	cmd.Flags().StringVar(&f.historyExpires, "history-expires", "", "`WHEN` the history needs renewing: 90d, 1y, a date, or never (the default)")
	return cmd
}

func (a *app) init(ctx context.Context, root string, f initFlags, out *initResult) error {
	expires, err := parseExpiry("history-expires", f.historyExpires)
	if err != nil {
		return err
	}
	if _, _, err := f.parse(); err != nil { // before the folder is made
		return err
	}
	keys, err := a.keyring(nil, nil)
	if err != nil {
		return err
	}
	if err := a.applySettings(a.settings.ReadCatalog(root, a.settingsFile)); err != nil {
		return err
	}
	note, err := a.keyNote(ctx, root)
	if err != nil {
		return err
	}
	book, change, err := keybook.Init(ctx, root, keybook.InitOptions{
		Name: f.name, Expires: expires, Now: now(), Keys: keys,
		FirstKey:   func(b *keybook.Book) (trust.Key, error) { return a.firstKey(ctx, b, f, note) },
		Unfinished: len(note.Made()) > 0,
	})
	if err != nil {
		return err
	}
	defer a.endRequest(note)
	a.warn(book.Warnings()...)
	out.Catalog, out.Pin = book.Manifest.Name(), change.Digest
	a.say("Catalog  %s, in %s", out.Catalog, filepath.Join(root, keybook.ManifestFile))
	for _, k := range change.After.Approvers() {
		if entry, err := a.store.Find(k.Fingerprint); err == nil && out.Key == "" {
			out.Key = k.ID
			a.say("Key      %s (%s, %s), stored as %s", k.ID, k.Role, k.Algorithm, entry.Name)
		}
	}
	a.say("Pin      %s", out.Pin)
	if out.set(change); !change.Complete {
		a.showOutcome(change)
		return nil
	}
	a.note("Publish the pin where your users will trust it, and back up the key. Next: keyturn sign FILE")
	return nil
}

// firstKey returns the maintainer to register, or none if the catalog has one.
func (a *app) firstKey(ctx context.Context, b *keybook.Book, f initFlags, note keynote.Note) (trust.Key, error) {
	policy := b.Policy()
	alg, expires, err := f.parse()
	if err != nil || f.key == "" && len(policy.Approvers()) > 0 {
		return trust.Key{}, err
	}
	var entry keystore.Entry
	if f.key != "" {
		entry, err = a.localKey(policy, f.key)
	} else if alg, err = a.algorithmFor(b, alg); err == nil {
		entry, err = a.makeFirstKey(ctx, policy.Name(), alg, a.backendURI(f.backend), note)
	}
	if err != nil {
		return trust.Key{}, err
	}
	if _, listed := policy.Key(entry.Public.Fingerprint().String()); listed {
		return trust.Key{}, nil
	}
	k := keybook.Entry(entry.Public, policy.Rules().ForHistory().Needs()[0].Role, entry.Backend, entry.CreatedAt)
	k.ExpiresAt = expires
	return k, keybook.CheckAlgorithm(policy, k.Algorithm)
}

// makeFirstKey makes a key that is named after the catalog or, if it cannot be, after
// its id. If an earlier run has made one, it returns that.
func (a *app) makeFirstKey(ctx context.Context, name string, alg key.Algorithm, backend string, note keynote.Note) (keystore.Entry, error) {
	made := note.Made()
	if i := slices.IndexFunc(made, func(e keystore.Entry) bool { return strings.EqualFold(e.Name, name) }); i >= 0 {
		return made[i], nil
	}
	return note.Make(func() (keystore.Entry, error) {
		entry, err := a.store.New(ctx, name, alg, backend)
		e, failed := errors.AsType[*fault.Error](err)
		if !failed || !slices.Contains([]string{"name-taken", "bad-name", "key-exists"}, e.Code) {
			return entry, err
		}
		for _, earlier := range made {
			if earlier.Name == earlier.Public.ID() && earlier.Public.Algorithm() == alg {
				return earlier, nil
			}
		}
		return a.store.New(ctx, "", alg, backend)
	})
}
