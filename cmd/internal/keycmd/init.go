package keycmd

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/keyrun"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

type initFlags struct {
	newKeyFlags
	name           string
	key            string
	holder         string
	historyExpires string
	roots          rootFlags
}

type initResult struct {
	Key     string       `json:"key"`
	Pin     trust.Digest `json:"pin,omitzero"`
	Catalog string       `json:"catalog"`
	Root    string       `json:"root,omitzero"`  // the id of the key in the file that --root names
	Spare   string       `json:"spare,omitzero"` // likewise
	changeResult
}

// InitCommand returns "keyturn init".
func (a *Group) InitCommand() *cobra.Command {
	var f initFlags
	cmd := &cobra.Command{
		Use:   "init [DIR]",
		Short: "Start a catalog: its first key, its key history and its pin",
		Long: `Init makes a maintainer's key and starts the signed key history, in a new folder or an
existing catalog. Publish the pin that it prints: it stays the same through every rotation.

With --root, the everyday key signs releases and cannot change the key history. That takes the
root key, which is written to one encrypted file for you to keep offline. Add --spare against its loss.

Keys that ATOMS.yml already lists are kept, and each must sign the first record.`,
		Example: `  keyturn init
  keyturn init --root ../root.age --spare ../spare.age --holder "Release pipeline"
  keyturn init releases --name acme-releases --history-expires 1y`,
		Args: cobra.MaximumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *initResult) error {
			root := cmp.Or(optionalArgument(args, 0), a.CatalogFlag, ".")
			return a.init(ctx, root, f, out)
		}),
	}
	f.add(cmd)
	f.roots.add(cmd)
	addHolderFlag(cmd, &f.holder)
	cmd.Flags().StringVar(&f.name, "name", "",
		"a new catalog's `NAME`, which signatures are bound to (default: the folder's)")
	cmd.Flags().StringVarP(&f.key, "key", "k", "", "make your existing `KEY` the maintainer, instead of a new one")
	cmd.Flags().StringVar(&f.historyExpires, "history-expires", "",
		"`WHEN` the history needs renewing: 90d, 1y, a date, or never (the default)")
	return cmd
}

func (a *Group) init(ctx context.Context, root string, f initFlags, out *initResult) (err error) {
	opts := maintain.InitOptions{Name: f.name, Holder: f.holder, AlwaysAddKey: f.key != ""}
	opts.Expires, err = core.ParseExpiry("history-expires", f.historyExpires)
	if err != nil {
		return err
	}
	opts.Algorithm, opts.KeyExpires, err = f.parse()
	if err != nil {
		return err
	}
	holder, err := a.holderOfAllKeys(root)
	if err != nil {
		return err
	}
	if err := a.UseCatalogSettings(root); err != nil {
		return err
	}
	maker, err := a.newFirstKeyMaker(root, f)
	if err != nil {
		return err
	}
	opts.FirstKey = maker.obtain
	if f.key != "" {
		opts.FirstKey = a.chosenFirstKey(root, f.key)
	}
	if err := a.addRoots(root, &f.roots, &opts); err != nil {
		return err
	}

	outcome, err := holder.Init(ctx, opts)
	if err != nil {
		return err
	}
	a.showInit(root, outcome, out)
	a.showRoots(&f.roots, out)
	if outcome.Pending() {
		a.showOutcome(outcome, &out.changeResult)
	} else {
		a.Note("Publish the pin where your users will trust it, and back up the key. Next: keyturn sign FILE")
	}
	if a.Stdout.Flush() == nil { // the run has not ended until the pin has been shown
		maker.finish(out.Catalog)
	}
	return nil
}

func (a *Group) showInit(root string, outcome maintain.Outcome, out *initResult) {
	policy := outcome.Record.After
	out.Catalog = policy.Name()
	out.Pin = outcome.Record.Digest
	out.set(outcome)
	a.Say("Catalog  %s, in %s", out.Catalog, filepath.Join(root, maintain.ManifestFile))
	for _, k := range everydayKeysFirst(policy) {
		if entry, err := a.Store.Find(k.Fingerprint); err == nil {
			out.Key = k.ID
			a.Say("Key      %s (%s, %s), stored as %s", k.Label(), k.Role, k.Algorithm, entry.Name)
			break
		}
	}
	a.Say("Pin      %s", out.Pin)
	a.noteHolderAndGoOn(outcome.Record)
}

// everydayKeysFirst returns the maintainers' keys in force, and then all that can approve changes.
func everydayKeysFirst(policy *trust.Policy) []trust.Key {
	maintainers := slices.DeleteFunc(policy.Keys(), func(k trust.Key) bool {
		return k.Role != trust.Maintainer || policy.Standing(k, core.Now()) != trust.OK
	})
	return append(maintainers, policy.Approvers()...)
}

// chosenFirstKey is the source of the key that --key names.
func (a *Group) chosenFirstKey(root, ref string) maintain.KeySource {
	return func(_ context.Context, request maintain.KeyRequest) (maintain.NewKey, error) {
		if !request.MayCreate { // that the user holds it is no sign of an init that was cut off
			return maintain.NewKey{}, nil
		}
		var policy *trust.Policy // of an ATOMS.yml that is there already, whose ids may be meant
		if c, err := catalog.Open(root, catalog.Options{}); err == nil {
			policy = c.Policy()
		}
		entry, err := a.LocalKey(policy, ref)
		if err != nil {
			return maintain.NewKey{}, err
		}
		return a.asNewKey(entry), nil
	}
}

// A firstKeyMaker makes a key that is named after the catalog or, if it cannot be, after
// its id. It takes up the key of an init that was cut off.
type firstKeyMaker struct {
	*Group
	home    string
	backend string
	details []string // what makes a later run the same one
}

func (a *Group) newFirstKeyMaker(root string, f initFlags) (firstKeyMaker, error) {
	home, err := settings.Home()
	if err != nil {
		return firstKeyMaker{}, err
	}
	root, err = fsx.Abs(root)
	if err != nil {
		return firstKeyMaker{}, err
	}
	backend, err := a.BackendURI(f.backend)
	if err != nil {
		return firstKeyMaker{}, err
	}
	return firstKeyMaker{Group: a, home: home, backend: backend, details: []string{"init", root, f.algorithm, backend}}, nil
}

func (m firstKeyMaker) run(name string) *keyrun.Run { return keyrun.New(m.home, name, m.details...) }

func (m firstKeyMaker) obtain(ctx context.Context, request maintain.KeyRequest) (maintain.NewKey, error) {
	var err error
	for _, name := range []string{request.Catalog, ""} {
		run := m.run(name)
		if !request.MayCreate && !run.Unfinished(m.Store) {
			continue
		}
		var entry keystore.Entry
		entry, err = run.Obtain(m.Store, func() (keystore.Entry, error) {
			return m.Store.New(ctx, name, request.Algorithm, m.backend)
		})
		if err == nil {
			return m.asNewKey(entry), nil
		}
		if !isAboutTheName(err) {
			break
		}
	}
	return maintain.NewKey{}, err
}

func isAboutTheName(err error) bool {
	e, ok := errors.AsType[*fault.Error](err)
	return ok && slices.Contains([]string{"name-taken", "bad-name", "key-exists"}, e.Code)
}

func (m firstKeyMaker) finish(catalogName string) {
	for _, name := range []string{catalogName, ""} {
		if run := m.run(name); run.Unfinished(m.Store) {
			run.Finish()
		}
	}
}
