package trustcmd

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

type trustAddFlags struct {
	StoreFlags
	kid, name, from, until string
	purposes               []string
}

func (a *Group) trustAddCommand() *cobra.Command {
	var f trustAddFlags
	cmd := &cobra.Command{
		Use:   "add KEY|FILE --trust FILE",
		Short: "Trust a key, and make the store if there is none",
		Long: `Add takes a key of yours, or the public keys in a JWK Set or PEM file ("-" is stdin). Limits in a
JWK Set are kept, but purposes come from --purpose alone: a key cannot give itself rights.

For a key that is already there, add changes what the flags name and leaves the rest.`,
		Example: "  keyturn trust add publisher.jwks --trust trust.jwks --purpose publisher --tenant acme\n" +
			"  keyturn trust add root --trust trust.jwks --purpose revocations",
		Args: cobra.ExactArgs(1),
	}
	cmd.RunE = app.Handle(a.App, func(ctx context.Context, args []string, out *trustKeysResult) error {
		return a.trustAdd(ctx, args[0], &f, out)
	})
	f.addStore(cmd)
	f.addScope(cmd, "trust the key for")
	cmd.Flags().StringVar(&f.kid, "kid", "", "the `KID` that its signatures carry (default: the file's, else the key's id)")
	cmd.Flags().StringVar(&f.name, "name", "", "a `NAME` to show for its holder")
	cmd.Flags().StringSliceVar(&f.purposes, "purpose", nil, "each `PURPOSE` of the key, such as publisher; revocations lets it sign revocation lists")
	cmd.Flags().StringVar(&f.from, "valid-from", "", "`WHEN` it starts to count: 7d, or a date")
	cmd.Flags().StringVar(&f.until, "valid-until", "", "`WHEN` it stops counting: 90d, 2y, a date, or never")
	return cmd
}

func (a *Group) trustAdd(ctx context.Context, source string, f *trustAddFlags, out *trustKeysResult) error {
	if f.purposes != nil && len(f.purposes) == 0 {
		return app.Usage("--purpose is empty, and a key with no purpose is not limited at all").WithHint("give it a value, or leave it out")
	}
	offered, err := a.offeredKeys(source)
	if err != nil {
		return err
	}
	for i := range offered {
		a.dropPurposes(source, &offered[i], f.purposes != nil)
	}
	if len(offered) > 1 && (f.kid != "" || f.name != "") {
		return app.Usage("--kid and --name are for one key, and %s has %d", source, len(offered))
	}
	var verbs []string
	err = editStore(ctx, f.Path, true, func(store *trust.Store) (_ *trust.Store, err error) {
		verbs = make([]string, len(offered))
		for i := range offered {
			store, verbs[i], err = f.admit(store, &offered[i], len(offered) > 1, a.Alert)
			if err != nil {
				return nil, err
			}
		}
		a.warnOfStore(f.Path, store)
		return store, nil
	})
	if err != nil {
		return err
	}
	for i, k := range offered {
		out.Keys = append(out.Keys, describeAnchor(k))
		a.Say("%s %s in %s", verbs[i], k.ID, f.Path)
		a.Say("%sthumbprint %s", app.Indent, strings.Join(k.Thumbprints(), " and "))
	}
	return nil
}

// dropPurposes keeps a key from giving itself rights.
func (a *Group) dropPurposes(source string, k *trust.Anchor, othersGiven bool) {
	if k.Purposes == nil {
		return
	}
	w := fault.New(fault.Usage, "purposes-ignored", "the purposes that it gives %s were not taken over: %s",
		anchorID(*k), strings.Join(k.Purposes, ", ")).At(source, 0)
	k.Purposes = nil
	if othersGiven {
		a.Warn(w)
		return
	}
	a.Alert(w.WithHint("give those that you mean with --purpose; a key with no purpose may sign both artifacts and ledgers"))
}

const revokedAsOffered = "Revoked, as its source says:"

