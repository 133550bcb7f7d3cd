package cli

import (
	"context"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/internal/sniff"
	"github.com/keyturn/keyturn/key"
)

func (a *app) artifactCommand() *cobra.Command {
	return group(&cobra.Command{
		Use:     "artifact",
		Short:   "Sign and verify JSON artifacts and runtime packs (Kristal v3)",
		Example: "  keyturn artifact sign exchange.json --key publisher\n  keyturn artifact verify exchange.json --trust trust.jwks",
	}, a.artifactSignCommand(), a.artifactVerifyCommand())
}

type artifactSignFlags struct {
	artifact.SignOptions
	key, from, until, files string
}

type artifactSignResult struct {
	ID      string   `json:"id"`
	Key     string   `json:"key"`
	KeyID   string   `json:"kid"`
	Files   int      `json:"files,omitzero"`
	Dropped []string `json:"dropped,omitempty"` // the kids of others' signatures that were removed
}

func (a *app) artifactSignCommand() *cobra.Command {
	var f artifactSignFlags
	cmd := &cobra.Command{
		Use:   "sign FILE --key KEY",
		Short: "Compute an artifact's id and add a signature to it",
		Long: `Sign edits an Exchange or a pack's manifest in place, and keeps its layout and its other signatures.
The key is Ed25519, or ML-DSA if every verifier is keyturn.`,
		Example: "  keyturn artifact sign exchange.json --key publisher --environment prod --valid-until 1y\n" +
			"  keyturn artifact sign pack/pack_manifest.json --key publisher --files pack",
		Args: cobra.ExactArgs(1),
		RunE: handle(a, func(ctx context.Context, args []string, out *artifactSignResult) (err error) {
			if f.ValidFrom, err = parseTimeFlag("valid-from", f.from); err != nil {
				return err
			}
			if f.ValidUntil, err = parseExpiry("valid-until", f.until); err != nil {
				return err
			}
			path, err := filepath.EvalSymlinks(sniff.Inside(args[0]))
			if err != nil {
				return fsx.ReadError(args[0], err)
			}
			signer, err := a.signer(ctx, f.key)
			if err != nil {
				return err
			}
			return a.signArtifact(ctx, path, signer, f, out)
		}),
	}
	addKeyFlag(cmd, &f.key)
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
	flags.StringArrayVar(&f.Drop, "drop", nil, "remove the signatures with this `KID`, such as a revoked key's; may be repeated")
	flags.BoolVar(&f.Replace, "force", false, "replace your earlier signature, and drop those that can no longer pass")
	return cmd
}

func (a *app) signArtifact(ctx context.Context, path string, signer key.Signer, f artifactSignFlags, out *artifactSignResult) error {
	unlock, err := fsx.LockDir(ctx, filepath.Dir(path))
	if err != nil {
		return err
	}
	defer unlock()
	data, err := fsx.ReadRegular(path, artifact.MaxSize)
	if err == nil && f.files != "" {
		f.Files, err = artifact.ListFiles(f.files, data, path)
	}
	if err != nil {
		return err
	}
	if entry, err := a.signingKey(f.key); err == nil && f.KeyID == "" {
		f.KeyID = entry.LedgerKeyID
	}
	f.Now = now()
	signed, id, err := artifact.Sign(ctx, data, signer, f.SignOptions)
	if err != nil {
		e := fault.From(err, fault.Malformed, "bad-artifact")
		return e.At(path, e.Line)
	}
	if err := fsx.WriteFile(path, signed, 0o644); err != nil {
		return err
	}
	*out = artifactSignResult{id, signer.Public().ID(), f.KeyID, len(f.Files), nil}
	if f.Replace || f.Drop != nil {
		kept := artifact.Verify(signed, nil, artifact.VerifyOptions{}).Signatures
		for _, o := range artifact.Verify(data, nil, artifact.VerifyOptions{}).Signatures {
			if !slices.ContainsFunc(kept, func(k artifact.Outcome) bool { return k.KeyID == o.KeyID }) {
				out.Dropped = append(out.Dropped, o.KeyID)
				a.alert(fault.New(fault.Usage, "signature-dropped", "dropped the signature by %.100q", o.KeyID).At(path, 0))
			}
		}
	}
	a.result(okLabel, "%s: signed by %s", path, f.KeyID)
	if a.say("%sid %s", indent, id); f.Files != nil {
		a.say("%sit lists %s", indent, count(len(f.Files), "file"))
	}
	return nil
}
