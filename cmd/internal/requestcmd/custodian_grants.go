package requestcmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/internal/encoding/bech32m"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

func (a *Group) custodianAllowCommand() *cobra.Command {
	var f custodianFlags
	var scopes []string
	allow := func(ctx context.Context, c *custodian.Custodian, args []string, out *custodian.Grant) error {
		// Unlock the key now, so that no prompt waits while the state is locked.
		if _, err := a.Signer(ctx, f.key); err != nil {
			return err
		}
		grant, err := c.Allow(ctx, args[0], scopes)
		if err != nil {
			return err
		}
		*out = grant
		a.Say("%s is allowed: %s", grant.Origin, describeScopes(grant.Scopes))
		return nil
	}
	cmd := &cobra.Command{
		Use:   "allow ORIGIN --key KEY [--scopes A,B]",
		Short: "Let an origin have keys with these scopes, beside any that it has",
		Long: "It takes effect at once, also in a running custodian. " +
			"To narrow a grant, revoke it and allow it again.",
		Example: "  keyturn custodian allow https://app.example --key root --scopes MessageCreateAction",
		Args:    cobra.ExactArgs(1),
		RunE:    withCustodian(a, &f, allow),
	}
	f.addKeyFlag(cmd)
	f.addLogFlags(cmd)
	addScopesFlag(cmd, &scopes)
	return cmd
}

// revokedResult is the JSON result of "custodian revoke" and "custodian deny-list".
type revokedResult struct {
	Revoked []custodian.Issued `json:"revoked"`
}

func (a *Group) custodianRevokeCommand() *cobra.Command {
	var f custodianFlags
	revoke := func(ctx context.Context, c *custodian.Custodian, args []string, out *revokedResult) error {
		keys, err := c.Revoke(ctx, args[0])
		out.Revoked = keys // If only the log has failed, these are revoked all the same.
		if err != nil {
			return err
		}
		a.Say("Revoked %s, which had been given %s.", args[0], app.Count(len(keys), "key"))
		if len(keys) == 0 {
			return nil
		}
		root, err := a.SigningKey(f.key)
		if err != nil {
			return err
		}
		a.Say("A key works until it expires, at any service that lacks the deny list: "+
			"keyturn custodian deny-list --key %s", root.Public.ID())
		return nil
	}
	cmd := &cobra.Command{
		Use:   "revoke ORIGIN --key KEY",
		Short: "End an origin's grant, and put its keys on the deny list",
		Example: "  keyturn custodian revoke https://app.example --key root\n" +
			"  keyturn custodian deny-list --key root --out deny.txt",
		Args: cobra.ExactArgs(1),
		RunE: withCustodian(a, &f, revoke),
	}
	f.addKeyFlag(cmd)
	f.addLogFlags(cmd)
	return cmd
}

type custodianListResult struct {
	Identity  delegate.KeyHash `json:"identity"`
	PublicKey string           `json:"public_key"`
	custodian.View
}

func (a *Group) custodianListCommand() *cobra.Command {
	var f custodianFlags
	cmd := &cobra.Command{
		Use:     "list --key KEY",
		Short:   "Show your identity, the pending requests and the grants",
		Example: "  keyturn custodian list --key root",
		Args:    cobra.NoArgs,
		RunE:    withCustodian(a, &f, a.listGrants),
	}
	f.addKeyFlag(cmd)
	return cmd
}

func (a *Group) listGrants(_ context.Context, c *custodian.Custodian, _ []string, out *custodianListResult) error {
	view, err := c.View()
	if err != nil {
		return err
	}
	*out = custodianListResult{
		Identity:  delegate.HashKey(view.Root),
		PublicKey: bech32m.Encode("apub", view.Root.Bytes()),
		View:      *view,
	}
	a.Say("Identity  %s", out.Identity)
	rows := grantRows(view)
	if len(rows) == 0 {
		return nil
	}
	heading := [][]string{{"ORIGIN", "STATE", "SCOPES", "KEY EXPIRES"}}
	a.Say("")
	a.Table(append(heading, rows...))
	return nil
}

// grantRows returns a row for each pending request, grant and revoked key.
func grantRows(view *custodian.View) [][]string {
	var rows [][]string
	for _, r := range view.Pending {
		rows = append(rows, []string{r.Origin, "pending", describeScopes(r.Scopes), "-"})
	}
	for _, g := range view.Grants {
		expires := "-"
		if len(g.Keys) > 0 {
			newest := g.Keys[len(g.Keys)-1]
			expires = app.Date(newest.Expires)
		}
		rows = append(rows, []string{g.Origin, "allowed", describeScopes(g.Scopes), expires})
	}
	for _, k := range view.Revoked {
		rows = append(rows, []string{k.Origin, "revoked", describeScopes(k.Scopes), app.Date(k.Expires)})
	}
	return rows
}

func (a *Group) custodianDenyListCommand() *cobra.Command {
	var f custodianFlags
	var path string
	writeList := func(_ context.Context, c *custodian.Custodian, _ []string, out *revokedResult) error {
		view, err := c.View()
		if err != nil {
			return err
		}
		out.Revoked = view.Revoked
		if len(view.Revoked) == 0 {
			a.Note("This root has no revoked key that could still work, so the list denies none.")
		}
		if path != "" {
			return fsx.WriteFile(path, view.DenyList(), 0o644)
		}
		return a.Data(view.DenyList())
	}
	cmd := &cobra.Command{
		Use:     "deny-list --key KEY",
		Short:   "Print the revoked keys, for keyturn proxy --deny",
		Example: "  keyturn custodian deny-list --key root --out deny.txt",
		Args:    cobra.NoArgs,
		RunE:    withCustodian(a, &f, writeList),
	}
	cmd.Flags().StringVar(&path, "out", "", "replace `FILE` in one step, as a running proxy needs")
	f.addKeyFlag(cmd)
	return cmd
}
