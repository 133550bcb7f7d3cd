package identitycmd

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/identitystore"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

type identityRevokeFlags struct {
	key, reason, out, from string
	yes                    bool
}

func (r *identityRun) revokeCommand() *cobra.Command {
	var f identityRevokeFlags
	cmd := &cobra.Command{
		Use:   "revoke [SUBJECT]",
		Short: "Revoke a key, or sign a revocation to keep offline",
		Long: `Revoke ends, for good, every walk that starts at a key or passes through it. To replace a key
that is still safe, use rotate.

Only the key can sign its revocation. So sign one in advance with --out, and keep the file offline:
whoever has it can revoke the key. --from publishes it, and needs no key.`,
		Example: "  keyturn identity revoke alice@example.com --experimental --out revocation.txt\n  keyturn identity revoke --experimental --from revocation.txt",
		Args:    cobra.MaximumNArgs(1),
	}
	cmd.RunE = app.Handle(r.App, func(ctx context.Context, args []string, out *identityResult) (err error) {
		if err := r.begin(); err != nil {
			return err
		}
		var signed identity.Revocation
		var value string
		if f.from != "" {
			if value, signed, err = readRevocation(f.from); err != nil {
				return err
			}
		}
		subject := signed.Subject
		if f.from == "" || len(args) > 0 {
			if subject, err = r.ownSubject(args); err != nil {
				return err
			}
		}
		if t, _ := r.parseType(); f.from != "" && r.typeFlag.Changed && t != signed.Subject.Type() {
			return app.Usage("%s revokes a key of a %s, which is not the --type given", f.from, signed.Subject.Type())
		}
		if f.from != "" && subject != signed.Subject {
			return app.Usage("%s revokes a key of the %s %s, not of %s", f.from, signed.Subject.Type(), signed.Subject, subject)
		}
		r.dest.Print = r.dest.Print || f.out != "" // so that no TSIG secret is needed
		return r.edit(cmd, subject, func(own *ownIdentity) error { return own.revoke(ctx, f, value, out) })
	})
	cmd.Flags().StringVarP(&f.key, "key", "k", "", "the `KEY` to revoke: an id, a name or hex (default: the current one)")
	cmd.Flags().StringVar(&f.reason, "reason", "", "`REASON`: compromise (the default), lost_key (the default with --out), routine or other")
	cmd.Flags().StringVar(&f.out, "out", "", "write the revocation to `FILE`, and revoke nothing yet")
	cmd.Flags().StringVar(&f.from, "from", "", "publish the revocation in `FILE`")
	cmd.Flags().BoolVarP(&f.yes, "yes", "y", false, "do not ask")
	r.dmp.add(cmd)
	r.dest.add(cmd)
	for _, other := range []string{"key", "reason", "out"} {
		cmd.MarkFlagsMutuallyExclusive("from", other)
	}
	return cmd
}

func readRevocation(path string) (value string, r identity.Revocation, err error) {
	value, err = app.ParseFile(path, identitystore.MaxValuesSize, func(data []byte) (string, error) {
		values, err := identitystore.ParseValues(data)
		if err != nil || len(values.Texts) != 1 {
			return "", cmp.Or(err, error(fault.New(fault.Malformed, "bad-record", "it holds %s, and not one revocation", app.Count(len(values.Texts), "value"))))
		}
		r, err = identity.ParseRevocation(values.Texts[0])
		return values.Texts[0], err
	})
	return value, r, err
}

// revoke publishes value, or else a revocation that it signs.
func (o *ownIdentity) revoke(ctx context.Context, f identityRevokeFlags, value string, out *identityResult) (err error) {
	if value == "" {
		if value, err = o.signRevocation(ctx, f); err != nil {
			return err
		}
	}
	revocation, err := identity.ParseRevocation(value)
	if err != nil {
		return err
	}
	pin := identitystore.Hex(revocation.Key)
	if f.out != "" {
		*out = identityResult{Subject: o.Subject.String(), Type: o.Subject.Type().String(), Key: pin}
		err := fsx.CreateFile(f.out, []byte("# Revokes the key "+pin+". Publish with: keyturn identity revoke --experimental --from FILE\n"+value+"\n"), 0o600)
		if errors.Is(err, fs.ErrExist) {
			return explainTakenName(f.out, revocation)
		} else if err == nil {
			o.Say("Wrote a revocation of %s to %s. Nothing is revoked yet: move the file offline, and sign a new one after each rotation.", pin, f.out)
		}
		return err
	}
	if err := revocation.Check(app.Now(), 0); err != nil {
		return err
	}
	if err := o.agreed(f.yes, "Revoke the key "+pin+" of "+o.Subject.String()+" for good?"); err != nil {
		return err
	}
	if o.Key != nil && !o.Knows(revocation.Key) {
		o.Alert(fault.New(fault.Usage, "unknown-key", "this machine does not know %s as a key of %s, whose key %s is not revoked by this", pin, o.Subject, identitystore.Hex(o.Key)))
	}
	saved := o.Key != nil
	if err := o.Revoke(value); err != nil {
		return err
	}
	if err := o.publish(ctx, out); err != nil {
		return err
	}
	if out.Published {
		o.inform("Revoked the key %s of %s.", pin, o.Subject)
	} else {
		o.inform("The key %s is not revoked until that record is in the zone.", pin)
	}
	if saved && out.Revoked {
		o.inform("Start afresh, and give everyone the new key to pin: %s", o.command("init"))
	}
	return nil
}

// explainTakenName says why a revocation was not written to a name that exists.
func explainTakenName(path string, wanted identity.Revocation) error {
	fsx.RemoveLeftovers(filepath.Dir(path))
	if fsx.IsDescriptor(path) || fsx.CheckRegular(path) != nil {
		return fault.New(fault.Usage, "file-exists", "a revocation is written to a new file, and never to a pipe or a device").
			At(path, 0).WithHint("name a file")
	}
	if _, held, err := readRevocation(path); err == nil && held.Subject == wanted.Subject && held.Key.Equal(wanted.Key) {
		return fault.New(fault.Usage, "file-exists", "it already holds a whole revocation of this key").
			At(path, 0).WithHint("there is nothing more to do: move it offline")
	}
	return fault.New(fault.Usage, "file-exists", "it exists, and may hold the revocation of another key").
		At(path, 0).WithHint("choose another name")
}

func (o *ownIdentity) signRevocation(ctx context.Context, f identityRevokeFlags) (string, error) {
	if f.reason == "" && f.out != "" {
		f.reason = "lost_key"
	}
	reason, err := parseIdentityReason(cmp.Or(f.reason, "compromise"))
	if err != nil {
		return "", err
	}
	keys, err := o.keysNamed(ctx, f.key)
	if err != nil {
		return "", err
	}
	if public := keys.Signer.Public(); o.Key == nil {
		zone, err := o.zoneFor(ctx, keys)
		if err != nil {
			return "", err
		}
		if unknown := zone.CheckKnown(public, app.Now()); unknown != nil {
			return "", unknown
		}
	} else if !o.Knows(public) {
		return "", app.Usage("%s has never had the key %s", o.Subject, identitystore.Hex(public))
	}
	return identity.SignRevocation(ctx, identity.Revocation{Subject: o.Subject, Reason: reason, Time: app.Now()}, keys.Signer)
}
