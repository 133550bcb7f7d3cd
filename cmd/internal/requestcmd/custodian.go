package requestcmd

import (
	"context"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/chaincmd"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/ledger"
)

// CustodianCommand returns "keyturn custodian" with its subcommands.
func (a *Group) CustodianCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "custodian",
		Short: "Give apps scoped keys that act for your root key",
		Example: "  keyturn custodian serve --key root\n" +
			"  keyturn custodian allow https://app.example --key root --scopes MessageCreateAction",
	}
	return app.Parent(cmd,
		a.custodianServeCommand(),
		a.custodianAllowCommand(),
		a.custodianRevokeCommand(),
		a.custodianListCommand(),
		a.custodianDenyListCommand(),
		a.custodianPreferencesCommand(),
	)
}

// custodianFlags name the root key, and a ledger for its grants and revocations.
type custodianFlags struct {
	key    string
	log    string
	logKey string
}

func (f *custodianFlags) addKeyFlag(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&f.key, "key", "k", "", "the root `KEY`, an id or a local name")
}

func (f *custodianFlags) addLogFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.log, "log", "", "append grants and revocations to this `LEDGER`")
	cmd.Flags().StringVar(&f.logKey, "log-key", "", "the ledger's `KEY`")
}

func addScopesFlag(cmd *cobra.Command, scopes *[]string) {
	cmd.Flags().StringArrayVar(scopes, "scopes", nil,
		"comma-separated `SCOPES`; with none, the key proves only who you are")
}

func describeScopes(scopes []string) string {
	if len(scopes) == 0 {
		return "identity only"
	}
	return strings.Join(scopes, ",")
}

// A lazySigner unlocks its key only when it first signs.
type lazySigner struct {
	store *keystore.Store
	entry keystore.Entry
}

func (s lazySigner) Public() *key.PublicKey { return s.entry.Public }

func (s lazySigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	signer, err := s.store.Signer(ctx, s.entry)
	if err != nil {
		return nil, err
	}
	return signer.Sign(ctx, message)
}

// custodianConfig returns the configuration for the root key, which it does not
// unlock. The caller calls closeLog when it has finished.
func (a *Group) custodianConfig(
	ctx context.Context, f custodianFlags,
) (cfg custodian.Config, closeLog func(), err error) {
	entry, err := a.SigningKey(f.key)
	if err != nil {
		return custodian.Config{}, nil, err
	}
	home, err := settings.Home()
	if err != nil {
		return custodian.Config{}, nil, err
	}
	cfg = custodian.Config{
		Dir:  filepath.Join(home, "custodian"),
		Root: lazySigner{store: a.Store, entry: entry},
	}
	if f.log == "" && f.logKey == "" {
		return cfg, func() {}, nil
	}
	cfg.Log, closeLog, err = a.openEventLog(ctx, f, "custodian/"+entry.Public.ID())
	return cfg, closeLog, err
}

// An eventLog is a [custodian.Config.Log].
type eventLog func(context.Context, custodian.Event) error

// openEventLog opens the ledger that --log names, to append events as that actor.
func (a *Group) openEventLog(ctx context.Context, f custodianFlags, actor string) (eventLog, func(), error) {
	if f.log == "" || f.logKey == "" {
		return nil, nil, core.Usage("--log LEDGER and --log-key KEY go together")
	}
	c, err := chaincmd.OpenChain(ctx, f.log)
	if err != nil {
		return nil, nil, err
	}
	closeLog := func() { _ = c.Close() } // Every append has already been made durable.
	w, err := chaincmd.New(a.App).LedgerWriter(ctx, c, f.logKey)
	if err != nil {
		closeLog()
		return nil, nil, err
	}
	appendEvent := func(ctx context.Context, e custodian.Event) error {
		payload, err := json.Marshal(e)
		if err != nil {
			return err
		}
		_, err = w.Append(ctx, ledger.Event{Type: e.Type, Actor: actor, Payload: payload})
		return err
	}
	return appendEvent, closeLog, nil
}

// A custodianAction is the work of one subcommand. It fills in out, the JSON result.
type custodianAction[T any] func(ctx context.Context, c *custodian.Custodian, args []string, out *T) error

// withCustodian makes the body of a command that works on the root key's grants.
func withCustodian[T any](a *Group, f *custodianFlags, run custodianAction[T]) func(*cobra.Command, []string) error {
	return app.Handle(a.App, func(ctx context.Context, args []string, out *T) error {
		cfg, closeLog, err := a.custodianConfig(ctx, *f)
		if err != nil {
			return err
		}
		defer closeLog()
		c, err := custodian.New(cfg)
		if err != nil {
			return err
		}
		return run(ctx, c, args, out)
	})
}
