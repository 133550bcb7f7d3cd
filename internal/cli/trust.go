package cli

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/internal/settings"
	"github.com/keyturn/keyturn/trust"
)

func (a *app) trustCommand() *cobra.Command {
	return group(&cobra.Command{
		Use:   "trust",
		Short: "Keep a verifier's list of trusted keys, and sign revocation lists",
		Long:  "A trust store is a JWK Set. Artifacts and ledgers are verified against one with --trust FILE.",
		Example: "  keyturn trust add publisher.jwks --trust trust.jwks --purpose publisher\n" +
			"  keyturn trust list --trust trust.jwks",
	}, a.trustAddCommand(), a.trustListCommand(), a.trustRetireCommand(), a.trustRevokeCommand(), a.trustRenewCommand())
}

// storeFlags name a trust store, its revocation list and a scope.
type storeFlags struct {
	path, revocations, tenant, environment string
}

func (f *storeFlags) addStore(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.path, "trust", "", "the trust store, a JWK Set `FILE`")
	_ = cmd.MarkFlagRequired("trust") // it fails only for an unknown flag
}

func (f *storeFlags) addList(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.revocations, "revocations", "", "the signed revocation list, a `FILE` (default revocations.json beside the store)")
}

// addScope takes the start of the flags' help, such as "sign the list for".
func (f *storeFlags) addScope(cmd *cobra.Command, use string) {
	cmd.Flags().StringVar(&f.tenant, "tenant", "", use+" the tenant `NAME` only")
	cmd.Flags().StringVar(&f.environment, "environment", "", use+" the environment `NAME` only")
}

const defaultList = "revocations.json"

// listPath returns the list that is named, or else the one beside the store or,
// if that is a symbolic link, beside its target.
func (f *storeFlags) listPath() string {
	if f.revocations != "" || f.path == "-" {
		return f.revocations
	}
	dir, _ := filepath.Split(f.path) // not cleaned, so that "link/.." keeps its meaning
	if _, err := os.Lstat(dir + defaultList); err != nil {
		if info, err := os.Lstat(f.path); err == nil && info.Mode()&fs.ModeSymlink != 0 {
			if target, err := filepath.EvalSymlinks(f.path); err == nil {
				dir, _ = filepath.Split(target)
			}
		}
	}
	return dir + defaultList
}

// readList returns nil only if the list is not required and nothing has its name.
func (f *storeFlags) readList(required bool) ([]byte, error) {
	path := f.listPath()
	if _, err := os.Lstat(path); !required && errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	data, err := fsx.ReadFile(path, artifact.MaxRevocationsSize)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "unreadable").WithKind(fault.Usage)
	}
	return append([]byte{}, data...), nil
}

// options needs a home only if there can be something to remember.
func (f *storeFlags) options(store *trust.Store) (artifact.RevocationOptions, error) {
	opts := artifact.RevocationOptions{Now: time.Now(), Tenant: f.tenant, Environment: f.environment}
	for _, anchor := range store.Anchors() {
		if signsRevocations(anchor) {
			home, err := settings.Home()
			opts.MemoryDir = filepath.Join(home, "revocations")
			return opts, err
		}
	}
	return opts, nil
}

// inList names the list in an error that names no other file.
func (f *storeFlags) inList(err error) error {
	e := fault.From(err, fault.Verification, "bad-revocations")
	return e.At(cmp.Or(e.Path, f.listPath()), e.Line)
}

// apply returns store with every revocation, and the list if there is one. That
// is judged at the later of at and the present.
func (f *storeFlags) apply(store *trust.Store, at time.Time) (*trust.Store, *artifact.RevocationSummary, error) {
	data, err := f.readList(f.revocations != "")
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
		return nil, nil, f.inList(err)
	}
	return store, list, nil
}

// loadTrust returns a trust store with every revocation applied, and whether a
// list was at hand for all that the verifier could accept.
func (a *app) loadTrust(path, revocations, tenant, environment string, at time.Time) (store *trust.Store, haveList bool, err error) {
	if store, err = readTrustStore(path); err != nil {
		return nil, false, err
	}
	f := storeFlags{path, revocations, tenant, environment}
	store, list, err := f.apply(store, at)
	if list != nil && !list.Complete {
		a.warn(fault.New(fault.Verification, "revocations-partial", "the revocation list covers only %s, and the trust store reaches further",
			describeScope(list.Tenant, list.Environment)).At(f.listPath(), 0).WithHint("say what you verify for, with --tenant and --environment"))
	}
	return store, list != nil && list.Complete, err
}

// compromised returns the keys that are revoked for theft, or without a reason.
func compromised(store *trust.Store) []trust.Anchor {
	return slices.DeleteFunc(store.Anchors(), func(k trust.Anchor) bool {
		return k.Revocation.Reason != trust.Compromised && k.Revocation.Reason != trust.Unexplained
	})
}

// warnCompromised is for ledgers, in which a revoked key's entries still verify.
func (a *app) warnCompromised(store *trust.Store) {
	for _, anchor := range compromised(store) {
		a.alert(fault.New(fault.Verification, "key-compromised", "the trust store marks %s as revoked (%s), yet entries that it signed still verify", anchorID(anchor), anchor.Revocation).
			WithHint("see which are suspect: keyturn chain verify LEDGER --trust FILE --compromised-since TIME"))
	}
}
