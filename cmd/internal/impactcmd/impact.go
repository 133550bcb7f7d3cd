package impactcmd

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/settings"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	report "github.com/keyturn/keyturn/impact"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/identitystore"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

func (a *Group) ImpactCommand() *cobra.Command {
	var since, html, trustFile string
	cmd := &cobra.Command{
		Use:   "impact KEY [PATH...]",
		Short: "Report what a leaked key has signed, and how to mend it",
		Long: `Impact finds the key's signatures in atoms, signed files, artifacts, ledgers, files of DNS records
and custodian grants. It is offline, and changes nothing. KEY is an id, a name, a fingerprint or a
public key file. Without a PATH it looks in this folder, and at your own identities and grants.

A thief can backdate, so --since marks items and leaves none out.`,
		Example: "  keyturn impact release\n  keyturn impact leaked.pem releases audit.jsonl --since 2026-11-02 --html incident.html",
		Args:    cobra.MinimumNArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *report.Impact) error {
			q, err := a.impactQuery(args, since, trustFile)
			if err != nil {
				return err
			}
			impact, err := report.NewImpact(ctx, q)
			if impact != nil {
				*out = *impact
			}
			if err == nil {
				a.showImpact(out)
				err = a.WritePage(html, func() ([]byte, error) { return out.HTML(q.Now) })
			}
			for _, e := range out.Unreadable {
				a.Alert(fault.New(e.Kind, e.Code, "not examined: %s", e.Message).At(e.Path, e.Line).WithHint("%s", e.Hint))
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&since, "since", "", "the `TIME` from which the key may have been stolen")
	cmd.Flags().StringVar(&trustFile, "trust", "", "the JWK Set `FILE` that artifacts and ledgers are verified with")
	app.AddHTMLFlag(cmd, &html)
	return cmd
}

func (a *Group) impactQuery(args []string, since, trustFile string) (q report.Query, err error) {
	q = report.Query{Ref: args[0], Paths: args[1:], TrustFile: trustFile, Catalog: a.CatalogFlag, Now: app.Now(), Progress: a.Progress}
	if q.Since, err = app.ParseTimeFlag("since", since); err != nil {
		return q, err
	}
	if trustFile != "" {
		if q.Trust, err = peekTrust(trustFile); err != nil {
			return q, err
		}
	}
	if store, err := a.Keystore(); err == nil { // an investigator may have no home
		if q.Held, err = store.List(); err != nil {
			a.Alert(app.KeysUnread(err))
		}
		if entry, err := store.Find(q.Ref); err == nil {
			q.Public = entry.Public
		}
	}
	if info, err := os.Stat(q.Ref); q.Ref == "-" || err == nil && !info.IsDir() {
		inFile, err := app.ParseFile(q.Ref, trust.MaxStoreSize, parseOneKey)
		if q.Public == nil && err != nil {
			return q, err
		} else if q.Public != nil && err == nil && !inFile.Equal(q.Public) {
			return q, app.Usage("%s is both a file and a key of yours", q.Ref).WithHint("write %s for the file, or %s for the key", text.ShellWord("./"+q.Ref), q.Public.ID())
		}
		q.Public = cmp.Or(q.Public, inFile)
	}
	if len(q.Paths) == 0 {
		q.Paths = []string{cmp.Or(a.CatalogFlag, ".")}
		home, _ := settings.Home()
		for _, dir := range []string{filepath.Join(home, "custodian"), filepath.Join(home, "identities")} {
			_, err := os.Stat(dir)
			if err == nil && home != "" {
				q.Paths = append(q.Paths, dir)
			}
			if errors.Is(err, fs.ErrPermission) {
				a.Alert(fault.New(fault.Malformed, "unreadable", "not examined: permission is denied").At(dir, 0))
			}
		}
	}
	return q, nil
}

// peekTrust applies the revocation list beside a store, and remembers nothing.
func peekTrust(path string) (*trust.Store, error) {
	f := trustcmd.StoreFlags{Path: path}
	store, err := trustcmd.ReadTrustStore(path)
	if err != nil {
		return nil, err
	}
	list, err := f.ReadList(false)
	if err == nil {
		store, _, err = artifact.ApplyRevocations(store, list, artifact.RevocationOptions{})
	}
	if err != nil {
		return nil, fault.From(f.InList(err), fault.Verification, "").WithHint("leave out --trust to see what the key signed all the same")
	}
	return store, nil
}

// parseOneKey reads a JWK Set, PEM or hex. The leaked private key itself will do.
func parseOneKey(data []byte) (*key.PublicKey, error) {
	if private, err := key.ParsePrivatePEM(data); err == nil {
		return private.Public(), nil
	}
	if decoded, _, err := text.Decode(data); err == nil {
		if raw, err := identitystore.ParseHex(string(decoded)); err == nil && len(raw) > 0 {
			return key.NewPublicKey(map[bool]key.Algorithm{true: key.Ed25519, false: key.MLDSA65}[len(raw) == 32], raw)
		}
	}
	keys, err := trustcmd.ParsePublicKeys(data)
	if err != nil {
		return nil, err
	}
	if len(keys) > 1 {
		return nil, app.Usage("it has %d keys", len(keys)).WithHint("name one by its kid, and give the file as --trust")
	}
	return keys[0].Public, nil
}

func (a *Group) showImpact(im *report.Impact) {
	if im.Name != "" && im.Name != im.Key {
		a.Say("Key %s (%s)", im.Key, im.Name)
	} else {
		a.Say("Key %s", im.Key)
	}
	rows, valid := [][]string{{"PATH", "KIND", "CLAIMED", "WITHOUT THE KEY"}}, 0
	for _, it := range im.Affected {
		claimed, verdict := app.Date(it.SignedAt), "NOT VALID: "
		if it.AfterSince {
			claimed += " (after the leak)"
		}
		if it.StillValid {
			valid, verdict = valid+1, "valid: "
		}
		rows = append(rows, []string{it.Path, it.Kind, claimed, verdict + it.Detail})
	}
	if len(im.Affected) > 0 {
		a.Say("")
		a.Table(rows)
		a.Say("")
	}
	a.Say("It signed %s, of which %d would stay valid. %s looked at, %d not readable.", app.Count(len(im.Affected), "item"), valid, app.Count(im.Files, "file"), len(im.Unreadable))
	for _, k := range im.Admitted {
		a.Alert(fault.New(fault.Verification, "key-admitted", "%s became %s in record %d on the leaked key's word alone, and stays valid", k.Key, k.Role, k.Record).
			At(k.Catalog, 0).WithHint("if nobody owns up to it, it is the thief's: revoke it too, and run: keyturn impact %s %s",
			k.Argument, text.ShellPath(k.Catalog)))
	}
	if len(im.Commands) > 0 {
		a.Say("A thief can backdate, so compare each item with a copy that you trust. Then, in this order:")
		for _, c := range im.Commands {
			a.Say("  %s", c)
		}
	}
}
