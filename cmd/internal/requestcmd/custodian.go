package requestcmd

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/chaincmd"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/internal/encoding/bech32m"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/ledger"
)

func (a *Group) CustodianCommand() *cobra.Command {
	return app.Parent(&cobra.Command{
		Use:     "custodian",
		Short:   "Give apps scoped keys that act for your root key",
		Example: "  keyturn custodian serve --key root\n  keyturn custodian allow https://app.example --key root --scopes MessageCreateAction",
	},
		a.custodianServeCommand(), a.custodianAllowCommand(), a.custodianRevokeCommand(),
		a.custodianListCommand(), a.custodianDenyListCommand(), a.custodianPreferencesCommand(),
	)
}

// custodianFlags name the root key, and a ledger for its grants and revocations.
type custodianFlags struct{ key, log, logKey string }

func (f *custodianFlags) add(cmd *cobra.Command, logs bool) {
	cmd.Flags().StringVarP(&f.key, "key", "k", "", "the root `KEY`, an id or a local name")
	if logs {
		cmd.Flags().StringVar(&f.log, "log", "", "append grants and revocations to this `LEDGER`")
		cmd.Flags().StringVar(&f.logKey, "log-key", "", "the ledger's `KEY`")
	}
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
// unlock. The caller calls done when it has finished.
func (a *Group) custodianConfig(ctx context.Context, f custodianFlags) (cfg custodian.Config, done func(), err error) {
	entry, err := a.SigningKey(f.key)
	if err != nil {
		return cfg, nil, err
	}
	home, err := settings.Home()
	cfg = custodian.Config{Dir: filepath.Join(home, "custodian"), Root: lazySigner{a.Store, entry}}
	if err != nil || f.log == "" && f.logKey == "" {
		return cfg, func() {}, err
	}
	if f.log == "" || f.logKey == "" {
		return cfg, nil, app.Usage("--log LEDGER and --log-key KEY go together")
	}
	c, err := chaincmd.OpenChain(ctx, f.log)
	if err != nil {
		return cfg, nil, err
	}
	done = func() { _ = c.Close() } // every append has been made durable
	w, err := chaincmd.New(a.App).LedgerWriter(ctx, c, f.logKey)
	if err != nil {
		done()
		return cfg, nil, err
	}
	cfg.Log = func(ctx context.Context, e custodian.Event) error {
		payload, err := json.Marshal(e)
		if err == nil {
			_, err = w.Append(ctx, ledger.Event{Type: e.Type, Actor: "custodian/" + entry.Public.ID(), Payload: payload})
		}
		return err
	}
	return cfg, done, nil
}

// onCustodian makes the body of a command that works on the root key's grants.
func onCustodian[T any](a *Group, f *custodianFlags, run func(context.Context, *custodian.Custodian, []string, *T) error) func(*cobra.Command, []string) error {
	return app.Handle(a.App, func(ctx context.Context, args []string, out *T) error {
		cfg, done, err := a.custodianConfig(ctx, *f)
		if err != nil {
			return err
		}
		defer done()
		c, err := custodian.New(cfg)
		if err != nil {
			return err
		}
		return run(ctx, c, args, out)
	})
}

func addScopesFlag(cmd *cobra.Command, scopes *[]string) {
	cmd.Flags().StringArrayVar(scopes, "scopes", nil, "comma-separated `SCOPES`; with none, the key proves only who you are")
}

func describeScopes(scopes []string) string {
	if len(scopes) == 0 {
		return "identity only"
	}
	return strings.Join(scopes, ",")
}

func (a *Group) custodianAllowCommand() *cobra.Command {
	var f custodianFlags
	var scopes []string
	cmd := &cobra.Command{
		Use:     "allow ORIGIN --key KEY [--scopes A,B]",
		Short:   "Let an origin have keys with these scopes, beside any that it has",
		Long:    "It takes effect at once, also in a running custodian. To narrow a grant, revoke it and allow it again.",
		Example: "  keyturn custodian allow https://app.example --key root --scopes MessageCreateAction",
		Args:    cobra.ExactArgs(1),
		RunE: onCustodian(a, &f, func(ctx context.Context, c *custodian.Custodian, args []string, out *custodian.Grant) (err error) {
			if _, err := a.Signer(ctx, f.key); err != nil { // now, so that no prompt holds the state's lock
				return err
			}
			if *out, err = c.Allow(ctx, args[0], scopes); err == nil {
				a.Say("%s is allowed: %s", out.Origin, describeScopes(out.Scopes))
			}
			return err
		}),
	}
	f.add(cmd, true)
	addScopesFlag(cmd, &scopes)
	return cmd
}

func (a *Group) custodianRevokeCommand() *cobra.Command {
	type result struct {
		Revoked []custodian.Issued `json:"revoked"`
	}
	var f custodianFlags
	cmd := &cobra.Command{
		Use:     "revoke ORIGIN --key KEY",
		Short:   "End an origin's grant, and put its keys on the deny list",
		Example: "  keyturn custodian revoke https://app.example --key root\n  keyturn custodian deny-list --key root --out deny.txt",
		Args:    cobra.ExactArgs(1),
		RunE: onCustodian(a, &f, func(ctx context.Context, c *custodian.Custodian, args []string, out *result) (err error) {
			if out.Revoked, err = c.Revoke(ctx, args[0]); err != nil {
				return err
			}
			a.Say("Revoked %s, which had been given %s.", args[0], app.Count(len(out.Revoked), "key"))
			if len(out.Revoked) == 0 {
				return nil
			}
			root, err := a.SigningKey(f.key)
			if err != nil {
				return err
			}
			a.Say("A key works until it expires, at any service that lacks the deny list: keyturn custodian deny-list --key %s",
				root.Public.ID())
			return nil
		}),
	}
	f.add(cmd, true)
	return cmd
}

func (a *Group) custodianListCommand() *cobra.Command {
	type result struct {
		Identity  delegate.KeyHash `json:"identity"`
		PublicKey string           `json:"public_key"`
		custodian.View
	}
	var f custodianFlags
	cmd := &cobra.Command{
		Use:     "list --key KEY",
		Short:   "Show your identity, the pending requests and the grants",
		Example: "  keyturn custodian list --key root",
		Args:    cobra.NoArgs,
		RunE: onCustodian(a, &f, func(_ context.Context, c *custodian.Custodian, _ []string, out *result) error {
			v, err := c.View()
			if err != nil {
				return err
			}
			*out = result{delegate.HashKey(v.Root), bech32m.Encode("apub", v.Root.Bytes()), *v}
			rows := [][]string{{"ORIGIN", "STATE", "SCOPES", "KEY EXPIRES"}}
			for _, r := range v.Pending {
				rows = append(rows, []string{r.Origin, "pending", describeScopes(r.Scopes), "-"})
			}
			for _, g := range v.Grants {
				expires := "-"
				if len(g.Keys) > 0 {
					expires = app.Date(g.Keys[len(g.Keys)-1].Expires)
				}
				rows = append(rows, []string{g.Origin, "allowed", describeScopes(g.Scopes), expires})
			}
			for _, k := range v.Revoked {
				rows = append(rows, []string{k.Origin, "revoked", describeScopes(k.Scopes), app.Date(k.Expires)})
			}
			if a.Say("Identity  %s", out.Identity); len(rows) > 1 {
				a.Say("")
				a.Table(rows)
			}
			return nil
		}),
	}
	f.add(cmd, false)
	return cmd
}

func (a *Group) custodianDenyListCommand() *cobra.Command {
	type result struct {
		Revoked []custodian.Issued `json:"revoked"`
	}
	var f custodianFlags
	var path string
	cmd := &cobra.Command{
		Use:     "deny-list --key KEY",
		Short:   "Print the revoked keys, for keyturn proxy --deny",
		Example: "  keyturn custodian deny-list --key root --out deny.txt",
		Args:    cobra.NoArgs,
		RunE: onCustodian(a, &f, func(_ context.Context, c *custodian.Custodian, _ []string, out *result) error {
			v, err := c.View()
			if err != nil {
				return err
			}
			out.Revoked = v.Revoked
			if len(v.Revoked) == 0 {
				a.Note("This root has no revoked key that could still work, so the list denies none.")
			}
			if path != "" {
				return fsx.WriteFile(path, v.DenyList(), 0o644)
			}
			return a.Data(v.DenyList())
		}),
	}
	cmd.Flags().StringVar(&path, "out", "", "replace `FILE` in one step, as a running proxy needs")
	f.add(cmd, false)
	return cmd
}

func (a *Group) custodianPreferencesCommand() *cobra.Command {
	var f custodianFlags
	var theme, language string
	var guides, shelters []string
	cmd := &cobra.Command{
		Use:     "preferences --key KEY",
		Short:   "Show or change what apps receive with their keys",
		Example: "  keyturn custodian preferences --key root --theme dark --language pt-BR",
		Args:    cobra.NoArgs,
	}
	cmd.RunE = onCustodian(a, &f, func(ctx context.Context, c *custodian.Custodian, _ []string, out *delegate.Preferences) error {
		v, err := c.View()
		if err != nil {
			return err
		}
		p := v.Preferences
		p.Theme, p.Language = cmp.Or(strings.ToLower(theme), p.Theme), cmp.Or(language, p.Language)
		if guides != nil {
			p.Guides, err = custodian.ParseRegistries(strings.Join(guides, "\n"))
		}
		if shelters != nil && err == nil {
			p.Shelters, err = custodian.ParseRegistries(strings.Join(shelters, "\n"))
		}
		if err == nil && (theme+language != "" || guides != nil || shelters != nil) {
			err = c.SetPreferences(ctx, p)
		}
		if err != nil {
			return err
		}
		*out = p
		a.Table([][]string{{"theme", p.Theme}, {"language", p.Language}, {"guides", fmt.Sprint(p.Guides)}, {"shelters", fmt.Sprint(p.Shelters)}})
		return nil
	})
	f.add(cmd, false)
	cmd.Flags().StringVar(&theme, "theme", "", "`THEME`: system, light or dark")
	cmd.Flags().StringVar(&language, "language", "", "a language `TAG`")
	cmd.Flags().StringArrayVar(&guides, "guide", nil, "a guide as `'URL HASH'`; may be repeated, and '' clears them")
	cmd.Flags().StringArrayVar(&shelters, "shelter", nil, "a shelter as `'URL HASH'`; may be repeated, and '' clears them")
	return cmd
}
