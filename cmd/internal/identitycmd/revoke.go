package identitycmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/identity/owner"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

type revokeFlags struct {
	key    string
	reason string
	out    string
	from   string
	yes    bool
}

// A signedRevocation is a revocation with the text of its record.
type signedRevocation struct {
	identity.Revocation
	text string
}

func (r *identityRun) revokeCommand() *cobra.Command {
	var f revokeFlags
	cmd := &cobra.Command{
		Use:   "revoke [SUBJECT]",
		Short: "Revoke a key, or sign a revocation to keep offline",
		Long: `Revoke ends, for good, every walk that starts at a key or passes through it. To replace a key
that is still safe, use rotate.

Only the key can sign its revocation. So sign one in advance with --out, and keep the file offline:
whoever has it can revoke the key. --from publishes it, and needs no key.`,
		Example: `  keyturn identity revoke alice@example.com --experimental --out revocation.txt
  keyturn identity revoke --experimental --from revocation.txt`,
		Args: cobra.MaximumNArgs(1),
	}
	cmd.RunE = app.Handle(r.App, func(ctx context.Context, args []string, out *identityResult) error {
		if err := r.checkSharedFlags(); err != nil {
			return err
		}
		if f.from != "" {
			return r.revokeFromFile(ctx, cmd, args, f, out)
		}
		return r.revokeWithKey(ctx, cmd, args, f, out)
	})
	flags := cmd.Flags()
	flags.StringVarP(&f.key, "key", "k", "", "the `KEY` to revoke: an id, a name or hex (default: the current one)")
	flags.StringVar(&f.reason, "reason", "",
		"`REASON`: compromise (the default), lost_key (the default with --out), routine or other")
	flags.StringVar(&f.out, "out", "", "write the revocation to `FILE`, and revoke nothing yet")
	flags.StringVar(&f.from, "from", "", "publish the revocation in `FILE`")
	flags.BoolVarP(&f.yes, "yes", "y", false, "do not ask")
	r.dmp.add(cmd)
	r.destination.add(cmd)
	for _, other := range []string{"key", "reason", "out"} {
		cmd.MarkFlagsMutuallyExclusive("from", other)
	}
	return cmd
}

// revokeWithKey signs a revocation, and publishes it or writes it to --out.
func (r *identityRun) revokeWithKey(
	ctx context.Context, cmd *cobra.Command, args []string, f revokeFlags, out *identityResult,
) error {
	subject, err := r.ownSubject(args)
	if err != nil {
		return err
	}
	if f.out != "" {
		// Nothing is sent, so no TSIG secret is to be asked for.
		r.destination.print = true
	}
	return r.edit(cmd, subject, func(e *editor) error {
		revocation, err := e.signRevocation(ctx, f)
		if err != nil {
			return err
		}
		if f.out != "" {
			return e.writeRevocation(f.out, revocation, out)
		}
		return e.publishRevocation(ctx, revocation, f.yes, out)
	})
}

// revokeFromFile publishes the revocation in --from. A subject or a type that is also
// given must be that of the revocation.
func (r *identityRun) revokeFromFile(
	ctx context.Context, cmd *cobra.Command, args []string, f revokeFlags, out *identityResult,
) error {
	revocation, err := readRevocation(f.from)
	if err != nil {
		return err
	}
	subject := revocation.Subject
	named := subject
	if len(args) > 0 {
		named, err = r.parseSubject(args[0])
		if err != nil {
			return err
		}
	}
	if r.typeFlag.Changed {
		givenType, err := r.parseType()
		if err != nil || givenType != subject.Type() {
			return core.Usage("%s revokes a key of a %s, which is not the --type given", f.from, subject.Type())
		}
	}
	if named != subject {
		return core.Usage("%s revokes a key of the %s %s, not of %s", f.from, subject.Type(), subject, named)
	}
	return r.edit(cmd, subject, func(e *editor) error { return e.publishRevocation(ctx, revocation, f.yes, out) })
}

