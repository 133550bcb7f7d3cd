package artifactcmd

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/gitattr"
	"github.com/keyturn/keyturn/internal/sys/sniff"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

type artifactSignFlags struct {
	artifact.SignOptions
	key, from, until, files string
	trust, revocations      string
	manifestOnly            bool
}

type artifactSignResult struct {
	ID      string   `json:"id"`
	Key     string   `json:"key"`
	KeyID   string   `json:"kid"`
	Files   int      `json:"files,omitzero"`
	Dropped []string `json:"dropped,omitempty"` // the kids of others' signatures that were removed
}

func (a *Group) artifactSignCommand() *cobra.Command {
	var f artifactSignFlags
	cmd := &cobra.Command{
		Use:   "sign FILE --key KEY",
		Short: "Compute an artifact's id and add a signature to it",
		Long: `Sign edits an Exchange or a pack's manifest in place, and keeps its layout and its other signatures.
The key is Ed25519, or ML-DSA if every verifier is keyturn. The files that a pack lists must be intact.`,
		Example: "  keyturn artifact sign exchange.json --key publisher --environment prod --valid-until 1y\n" +
			"  keyturn artifact sign pack/pack_manifest.json --key publisher --files pack",
		Args: cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(ctx context.Context, args []string, out *artifactSignResult) error {
			if err := f.parse(); err != nil {
				return err
			}
			path, err := artifactToSign(args[0])
			if err != nil {
				return err
			}
			if err := a.checkArtifactKey(&f); err != nil {
				return err
			}
			signer, err := a.Signer(ctx, f.key)
			if err != nil {
				return err
			}
			return a.signArtifact(ctx, path, signer, f, out)
		}),
	}
	app.AddKeyFlag(cmd, &f.key)
	flags := cmd.Flags()
	flags.StringVar(&f.KeyID, "kid", "", "the `KID` that verifiers know the key by (default: as keys export gives it)")
	flags.StringVar(&f.Purpose, "purpose", "", "note a `PURPOSE` for people; verifiers go by their trust store")
	flags.StringVar(&f.Issuer, "issuer", "", "note the signer's `NAME` for people")
	flags.BoolVar(&f.Optional, "optional", false, "let verifiers pass over this signature if it fails")
	flags.StringVar(&f.Tenant, "tenant", "", "bind the signature to a `TENANT`")
	flags.StringVar(&f.Environment, "environment", "", "bind the signature to an `ENVIRONMENT`")
	flags.StringVar(&f.from, "valid-from", "", "the `TIME` from which the signature is valid")
	flags.StringVar(&f.until, "valid-until", "", "`WHEN` it stops being valid: 90d, 1y or a time")
	flags.StringVar(&f.files, "files", "", "make the manifest's list of files from the folder `DIR`")
	flags.BoolVar(&f.manifestOnly, "manifest-only", false, "sign a pack's list of files without checking the files")
	flags.StringVar(&f.trust, "trust", "", "sign only if the trust store in `FILE` would accept the signature")
	flags.StringVar(&f.revocations, "revocations", "", "with --trust, the signed revocation list, a `FILE` (default: revocations.json beside the store)")
	flags.StringArrayVar(&f.Drop, "drop", nil, "remove the signatures with this `KID`, such as a revoked key's; may be repeated")
	flags.BoolVar(&f.Replace, "force", false, "replace your earlier signature, and drop those that can no longer pass")
	return cmd
}

func (f *artifactSignFlags) parse() (err error) {
	if f.manifestOnly && f.files != "" {
		return app.Usage("--manifest-only excludes --files")
	}
	if f.revocations != "" && f.trust == "" {
		return app.Usage("--revocations needs --trust FILE")
	}
	f.ValidFrom, err = app.ParseTimeFlag("valid-from", f.from)
	if err != nil {
		return err
	}
	f.ValidUntil, err = app.ParseExpiry("valid-until", f.until)
	return err
}

