package chaincmd

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/flagcheck"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/postgres"
	"github.com/keyturn/keyturn/trust"
)

// PinFlags name the keys that a ledger is verified under.
type PinFlags struct {
	Trust string // the trust store's path

	// Strict refuses a revocation list beside the store that no key of the store can check.
	Strict bool

	revocations string
	ed25519     []string
	mldsa65     []string

	history app.PinFlags
	ledger  string // its name in the key history
}

// Pins are what [PinFlags] name: keys, a trust store, or a ledger in a key history.
type Pins struct {
	keys  []ledger.Key
	Store *trust.Store

	history *trust.History
	ledger  string
}

func (f *PinFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.Trust, "trust", "",
		"trust the keys of this JWK Set `FILE`; the first that may sign ledgers is the genesis key")
	flags.StringVar(&f.revocations, "revocations", "",
		"the signed revocation list, a `FILE` (default: revocations.json beside --trust)")
	flagcheck.AddList(flags, &f.ed25519, "ed25519-pub",
		"the genesis key in `HEX`, or @FILE; repeat it for each later key, in order")
	flagcheck.AddList(flags, &f.mldsa65, "mldsa65-pub", "the ML-DSA-65 half of each of those keys in `HEX`, or @FILE")
}

// addWithHistory is add for a command that can also trust a pinned key history.
func (f *PinFlags) addWithHistory(cmd *cobra.Command) {
	f.add(cmd)
	f.history.Add(cmd)
	cmd.Flags().StringVar(&f.ledger, "ledger", "", "with --pin, the ledger's `NAME` in the key history")
}

// readPinsNear is [Group.ReadPins] for the flags of addWithHistory. The key history may be
// that of the catalog around the file near.
func (a *Group) readPinsNear(f PinFlags, near string) (Pins, error) {
	if err := f.history.Check(f.Trust); err != nil {
		return Pins{}, err
	}
	if f.history.Pin == "" && f.ledger != "" {
		return Pins{}, core.Usage("--ledger names a ledger in a key history, and needs --pin").WithHint("add --pin PIN")
	}
	if f.history.Pin == "" {
		return a.ReadPins(f)
	}
	if f.hasBareKeys() || f.revocations != "" {
		return Pins{}, core.Usage("with --pin, keys and revocations come from the key history alone").
			WithHint("leave out --ed25519-pub, --mldsa65-pub and --revocations")
	}
	history, err := a.PinnedHistory(f.history, pathNear(near))
	if err != nil {
		return Pins{}, err
	}
	return Pins{history: history, ledger: f.ledger}, nil
}

// pathNear returns where to look for a ledger's catalog: around its file, if it has one.
func pathNear(address string) string {
	if postgres.IsURL(address) || app.MayHoldPassword(address) || address == "-" || fsx.IsStream(address) {
		return "."
	}
	return address
}

func (f *PinFlags) hasBareKeys() bool { return len(f.ed25519)+len(f.mldsa65) > 0 }

func (f *PinFlags) given() bool {
	namesStore := f.Trust != "" || f.revocations != "" || f.Strict
	namesHistory := f.history != app.PinFlags{} || f.ledger != ""
	return namesStore || namesHistory || f.hasBareKeys()
}

// ReadPins reads a trust store with every revocation applied, or else the keys given.
func (a *Group) ReadPins(f PinFlags) (Pins, error) {
	storeOnly := f.Trust != "" && !f.hasBareKeys()
	keyOnly := f.Trust == "" && len(f.ed25519) > 0
	if !storeOnly && !keyOnly {
		return Pins{}, core.Usage("say whom to trust, with either --trust FILE or --ed25519-pub HEX").
			WithHint("the ledger's owner makes the file with: keyturn keys export KEY; " +
				"or trust a key history with --pin PIN --ledger NAME")
	}
	if storeOnly {
		flags := trustcmd.StoreFlags{Path: f.Trust, Revocations: f.revocations, MayShareFolder: !f.Strict}
		store, _, err := trustcmd.New(a.App).LoadTrust(flags, time.Now())
		if err != nil {
			return Pins{}, err
		}
		return Pins{Store: store}, nil
	}
	if f.revocations != "" {
		return Pins{}, core.Usage("--revocations needs --trust, which holds the key that signs the list")
	}
	keys, err := f.bareKeys()
	if err != nil {
		return Pins{}, err
	}
	return Pins{keys: keys}, nil
}

// ownerPins is for commands that a ledger's owner runs. Without flags, it trusts
// the user's own keys.
func (a *Group) ownerPins(ctx context.Context, c Chain, f PinFlags) (Pins, error) {
	if f.given() {
		return a.readPinsNear(f, c.name)
	}
	if err := c.refusePipe("without --trust, the ledger is read twice"); err != nil {
		return Pins{}, err
	}
	own, err := a.ownKeys()
	if err != nil {
		return Pins{}, err
	}
	keys, err := ledger.GenesisFirst(ctx, c, own)
	if hasCode(err, "genesis-unknown") {
		return Pins{}, fault.From(err, fault.Verification, "").WithHint("give its genesis key with --trust FILE")
	}
	if err != nil {
		return Pins{}, err
	}
	return Pins{keys: keys}, nil
}

// ownKeys returns the public keys of the user's keystore.
func (a *Group) ownKeys() ([]ledger.Key, error) {
	store, err := a.Keystore()
	if err != nil {
		return nil, err
	}
	stored, err := store.List()
	if err != nil {
		return nil, err
	}
	keysWithID := map[string]int{}
	for _, entry := range stored {
		keysWithID[entry.LedgerKeyID]++
	}
	keys := make([]ledger.Key, len(stored))
	for i, entry := range stored {
		keys[i] = ledger.Key{ID: entry.LedgerKeyID, Public: entry.Public}
		// Transit keys in two namespaces can share an id, which then names neither.
		if keysWithID[entry.LedgerKeyID] > 1 {
			keys[i].ID = entry.Public.ID()
		}
	}
	return keys, nil
}

// find returns the last of the pinned keys that has this kid or key id, or nil.
func (p Pins) find(id string) *key.PublicKey {
	var found *key.PublicKey
	for _, k := range p.keys {
		if k.ID == id || k.Public.ID() == id {
			found = k.Public
		}
	}
	store := p.Store
	if p.history != nil {
		store = p.history.Store()
	}
	for _, anchor := range store.Anchors() {
		if anchor.ID == id || anchor.Public.ID() == id {
			found = anchor.Public
		}
	}
	return found
}

// verifyHead checks that a pinned key signed the head that was read from path, and
// shows what the trust store has against that key. It reports whether a key history seals the head.
func (a *Group) verifyHead(p Pins, head *ledger.Head, path string, opts ledger.SignerOptions) (sealed bool, err error) {
	var warnings []*fault.Error
	switch {
	case p.history != nil:
		sealed, warnings, err = head.CheckHistory(p.history, p.ledger, opts)
	case p.Store != nil:
		warnings, err = head.CheckSigner(p.Store, opts)
	default:
		_, err = head.Verify(p.keys)
	}
	if hasCode(err, "unknown-ledger") {
		return false, err
	}
	if err != nil {
		return false, fault.From(err, fault.Verification, "bad-head").At(path, 0)
	}
	for _, w := range warnings {
		a.Alert(w.At(path, 0))
	}
	return sealed, nil
}