func (e *editor) signRevocation(ctx context.Context, f revokeFlags) (signedRevocation, error) {
	defaultReason := identity.Compromise
	if f.out != "" {
		defaultReason = identity.LostKey
	}
	reason, err := parseReason(cmp.Or(f.reason, defaultReason.String()))
	if err != nil {
		return signedRevocation{}, err
	}
	if f.key != "" {
		e.catchUpIfPossible(ctx)
	}
	keys, err := e.keysNamed(ctx, f.key)
	if err != nil {
		return signedRevocation{}, err
	}
	e.warnIfConfigIsAhead()
	e.warnIfUncheckable(keys)
	opts := owner.RevocationOptions{Reason: reason, RequireZone: e.mayBeMistyped(keys)}
	txt, err := e.id.SignRevocation(ctx, keys.Signer, opts)
	if err != nil {
		return signedRevocation{}, err
	}
	return parseRevocation(txt)
}

func (e *editor) publishRevocation(ctx context.Context, r signedRevocation, yes bool, out *identityResult) error {
	// Nobody is to be asked about a revocation that would then be refused.
	if err := r.Check(core.Now(), 0); err != nil {
		return err
	}
	pin := identity.FormatKey(r.Key)
	if err := e.confirm(yes, fmt.Sprintf("Revoke the key %s of %s for good?", pin, r.Subject)); err != nil {
		return err
	}
	hadKey := e.id.Key() != nil
	result, err := e.id.Revoke(ctx, r.text)
	if err := e.showAndFinish(result, err, out); err != nil {
		return err
	}
	if result.Published {
		e.inform("Revoked the key %s of %s.", pin, r.Subject)
	} else {
		e.inform("The key %s is not revoked until that record is in the zone.", pin)
	}
	if hadKey && result.Revoked {
		e.inform("Start afresh, and give everyone the new key to pin: %s", e.command("init"))
	}
	return nil
}

func (e *editor) writeRevocation(path string, r signedRevocation, out *identityResult) error {
	pin := identity.FormatKey(r.Key)
	*out = identityResult{Subject: r.Subject.String(), Type: r.Subject.Type().String(), Key: pin}

	comment := "# Revokes the key " + pin + ". Publish with: keyturn identity revoke --experimental --from FILE"
	err := fsx.CreateFile(path, []byte(comment+"\n"+r.text+"\n"), 0o600)
	if errors.Is(err, fs.ErrExist) {
		return explainTakenName(path, r)
	}
	if err != nil {
		return err
	}
	e.Say("Wrote a revocation of %s to %s. "+
		"Nothing is revoked yet: move the file offline, and sign a new one after each rotation.", pin, path)
	return nil
}

// explainTakenName says why a revocation was not written to a name that exists.
func explainTakenName(path string, wanted signedRevocation) error {
	fsx.RemoveLeftovers(filepath.Dir(path))
	if fsx.IsDescriptor(path) || fsx.CheckRegular(path) != nil {
		return fault.New(fault.Usage, "file-exists",
			"a revocation is written to a new file, and never to a pipe or a device").
			At(path, 0).WithHint("name a file")
	}
	held, err := readRevocation(path)
	if err == nil && held.Subject == wanted.Subject && held.Key.Equal(wanted.Key) {
		return fault.New(fault.Usage, "file-exists", "it already holds a whole revocation of this key").
			At(path, 0).WithHint("there is nothing more to do: move it offline")
	}
	return fault.New(fault.Usage, "file-exists", "it exists, and may hold the revocation of another key").
		At(path, 0).WithHint("choose another name")
}

// readRevocation reads a file that holds one revocation and nothing else.
func readRevocation(path string) (signedRevocation, error) {
	return core.ParseFile(path, identity.MaxValuesSize, func(data []byte) (signedRevocation, error) {
		values, err := identity.ParseValues(data)
		if err != nil {
			return signedRevocation{}, err
		}
		if len(values.Texts) != 1 {
			return signedRevocation{}, fault.New(fault.Malformed, "bad-record",
				"it holds %s, and not one revocation", app.Count(len(values.Texts), "value"))
		}
		return parseRevocation(values.Texts[0])
	})
}

func parseRevocation(txt string) (signedRevocation, error) {
	revocation, err := identity.ParseRevocation(txt)
	if err != nil {
		return signedRevocation{}, err
	}
	return signedRevocation{Revocation: revocation, text: txt}, nil
}