// artifactToSign returns the file that an argument stands for, without symbolic links.
func artifactToSign(arg string) (string, error) {
	path := sniff.Inside(arg)
	if _, err := os.Lstat(path); path == "-" && err != nil {
		return "", app.Usage("an artifact is signed in place, so it is not read from stdin or a pipe").WithHint("save it to a file, and name that")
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

// checkArtifactKey completes the kid and the trust store, before the key is unlocked. It
// refuses a key that the catalog has revoked as stolen or lost, and warns of any other
// revocation that this machine knows, which need not bind this artifact's verifiers.
func (a *Group) checkArtifactKey(f *artifactSignFlags) error {
	entry, err := a.SigningKey(f.key)
	if err != nil {
		return err
	}
	f.KeyID = cmp.Or(f.KeyID, entry.LedgerKeyID)
	if f.trust != "" {
		f.Trust, _, err = trustcmd.New(a.App).LoadTrust(trustcmd.StoreFlags{Path: f.trust, Revocations: f.revocations, Tenant: f.Tenant, Environment: f.Environment}, app.Now())
		if err != nil {
			return err
		}
	}
	known := trust.Anchor{Public: entry.Public}
	catalogErr := a.AddCatalogLimits(&known)
	if r := known.Revocation; r.Reason != "" && r.Start().IsZero() {
		return fault.New(fault.Signing, string(trust.Revoked), "the catalog has revoked the key %s (%s)", entry.Name, r).
			WithHint("sign with another key")
	}
	if err := cmp.Or(app.AddRememberedRevocation(&known), catalogErr); err != nil {
		a.Warn(fault.From(err, fault.Usage, "unreadable"))
	}
	if known.Standing(app.Now()) == trust.Revoked && f.trust == "" {
		a.Alert(fault.New(fault.Signing, string(trust.Revoked), "the key %s is revoked (%s)", entry.Name, known.Revocation).
			WithHint("verifiers who know that will refuse this signature: sign with another key"))
	}
	return nil
}

func (a *Group) signArtifact(ctx context.Context, path string, signer key.Signer, f artifactSignFlags, out *artifactSignResult) error {
	unlock, err := fsx.LockDir(ctx, filepath.Dir(path))
	if err != nil {
		return err
	}
	defer unlock()
	data, err := fsx.ReadRegular(path, artifact.MaxSize)
	if err != nil {
		return err
	}
	var onDisk []artifact.File
	switch {
	case f.files != "":
		f.Files, err = artifact.ListFiles(f.files, data, path)
		onDisk = f.Files
	case !f.manifestOnly:
		onDisk, err = a.checkListedFiles(path, data)
	}
	if err != nil {
		return err
	}
	f.Now = app.Now()
	signed, id, err := artifact.Sign(ctx, data, signer, f.SignOptions)
	if err != nil {
		e := fault.From(err, fault.Malformed, "bad-artifact")
		return e.At(path, e.Line)
	}
	if err := fsx.WriteFile(path, signed, 0o644); err != nil {
		return err
	}

	*out = artifactSignResult{ID: id, Key: signer.Public().ID(), KeyID: f.KeyID, Files: len(f.Files)}
	if f.Replace || f.Drop != nil {
		out.Dropped = a.warnDropped(path, data, signed, f.Drop)
	}
	a.warnPackFiles(cmp.Or(f.files, filepath.Dir(path)), onDisk)
	a.Result(app.OKLabel, "%s: signed by %s", path, f.KeyID)
	a.Say("%sid %s", app.Indent, id)
	if f.Files != nil {
		a.Say("%sit lists %s", app.Indent, app.Count(len(f.Files), "file"))
	}
	return nil
}

// checkListedFiles compares a pack's list with the files beside its manifest, and
// returns the files that it found intact. An Exchange has none.
func (a *Group) checkListedFiles(path string, manifest []byte) ([]artifact.File, error) {
	files, err := artifact.ListedFiles(manifest)
	if err != nil || files == nil {
		return nil, nil //nolint:nilerr // signing reports what cannot be read
	}
	dir := filepath.Dir(path)
	if keptApart(path, files) {
		a.Alert(fault.New(fault.Usage, "files-unchecked", "none of the files that it lists lies beside it, so they were not checked").
			At(path, 0).WithHint("name their folder with --files DIR, or say that you mean this with --manifest-only"))
		return nil, nil
	}
	r := artifact.CheckFiles(dir, files, path)
	var failures []error
	for _, e := range r.Errors {
		failures = append(failures, e.WithKind(fault.Malformed).WithHint(
			"restore it; or list the folder as it is now, with --files %s --force; or sign the list unchecked, with --manifest-only",
			text.ShellPath(dir)))
	}
	if failures != nil {
		return nil, errors.Join(failures...)
	}
	for _, e := range r.UnlistedErrors() {
		a.Alert(e.At(path, 0))
	}
	return files, nil
}

// keptApart reports whether a manifest lies outside its pack: it has a name of its own,
// and none of its files is beside it.
func keptApart(path string, files []artifact.File) bool {
	return !sniff.IsManifest(path) && !slices.ContainsFunc(files, func(f artifact.File) bool {
		_, err := os.Lstat(filepath.Join(filepath.Dir(path), f.Path))
		return err == nil
	})
}

// warnPackFiles tells the signer what will make the pack fail elsewhere.
func (a *Group) warnPackFiles(dir string, files []artifact.File) {
	paths := make([]string, len(files))
	for i, f := range files {
		paths[i] = filepath.Join(dir, f.Path)
	}
	for _, w := range artifact.FileWarnings(dir, files) {
		a.Alert(w)
	}
	a.Warn(gitattr.Check(paths)...)
}

// warnDropped names the signatures that signing removed, and returns their kids. It
// also names any that --drop asked for in vain.
func (a *Group) warnDropped(path string, before, after []byte, asked []string) (dropped []string) {
	had, kept := signatureKids(before), signatureKids(after)
	for _, kid := range had {
		if !slices.Contains(kept, kid) {
			dropped = append(dropped, kid)
			a.Alert(fault.New(fault.Usage, "signature-dropped", "dropped the signature by %.100q", kid).At(path, 0))
		}
	}
	for _, kid := range asked {
		if !slices.Contains(had, kid) {
			a.Alert(fault.New(fault.Usage, "nothing-dropped", "it had no signature by %.100q to drop", kid).At(path, 0).
				WithHint("--drop takes a kid, and it is now signed by: %s", app.FirstFew(kept)))
		}
	}
	return dropped
}

func signatureKids(data []byte) (kids []string) {
	for _, o := range artifact.Verify(data, nil, artifact.VerifyOptions{}).Signatures {
		kids = append(kids, o.KeyID)
	}
	return kids
}
