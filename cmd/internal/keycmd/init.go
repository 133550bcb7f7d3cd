package keycmd

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/keyrun"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/keybook"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

type initFlags struct {
	app.NewKeyFlags
	name, key, historyExpires string
}

type initResult struct {
	Key     string       `json:"key"`
	Pin     trust.Digest `json:"pin,omitzero"`
	Catalog string       `json:"catalog"`
	changeResult
}

func (a *Group) InitCommand() *cobra.Command {
	var f initFlags
	cmd := &cobra.Command{
		Use:   "init [DIR]",
		Short: "Start a catalog: its first key, its key history and its pin",
		Long: `Init makes a maintainer's key and starts the signed key history, in a new folder or an
existing catalog. Publish the pin that it prints: it stays the same through every rotation.

Keys that ATOMS.yml already lists are kept, and each must sign the first record.`,
		Example: "  keyturn init\n  keyturn init releases --name acme-releases --history-expires 1y",
		Args:    cobra.MaximumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *initResult) error {
			return a.init(ctx, cmp.Or(append(args, a.CatalogFlag, ".")...), f, out)
		}),
	}
	f.Add(cmd)
	cmd.Flags().StringVar(&f.name, "name", "", "a new catalog's `NAME`, which signatures are bound to (default: the folder's)")
	cmd.Flags().StringVarP(&f.key, "key", "k", "", "make your existing `KEY` the maintainer, instead of a new one")
	cmd.Flags().StringVar(&f.historyExpires, "history-expires", "", "`WHEN` the history needs renewing: 90d, 1y, a date, or never (the default)")
	return cmd
}

func (a *Group) init(ctx context.Context, root string, f initFlags, out *initResult) error {
	expires, err := app.ParseExpiry("history-expires", f.historyExpires)
	if err != nil {
		return err
	}
	if _, _, err := f.Parse(); err != nil { // before the folder is made
		return err
	}
	keys, err := a.Keyring(nil, nil)
	if err != nil {
		return err
	}
	if err := a.ApplySettings(a.Settings.ReadCatalog(root, a.SettingsFile)); err != nil {
		return err
	}
	runs, err := a.newInitRuns(root, f)
	if err != nil {
		return err
	}
	book, change, err := keybook.Init(ctx, root, keybook.InitOptions{
		Name: f.name, Expires: expires, Now: app.Now(), Keys: keys,
		FirstKey:   func(b *keybook.Book) (trust.Key, error) { return a.firstKey(ctx, b, f, runs) },
		Unfinished: func(b *keybook.Book) bool { return runs.unfinished(a.Store, b.Manifest.Name()) },
	})
	if err != nil {
		return err
	}
	defer func() {
		if a.Stdout.Flush() == nil { // the run has not ended until the pin has been shown
			runs.finish(a.Store, book.Manifest.Name())
		}
	}()
	a.Warn(book.Warnings()...)
	out.Catalog, out.Pin = book.Manifest.Name(), change.Digest
	a.Say("Catalog  %s, in %s", out.Catalog, filepath.Join(root, keybook.ManifestFile))
	for _, k := range change.After.Approvers() {
		if entry, err := a.Store.Find(k.Fingerprint); err == nil && out.Key == "" {
			out.Key = k.ID
			a.Say("Key      %s (%s, %s), stored as %s", k.ID, k.Role, k.Algorithm, entry.Name)
		}
	}
	a.Say("Pin      %s", out.Pin)
	if out.set(change); !change.Complete {
		a.showOutcome(change)
		return nil
	}
	a.Note("Publish the pin where your users will trust it, and back up the key. Next: keyturn sign FILE")
	return nil
}

// firstKey returns the maintainer to register, or none if the catalog has one.
func (a *Group) firstKey(ctx context.Context, b *keybook.Book, f initFlags, runs initRuns) (trust.Key, error) {
	policy := b.Policy()
	alg, expires, err := f.Parse()
	if err != nil || f.key == "" && len(policy.Approvers()) > 0 {
		return trust.Key{}, err
	}
	var entry keystore.Entry
	if f.key != "" {
		entry, err = a.LocalKey(policy, f.key)
	} else if alg, err = a.algorithmFor(b, alg); err == nil {
		entry, err = a.makeFirstKey(ctx, policy.Name(), alg, a.BackendURI(f.Backend), runs)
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
func (a *Group) makeFirstKey(ctx context.Context, name string, alg key.Algorithm, backend string, runs initRuns) (keystore.Entry, error) {
	entry, err := runs.named(name).Obtain(a.Store, func() (keystore.Entry, error) { return a.Store.New(ctx, name, alg, backend) })
	e, failed := errors.AsType[*fault.Error](err)
	if !failed || !slices.Contains([]string{"name-taken", "bad-name", "key-exists"}, e.Code) {
		return entry, err
	}
	return runs.named("").Obtain(a.Store, func() (keystore.Entry, error) { return a.Store.New(ctx, "", alg, backend) })
}

// initRuns finds the key of an init that was cut off. It has the catalog's name, or none.
type initRuns struct {
	home    string
	details []string
}

func (a *Group) newInitRuns(root string, f initFlags) (initRuns, error) {
	home, err := settings.Home()
	if err != nil {
		return initRuns{}, err
	}
	root, err = fsx.Abs(root)
	if err != nil {
		return initRuns{}, err
	}
	return initRuns{home: home, details: []string{"init", root, f.Algorithm, a.BackendURI(f.Backend)}}, nil
}

func (r initRuns) named(name string) *keyrun.Run { return keyrun.New(r.home, name, r.details...) }

func (r initRuns) unfinished(store *keystore.Store, name string) bool {
	return r.named(name).Unfinished(store) || r.named("").Unfinished(store)
}

func (r initRuns) finish(store *keystore.Store, name string) {
	for _, run := range []*keyrun.Run{r.named(name), r.named("")} {
		if run.Unfinished(store) {
			run.Finish()
		}
	}
}
