package trustcmd

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

func (a *Group) TrustCommand() *cobra.Command {
	return app.Parent(&cobra.Command{
		Use:   "trust",
		Short: "Keep a verifier's list of trusted keys, and sign revocation lists",
		Long:  "A trust store is a JWK Set. Artifacts and ledgers are verified against one with --trust FILE.",
		Example: "  keyturn trust add publisher.jwks --trust trust.jwks --purpose publisher\n" +
			"  keyturn trust list --trust trust.jwks",
	}, a.trustAddCommand(), a.trustListCommand(), a.trustRetireCommand(), a.trustRevokeCommand(), a.trustRenewCommand())
}

// StoreFlags name a trust store, its revocation list and a scope.
type StoreFlags struct {
	Path, Revocations, Tenant, Environment string

	// mayShareFolder says that a list beside the store may belong to another store. It
	// is then passed over, with a warning, if no key of this store can sign lists.
	MayShareFolder bool
}

func (f *StoreFlags) addStore(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.Path, "trust", "", "the trust store, a JWK Set `FILE`")
	_ = cmd.MarkFlagRequired("trust") // it fails only for an unknown flag
}

func (f *StoreFlags) addList(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.Revocations, "revocations", "", "the signed revocation list, a `FILE` (default revocations.json beside the store)")
}

// addScope takes the start of the flags' help, such as "sign the list for".
func (f *StoreFlags) addScope(cmd *cobra.Command, use string) {
	cmd.Flags().StringVar(&f.Tenant, "tenant", "", use+" the tenant `NAME` only")
	cmd.Flags().StringVar(&f.Environment, "environment", "", use+" the environment `NAME` only")
}

const defaultList = "revocations.json"

// listPath returns the list that is named, or else the one beside the store or,
// if that is a symbolic link, beside its target. A store from a pipe has none beside it.
func (f *StoreFlags) listPath() string {
	if f.Revocations != "" || app.IsPipedInput(f.Path) {
		return f.Revocations
	}
	dir, _ := filepath.Split(f.Path) // not cleaned, so that "link/.." keeps its meaning
	if _, err := os.Lstat(dir + defaultList); err != nil {
		if info, err := os.Lstat(f.Path); err == nil && info.Mode()&fs.ModeSymlink != 0 {
			if target, err := filepath.EvalSymlinks(f.Path); err == nil {
				dir, _ = filepath.Split(target)
			}
		}
	}
	return dir + defaultList
}

// ReadList returns nil only if the list is not required and nothing has its name.
func (f *StoreFlags) ReadList(required bool) ([]byte, error) {
	path := f.listPath()
	if _, err := os.Lstat(path); !required && (path == "" || errors.Is(err, fs.ErrNotExist)) {
		return nil, nil
	}
	data, err := app.ReadInput(path, artifact.MaxRevocationsSize)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "unreadable").WithKind(fault.Usage)
	}
	return append([]byte{}, data...), nil
}

// options needs a home only if there can be something to remember.
func (f *StoreFlags) options(store *trust.Store) (artifact.RevocationOptions, error) {
	opts := artifact.RevocationOptions{Now: time.Now(), Tenant: f.Tenant, Environment: f.Environment}
	for _, anchor := range store.Anchors() {
		if signsRevocations(anchor) {
			dir, err := app.RevocationMemoryDir()
			opts.MemoryDir = dir
			return opts, err
		}
	}
	return opts, nil
}

// InList names the list in an error that names no other file.
func (f *StoreFlags) InList(err error) error {
	e := fault.From(err, fault.Verification, "bad-revocations")
	return withStorePath(e.At(cmp.Or(e.Path, f.listPath()), e.Line), f.Path)
}

// withStorePath completes a hint that ends in "--trust FILE", so that it can be pasted.
func withStorePath(err error, path string) error {
	e, ok := errors.AsType[*fault.Error](err)
	if !ok || app.IsPipedInput(path) {
		return err
	}
	command, found := strings.CutSuffix(e.Hint, "--trust FILE")
	if !found {
		return err
	}
	return e.WithHint("%s--trust %s", command, text.ShellPath(path))
}