// admit puts k in the store, completed by the flags, and says what that did. A new key
// that comes revoked is refused, unless it is one of a set: then it is stored as
// revoked, since a ledger's verifier needs its earlier keys too.
func (f *trustAddFlags) admit(store *trust.Store, k *trust.Anchor, inSet bool, warn func(*fault.Error)) (_ *trust.Store, verb string, err error) {
	comesRevoked := k.Revocation.Reason != ""
	k.ID, verb = cmp.Or(f.kid, anchorID(*k)), "Trusted"
	old, _ := store.Standing(k.ID, app.Now())
	twins := slices.DeleteFunc(store.Anchors(), func(other trust.Anchor) bool { return other.ID == "" || !other.Public.Equal(k.Public) })
	if old.Public == nil && len(twins) > 0 {
		if old = twins[0]; f.kid != "" {
			warn(fault.New(fault.Usage, "key-repeated", "the store also has this key as %s, and a signature can be moved to whichever kid is less limited", old.ID))
			old = trust.Anchor{}
		}
	}
	if old.Public.Equal(k.Public) {
		if comesRevoked {
			old.Revocation = old.Revocation.Stricter(k.Revocation)
			*k = old
			next, err := store.With(*k)
			return next, revokedAsOffered, err
		}
		if differ := cmp.Or(k.Tenant, old.Tenant) != old.Tenant || cmp.Or(k.Environment, old.Environment) != old.Environment ||
			!cmp.Or(k.NotBefore, old.NotBefore).Equal(old.NotBefore) || !cmp.Or(k.NotAfter, old.NotAfter).Equal(old.NotAfter); differ {
			warn(fault.New(fault.Usage, "limits-ignored", "the store already has %s, so the file's limits on it were not taken over", old.ID).WithHint("give those that you mean as flags"))
		}
		*k, verb = old, "Updated"
	}
	if err := f.set(k); err != nil {
		return nil, "", err
	}
	next, err := store.With(*k)
	if err != nil {
		return nil, "", err
	}
	*k, _ = next.Standing(k.ID, app.Now())
	if comesRevoked && inSet {
		return next, revokedAsOffered, nil
	}
	if k.Revocation.Reason != "" {
		return nil, "", fault.New(fault.Usage, string(trust.Revoked), "the key %s is revoked (%s)", k.ID, k.Revocation).
			WithHint("a revocation is never undone: its holder needs a new key")
	}
	if reflect.DeepEqual(*k, old) {
		return store, "Already trusted:", nil
	}
	return next, verb, nil
}

func (f *trustAddFlags) set(k *trust.Anchor) (err error) {
	k.Name, k.Tenant, k.Environment = cmp.Or(f.name, k.Name), cmp.Or(f.Tenant, k.Tenant), cmp.Or(f.Environment, k.Environment)
	if f.purposes != nil {
		k.Purposes = nil
	}
	for _, purpose := range f.purposes {
		if purpose = strings.TrimSpace(purpose); !slices.Contains(k.Purposes, purpose) {
			k.Purposes = append(k.Purposes, purpose)
		}
	}
	if f.from != "" {
		k.NotBefore, err = parseMoment("valid-from", f.from)
	}
	if f.until != "" && err == nil {
		k.NotAfter, err = app.ParseExpiry("valid-until", f.until)
	}
	if err == nil && !k.NotAfter.IsZero() && !k.NotBefore.Before(k.NotAfter) {
		return app.Usage("the key would never count: it starts at %s and ends at %s", app.Moment(k.NotBefore), app.Moment(k.NotAfter))
	}
	return err
}

// offeredKeys returns the keys of a file, or the one of the user's that source names.
func (a *Group) offeredKeys(source string) ([]trust.Anchor, error) {
	info, err := os.Stat(source)
	isFile := source == "-" || err == nil && !info.IsDir()
	pub, kid, err := a.PublicKey(source)
	switch {
	case isFile && err == nil:
		return nil, app.Usage("%s is both a file and a key of yours", source).
			WithHint("write %s for the file, or %s for the key", text.ShellWord("./"+source), pub.ID())
	case err == nil:
		return a.offerOwnKey(trust.Anchor{ID: kid, Public: pub})
	case !isFile && errors.Is(err, keystore.ErrNotFound):
		return nil, app.Usage("%s is neither a file nor a key of yours", source).WithHint("your keys are shown by: keyturn keys list")
	case !isFile:
		return nil, err
	}
	return app.ParseFile(source, trust.MaxStoreSize, ParsePublicKeys)
}

// offerOwnKey gives a key of the user's the limits that it has in the catalog. A
// remembered list only draws a warning, since its signer may mean nothing to this store.
func (a *Group) offerOwnKey(k trust.Anchor) ([]trust.Anchor, error) {
	if err := a.AddCatalogLimits(&k); err != nil {
		return nil, err
	}
	remembered := trust.Anchor{Public: k.Public}
	if err := app.AddRememberedRevocation(&remembered); err != nil {
		a.Warn(fault.From(err, fault.Usage, "revocations-memory"))
	}
	if r := remembered.Revocation; r.Reason != "" {
		a.Alert(fault.New(fault.Usage, string(trust.Revoked), "a list that this machine has accepted revokes %s (%s)", k.ID, r))
	}
	return []trust.Anchor{k}, nil
}

func ParsePublicKeys(data []byte) ([]trust.Anchor, error) {
	decoded, _, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	if !bytes.HasPrefix(bytes.TrimSpace(decoded), []byte("{")) {
		pub, err := key.ParsePublicPEM(data)
		return []trust.Anchor{{Public: pub}}, mishap.Explain(err, data, "a public key")
	}
	store, err := trust.ParseStore(data)
	if err == nil && len(store.Anchors()) == 0 {
		err = app.Usage("the JWK Set has no keys")
	}
	return store.Anchors(), err
}
