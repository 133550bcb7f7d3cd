package chaincmd

import (
	"context"
	"encoding/hex"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/postgres"
	"github.com/keyturn/keyturn/trust"
)

func (a *Group) ChainCommand() *cobra.Command {
	return app.Parent(&cobra.Command{
		Use:   "chain",
		Short: "Write, verify and rotate signed audit ledgers",
		Long: `A LEDGER is a JSON Lines file, or a chain in PostgreSQL: postgres://USER@HOST/DB?chain=NAME.
The commands that only read also take an Aevum export.`,
		Example: "  keyturn chain append audit.jsonl --key audit --type deploy --actor ci\n  keyturn chain verify audit.jsonl --trust trust.jwks",
	},
		a.chainAppendCommand(), a.chainVerifyCommand(), a.chainRotateCommand(), a.chainLogCommand(),
		a.chainExportCommand(), a.chainHeadCommand(), a.chainProveCommand(), a.chainCheckCommand(),
	)
}

// A chain is an open ledger and the name that it may be shown by.
type chain struct {
	ledger.Store
	name string
}

func (c chain) Name() string { return c.name }

func OpenChain(ctx context.Context, address string) (chain, error) {
	if !postgres.IsURL(address) {
		if app.MayHoldPassword(address) {
			return chain{}, app.Usage("a LEDGER is a file's path, or a URL that starts with postgres:// or postgresql://").
				WithHint("the form is postgres://USER@HOST/DATABASE?chain=NAME")
		}
		return chain{ledger.OpenFile(address), address}, nil
	}
	store, err := postgres.Open(ctx, address)
	if err != nil {
		return chain{}, err
	}
	return chain{store, postgres.Redact(address)}, nil
}

// onChain makes the body of a command whose one argument is a ledger.
func onChain[T any](a *Group, run func(ctx context.Context, c chain, out *T) error) func(*cobra.Command, []string) error {
	return app.Handle(a.App, func(ctx context.Context, args []string, out *T) error {
		c, err := OpenChain(ctx, args[0])
		if err != nil {
			return err
		}
		defer c.Close()
		return run(ctx, c, out)
	})
}

// refusePipe is for a command that cannot take a ledger from a pipe, and says why.
func (c chain) refusePipe(why string) *fault.Error {
	if !fsx.IsStream(c.name) {
		return nil
	}
	return fault.New(fault.Malformed, "not-regular", "it is a pipe or a device, which is not read here: %s", why).
		At(c.name, 0).WithHint("name the ledger's file")
}

// PinFlags name the keys that a ledger is held to.
type PinFlags struct {
	Trust, revocations, ed25519, mldsa65 string
}

// ledgerPins are what pinFlags name: either keys or a trust store.
type ledgerPins struct {
	keys  []ledger.Key
	Store *trust.Store
}

func (f *PinFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.Trust, "trust", "", "trust the keys of this JWK Set `FILE`; the first that may sign ledgers is the genesis key")
	flags.StringVar(&f.revocations, "revocations", "", "the signed revocation list, a `FILE` (default: revocations.json beside --trust)")
	flags.StringVar(&f.ed25519, "ed25519-pub", "", "the genesis key in `HEX`, or @FILE")
	flags.StringVar(&f.mldsa65, "mldsa65-pub", "", "the ML-DSA-65 half of the genesis key in `HEX`, or @FILE")
}

func (f *PinFlags) given() bool { return *f != PinFlags{} }

// ReadPins reads a trust store with every revocation applied, or else the one key given.
func (a *Group) ReadPins(f PinFlags) (ledgerPins, error) {
	if (f.Trust == "") == (f.ed25519 == "") || f.Trust != "" && f.mldsa65 != "" {
		return ledgerPins{}, app.Usage("say whom to trust, with either --trust FILE or --ed25519-pub HEX").
			WithHint("the ledger's owner makes the file with: keyturn keys export KEY")
	}
	if f.Trust != "" {
		store, _, err := trustcmd.New(a.App).LoadTrust(trustcmd.StoreFlags{Path: f.Trust, Revocations: f.revocations, MayShareFolder: true}, time.Now())
		return ledgerPins{Store: store}, err
	}
	if f.revocations != "" {
		return ledgerPins{}, app.Usage("--revocations needs --trust, which holds the key that signs the list")
	}
	pub, err := f.genesisKey()
	return ledgerPins{keys: []ledger.Key{{Public: pub}}}, err
}

func (f *PinFlags) genesisKey() (*key.PublicKey, error) {
	ed, err := rawPublicKey("ed25519-pub", key.Ed25519, f.ed25519)
	if err != nil || f.mldsa65 == "" {
		return ed, err
	}
	ml, err := rawPublicKey("mldsa65-pub", key.MLDSA65, f.mldsa65)
	if err != nil {
		return nil, err
	}
	return key.NewPair(ed, ml)
}

// rawPublicKey reads a flag's key: hex, or @ and a file of hex or of raw bytes.
func rawPublicKey(flag string, alg key.Algorithm, value string) (*key.PublicKey, error) {
	if path, ok := strings.CutPrefix(value, "@"); ok {
		data, err := app.ReadInput(path, 64<<10)
		if err != nil {
			return nil, fault.From(err, fault.Usage, "usage").WithKind(fault.Usage)
		}
		if value = hex.EncodeToString(data); len(data) != 32 && len(data) != 1952 {
			decoded, _, _ := text.Decode(data) // what cannot be decoded is no hex either
			value = string(decoded)
		}
	}
	raw, err := hex.DecodeString(strings.Join(strings.Fields(value), ""))
	if err != nil {
		return nil, mishap.Explain(app.Usage("--%s is not hex", flag), []byte(value), "the key that --"+flag+" needs")
	}
	pub, err := key.NewPublicKey(alg, raw)
	if err != nil {
		return nil, app.Usage("--%s: %v", flag, err)
	}
	return pub, nil
}

// ownerPins is for commands that a ledger's owner runs. Without flags, it trusts
// the user's own keys.
func (a *Group) ownerPins(ctx context.Context, c chain, f PinFlags) (ledgerPins, error) {
	if f.given() {
		return a.ReadPins(f)
	}
	if err := c.refusePipe("without --trust, the ledger is read twice"); err != nil {
		return ledgerPins{}, err
	}
	keys, err := a.ownerKeys(ctx, c)
	return ledgerPins{keys: keys}, err
}

// ownerKeys returns the user's own keys, and first the one that began the chain.
func (a *Group) ownerKeys(ctx context.Context, c chain) ([]ledger.Key, error) {
	store, err := a.Keystore()
	if err != nil {
		return nil, err
	}
	entries, err := store.List()
	if err != nil {
		return nil, err
	}
	first, err := ledger.FindEntry(ctx, c, func(*ledger.Entry) bool { return true })
	if err != nil {
		return nil, err
	}
	var genesis, others []ledger.Key
	for _, e := range entries {
		k := ledger.Key{ID: e.LedgerKeyID, Public: e.Public}
		if ed, _ := e.Public.Halves(); ed == nil {
			continue
		} else if first == nil || first.SignedBy(e.Public) {
			genesis = append(genesis, k)
		} else {
			others = append(others, k)
		}
	}
	if genesis == nil {
		return nil, fault.New(fault.Verification, "genesis-unknown", "the chain's first entry is not one that a key of yours has signed").At(c.name, 0).
			WithHint("give its genesis key with --trust FILE")
	}
	return append(genesis, others...), nil
}
