package artifactcmd

import (
	"cmp"
	"context"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/gitattr"
	"github.com/keyturn/keyturn/internal/sys/sniff"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

type signFlags struct {
	artifact.SignFileOptions
	key, from, until   string
	trust, revocations string
}

type signResult struct {
	ID      string   `json:"id"`
	Key     string   `json:"key"`
	KeyID   string   `json:"kid"`
	Files   int      `json:"files,omitzero"`
	Dropped []string `json:"dropped,omitempty"` // the kids of others' signatures that were removed
}

func (a *Group) signCommand() *cobra.Command {
	var f signFlags
	cmd := &cobra.Command{
		Use:   "sign FILE --key KEY",
		Short: "Compute an artifact's id and add a signature to it",
		Long: `Sign edits an Exchange or a pack's manifest in place, and keeps its layout and its other signatures.
The key is Ed25519, or ML-DSA if every verifier is keyturn. The files that a pack lists must be intact.`,
		Example: "  keyturn artifact sign exchange.json --key publisher --environment prod --valid-until 1y\n" +
			"  keyturn artifact sign pack/pack_manifest.json --key publisher --files pack",
		Args: cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *signResult) error {
			return a.sign(ctx, args[0], &f, out)
		}),
	}
	app.AddKeyFlag(cmd, &f.key)
	flags := cmd.Flags()
	flags.StringVar(&f.KeyID, "kid", "", "the `KID` that verifiers know the key by (default: as keys export gives it)")
	flags.StringVar(&f.Purpose, "purpose", "", "note a `PURPOSE` for people; verifiers go by their trust store")
	flags.StringVar(&f.Issuer, "issuer", "", "note the signer's `NAME` for people")
	flags.StringVar(&f.Notes, "notes", "", "note some `TEXT` for people")
	flags.BoolVar(&f.Optional, "optional", false, "let verifiers pass over this signature if it fails")
	flags.StringVar(&f.Tenant, "tenant", "", "bind the signature to a `TENANT`")
	flags.StringVar(&f.Environment, "environment", "", "bind the signature to an `ENVIRONMENT`")
	flags.StringVar(&f.PolicySet, "policy-set", "", "bind the signature to the policy set with this `ID`")
	flags.StringVar(&f.from, "valid-from", "", "the `TIME` from which the signature is valid")
	flags.StringVar(&f.until, "valid-until", "", "`WHEN` it stops being valid: 90d, 1y or a time")
	flags.StringVar(&f.FilesDir, "files", "", "make the manifest's list of files from the folder `DIR`")
	flags.BoolVar(&f.ManifestOnly, "manifest-only", false, "sign a pack's list of files without checking the files")
	flags.StringVar(&f.trust, "trust", "", "sign only if the trust store in `FILE` would accept the signature")
	flags.StringVar(&f.revocations, "revocations", "",
		"with --trust, the signed revocation list, a `FILE` (default: revocations.json beside the store)")
	flags.StringArrayVar(&f.Drop, "drop", nil,
		"remove the signatures with this `KID`, such as a revoked key's; may be repeated")
	flags.BoolVar(&f.Replace, "force", false, "replace your earlier signature, and drop those that can no longer pass")
	return cmd
}

func (a *Group) sign(ctx context.Context, arg string, f *signFlags, out *signResult) error {
	if err := f.parse(); err != nil {
		return err
	}
	path, err := artifactToSign(arg)
	if err != nil {
		return err
	}
	if err := a.prepareKey(f); err != nil {
		return err
	}
	signer, err := a.Signer(ctx, f.key)
	if err != nil {
		return err
	}
	result, err := artifact.SignFile(ctx, path, signer, f.SignFileOptions)
	for _, w := range result.Warnings {
		a.Alert(w)
	}
	if err != nil {
		return err
	}
	*out = signResult{ID: result.ID, Key: signer.Public().ID(), KeyID: f.KeyID, Dropped: result.Dropped}
	if f.FilesDir != "" {
		out.Files = len(result.Files)
	}
	a.showSigned(path, f, result)
	return nil
}