// apply returns store with every revocation, and the list if there is one. That
// is judged at the later of at and the present.
func (f *StoreFlags) apply(store *trust.Store, at time.Time) (*trust.Store, *artifact.RevocationSummary, error) {
	data, err := f.ReadList(f.Revocations != "")
	if err != nil {
		return nil, nil, err
	}
	opts, err := f.options(store)
	if err != nil {
		return nil, nil, err
	}
	if at.After(opts.Now) {
		opts.Now = at
	}
	store, list, err := artifact.ApplyRevocations(store, data, opts)
	if err != nil {
		return nil, nil, f.InList(err)
	}
	return store, list, nil
}

// LoadTrust returns a trust store with every revocation applied, and whether a
// list was at hand for all that the verifier could accept.
func (a *Group) LoadTrust(f StoreFlags, at time.Time) (store *trust.Store, haveList bool, err error) {
	store, list, err := a.loadStore(f, at)
	if err != nil {
		return nil, false, err
	}
	if list != nil && !list.Complete {
		a.Warn(fault.New(fault.Verification, "revocations-partial", "the revocation list covers only %s, and the trust store reaches further",
			describeScope(list.Tenant, list.Environment)).At(f.listPath(), 0).WithHint("say what you verify for, with --tenant and --environment"))
	}
	return store, list != nil && list.Complete, nil
}

// loadStore reads a trust store, applies its revocations, and warns of whatever
// restricts less than it seems to.
func (a *Group) loadStore(f StoreFlags, at time.Time) (*trust.Store, *artifact.RevocationSummary, error) {
	store, err := ReadTrustStore(f.Path)
	if err != nil {
		return nil, nil, err
	}
	a.warnOfStore(f.Path, store)
	if f.MayShareFolder && f.Revocations == "" && !slices.ContainsFunc(store.Anchors(), signsRevocations) {
		if _, err := os.Lstat(f.listPath()); err == nil {
			a.alertOnce(fault.New(fault.Verification, "revocations-unused", "it was not applied, since no key in %s may sign revocation lists", f.Path).
				At(f.listPath(), 0).WithHint("if it is meant for this store, add its signer with the purpose %s", trust.SignsRevocations))
		}
		return store, nil, nil
	}
	store, list, err := f.apply(store, at)
	if err != nil {
		return nil, nil, err
	}
	if list == nil {
		a.warnNoList(f, store)
	}
	return store, list, nil
}

func (a *Group) warnOfStore(path string, store *trust.Store) {
	const mostShown = 20
	warnings := store.Warnings()
	for _, w := range warnings[:min(len(warnings), mostShown)] {
		a.alertOnce(w.At(path, 0))
	}
}

// warnNoList speaks up if no list was found although there may well be one: this
// machine has seen one before, or there was no folder to look in.
func (a *Group) warnNoList(f StoreFlags, store *trust.Store) {
	opts, err := f.options(store)
	if err != nil || opts.MemoryDir == "" {
		return
	}
	if app.IsPipedInput(f.Path) {
		a.alertOnce(fault.New(fault.Verification, "revocations-absent", "no revocation list was read, since a store from a pipe has none beside it").
			At(f.Path, 0).WithHint("name the list with --revocations FILE, or give the store as a file"))
		return
	}
	for _, anchor := range store.Anchors() {
		_, err := os.Stat(filepath.Join(opts.MemoryDir, anchor.Public.Fingerprint().String()+".json"))
		if err == nil && signsRevocations(anchor) {
			a.alertOnce(fault.New(fault.Verification, "revocations-absent", "there is no revocation list here, although this machine has accepted one before").
				At(f.listPath(), 0).WithHint("the revocations that it remembers still apply; fetch the current list to learn of newer ones"))
			return
		}
	}
}

// alertOnce is alert for what would otherwise be said for each path of a run.
func (a *Group) alertOnce(w *fault.Error) {
	said := func(earlier *fault.Error) bool { return earlier.Message == w.Message && earlier.Path == w.Path }
	if !slices.ContainsFunc(a.Warnings, said) {
		a.Alert(w)
	}
}

func ReadTrustStore(path string) (*trust.Store, error) {
	store, err := app.ParseFile(path, trust.MaxStoreSize, trust.ParseStore)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-trust-store").WithKind(fault.Usage)
	}
	return store, nil
}