func (f *signFlags) parse() (err error) {
	if f.ManifestOnly && f.FilesDir != "" {
		return core.Usage("--manifest-only excludes --files")
	}
	if f.revocations != "" && f.trust == "" {
		return core.Usage("--revocations needs --trust FILE")
	}
	f.ValidFrom, err = core.ParseTimeFlag("valid-from", f.from)
	if err != nil {
		return err
	}
	f.ValidUntil, err = core.ParseExpiry("valid-until", f.until)
	return err
}

// artifactToSign returns the file that an argument stands for, without symbolic links.
func artifactToSign(arg string) (string, error) {
	path := sniff.Inside(arg)
	if _, err := os.Lstat(path); path == "-" && err != nil {
		return "", core.Usage("an artifact is signed in place, so it is not read from stdin or a pipe").
			WithHint("save it to a file, and name that")
	}
	if err := fsx.CheckRegular(path); err != nil {
		return "", err
	}
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return "", fsx.ReadError(arg, err)
	}
	return target, nil
}

// prepareKey completes the kid and the trust store, and checks the key before it is unlocked.
func (a *Group) prepareKey(f *signFlags) error {
	if f.KeyID == "" { // a kid belongs to one key
		f.key = a.ArtifactKey(f.key, f.trust != "")
	}
	entry, err := a.SigningKey(f.key)
	if err != nil {
		return err
	}
	if f.trust != "" {
		storeFlags := trustcmd.StoreFlags{
			Path:        f.trust,
			Revocations: f.revocations,
			Tenant:      f.Tenant,
			Environment: f.Environment,
		}
		f.Trust, _, err = trustcmd.New(a.App).LoadTrust(storeFlags, core.Now())
		if err != nil {
			return err
		}
	}
	if k, registered := a.registeredServiceKey(entry.Public); registered {
		if err := a.useServiceKey(f, entry.Name, k); err != nil {
			return err
		}
	}
	f.KeyID = cmp.Or(f.KeyID, entry.LedgerKeyID)
	return a.checkKnownRevocations(entry.Name, entry.Public, f.trust != "")
}

// checkKnownRevocations refuses a key that the catalog has revoked as stolen or lost.
// Any other revocation that this machine knows need not bind the artifact's verifiers,
// so it draws a warning, unless their trust store is at hand to decide.
func (a *Group) checkKnownRevocations(name string, public *key.PublicKey, haveStore bool) error {
	known := trust.Anchor{Public: public}
	catalogErr := a.AddCatalogLimits(&known)
	if r := known.Revocation; r.Reason != "" && r.Start().IsZero() {
		return fault.New(fault.Signing, string(trust.Revoked), "the catalog has revoked the key %s (%s)", name, r).
			WithHint("sign with another key")
	}
	if err := app.AddRememberedRevocation(&known); err != nil {
		a.Warn(fault.From(err, fault.Usage, "unreadable"))
	} else if catalogErr != nil {
		a.Warn(fault.From(catalogErr, fault.Usage, "unreadable"))
	}
	if known.Standing(core.Now()) == trust.Revoked && !haveStore {
		a.Alert(fault.New(fault.Signing, string(trust.Revoked), "the key %s is revoked (%s)", name, known.Revocation).
			WithHint("verifiers who know that will refuse this signature: sign with another key"))
	}
	return nil
}

func (a *Group) showSigned(path string, f *signFlags, r artifact.SignFileResult) {
	dir := cmp.Or(f.FilesDir, filepath.Dir(path))
	paths := make([]string, len(r.Files))
	for i, file := range r.Files {
		paths[i] = filepath.Join(dir, file.Path)
	}
	a.Warn(gitattr.Check(paths)...)
	a.Result(core.OKLabel, "%s: signed by %s", path, f.KeyID)
	a.Say("%sid %s", core.Indent, r.ID)
	if f.FilesDir != "" {
		a.Say("%sit lists %s", core.Indent, app.Count(len(r.Files), "file"))
	}
}
