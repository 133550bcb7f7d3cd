package artifactcmd

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/sniff"
	"github.com/keyturn/keyturn/trust"
)

type ArtifactVerifyFlags struct {
	Trust, policy, revocations, tenant, environment, At, files string
	allowUnsigned, manifestOnly, Strict                        bool
}

type ArtifactVerifyResult struct {
	Status     artifact.Status       `json:"status"` // of the JSON alone
	Kind       artifact.Kind         `json:"kind,omitzero"`
	ID         string                `json:"id,omitzero"`
	Signatures []artifact.Outcome    `json:"signatures"`
	Files      *artifact.FilesResult `json:"files,omitzero"`
}

func (a *Group) artifactVerifyCommand() *cobra.Command {
	var f ArtifactVerifyFlags
	cmd := &cobra.Command{
		Use:   "verify FILE --trust FILE",
		Short: "Verify an artifact, or a pack and its files, offline",
		Long: `The verdict is valid, unsigned or invalid, and only valid exits 0. For a pack, the files on disk
are checked too, and reported apart. FILE may be the pack's folder.`,
		Example: "  keyturn artifact verify exchange.json --trust trust.jwks\n  keyturn artifact verify pack --trust trust.jwks --policy prod.json --strict",
		Args:    cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(_ context.Context, args []string, out *ArtifactVerifyResult) error {
			return a.VerifyArtifact(sniff.Inside(args[0]), f, out)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&f.Trust, "trust", "", "trust the keys of this JWK Set `FILE`")
	flags.StringVar(&f.policy, "policy", "", "also require what the deployment policy in `FILE` does")
	flags.StringVar(&f.revocations, "revocations", "", "the signed revocation list, a `FILE` (default: revocations.json beside the trust store)")
	flags.StringVar(&f.tenant, "tenant", "", "accept only signatures for this `TENANT`")
	flags.StringVar(&f.environment, "environment", "", "accept only signatures for this `ENVIRONMENT`")
	flags.StringVar(&f.At, "at", "", "judge validity as of `TIME`")
	flags.StringVar(&f.files, "files", "", "the folder `DIR` of the pack's files (default: the manifest's)")
	flags.BoolVar(&f.allowUnsigned, "allow-unsigned", false, "exit 0 for an unsigned artifact")
	flags.BoolVar(&f.manifestOnly, "manifest-only", false, "do not check a pack's files")
	flags.BoolVar(&f.Strict, "strict", false, "fail a pack whose folder has files that it does not list")
	return cmd
}

func (a *Group) artifactTrust(f ArtifactVerifyFlags) (store *trust.Store, opts artifact.VerifyOptions, err error) {
	switch {
	case f.Trust == "":
		return nil, opts, app.Usage("say whom to trust, with --trust FILE").WithHint("make the file with: keyturn trust add KEY --trust FILE")
	case f.manifestOnly && (f.Strict || f.files != ""):
		return nil, opts, app.Usage("--manifest-only excludes --strict and --files")
	}
	opts = artifact.VerifyOptions{Tenant: f.tenant, Environment: f.environment, Policy: new(artifact.Policy)}
	if opts.Now, err = app.ParseTimeFlag("at", f.At); err != nil {
		return nil, opts, err
	}
	if opts.Now.IsZero() {
		opts.Now = time.Now()
	}
	if f.policy != "" {
		opts.Policy, err = app.ParseFile(f.policy, 1<<20, artifact.ParsePolicy)
		if err != nil {
			return nil, opts, fault.From(err, fault.Usage, "bad-policy").WithKind(fault.Usage)
		}
		for _, w := range opts.Policy.Warnings() {
			a.Alert(w.At(f.policy, 0))
		}
	}
	tenant := cmp.Or(f.tenant, opts.Policy.Tenant)
	environment := cmp.Or(f.environment, opts.Policy.Environment)
	store, _, err = trustcmd.New(a.App).LoadTrust(trustcmd.StoreFlags{Path: f.Trust, Revocations: f.revocations, Tenant: tenant, Environment: environment}, opts.Now)
	return store, opts, err
}

func (a *Group) VerifyArtifact(path string, f ArtifactVerifyFlags, out *ArtifactVerifyResult) error {
	out.Status = artifact.Invalid
	if err := checkOneStdin(path, f.Trust, f.policy, f.revocations); err != nil {
		return err
	}
	store, opts, err := a.artifactTrust(f)
	if err != nil {
		return err
	}
	data, err := app.ReadInput(path, artifact.MaxSize)
	if err != nil {
		return err
	}
	if sniff.IsManifest(path) || f.files != "" {
		opts.Kind = artifact.Pack
	}
	r := artifact.Verify(data, store, opts)
	*out = ArtifactVerifyResult{r.Status, r.Kind, r.ID, r.Signatures, nil}
	if r.Status == artifact.Unsigned && !f.allowUnsigned {
		r.Errors = append(r.Errors, fault.New(fault.Verification, "unsigned", "it has no signature").
			WithHint("to accept that, run keyturn artifact verify with --allow-unsigned"))
	}
	if r.Files == nil {
		return a.Shown(a.showArtifact(path, r))
	}
	if f.manifestOnly {
		errs := a.showArtifact(path, r)
		a.Note("note: the pack's files were not checked")
		return a.Shown(errs)
	}

	dir, err := packFolderOf(path, f.files)
	if err != nil {
		return err
	}
	errs := a.showArtifact(path, r)
	out.Files = new(artifact.CheckFiles(dir, r.Files, path))
	errs = append(errs, a.showPackFiles(path, out.Files, f.Strict)...)
	if errs == nil && r.Status == artifact.Valid {
		a.Result(app.OKLabel, "%s: %s intact", path, app.Count(out.Files.Checked, "file"))
	}
	return a.Shown(errs)
}

// checkOneStdin refuses to read stdin for two inputs, of which the second would be empty.
func checkOneStdin(paths ...string) error {
	stdin := slices.DeleteFunc(paths, func(path string) bool { return path != "-" && path != "/dev/stdin" })
	if len(stdin) > 1 {
		return app.Usage("stdin is named for two inputs, and can be read only once").WithHint("give one of them as a file")
	}
	return nil
}

// packFolderOf returns the folder of a pack's files: the one given, or else the
// manifest's. For a manifest that is named "-", that is the current folder.
func packFolderOf(manifest, given string) (string, error) {
	if given != "" {
		return given, nil
	}
	if manifest != "-" && app.IsPipedInput(manifest) {
		return "", app.Usage("a manifest that comes from a pipe or from stdin has no folder in which to check the pack's files").
			At(manifest, 0).WithHint("run keyturn artifact verify with --files DIR, or with --manifest-only")
	}
	clean, err := fsx.Clean(manifest)
	if err != nil {
		return "", err
	}
	return filepath.Dir(clean), nil
}

// showArtifact prints the verdict and each signature, and returns the errors.
func (a *Group) showArtifact(path string, r artifact.Result) (errs []*fault.Error) {
	line := a.Say
	switch {
	case len(r.Errors) > 0:
		line = func(format string, args ...any) { a.Tell(app.Plain, format, args...) }
		a.Tell(app.FailLabel, "%s: %s", path, r.Status)
	case r.Status == artifact.Unsigned:
		a.Alert(fault.New(fault.Verification, "unsigned", "it is unsigned: nobody vouches for it").At(path, 0))
	default:
		a.Result(app.OKLabel, "%s: valid, id %s", path, r.ID)
	}
	width := 0
	for _, o := range r.Signatures {
		width = max(width, len(o.Status))
	}
	for _, o := range r.Signatures {
		notes := slices.Concat([]string{o.Name}, o.Purposes, []string{o.Detail})
		if !o.Required {
			notes = append(notes, "optional")
		}
		notes = slices.DeleteFunc(notes, func(s string) bool { return s == "" })
		line("%s", strings.TrimRight(fmt.Sprintf("%s%-*s  %s  %s", app.Indent, width, o.Status, o.KeyID, strings.Join(notes, ", ")), " "))
	}
	for _, e := range r.Errors {
		errs = append(errs, e.At(path, e.Line))
		a.TellFault(app.Label{Word: app.Indent}, errs[len(errs)-1])
	}
	for _, w := range r.Warnings {
		a.Warn(w.At(path, w.Line))
	}
	return errs
}

func (a *Group) showPackFiles(path string, r *artifact.FilesResult, strict bool) []*fault.Error {
	errs := slices.Clone(r.Errors)
	for _, e := range r.UnlistedErrors() {
		e = e.At(path, 0)
		if strict {
			errs = append(errs, e)
		} else {
			a.Alert(e.WithHint("%s; --strict makes this a failure", cmp.Or(e.Hint, "no signature covers them")))
		}
	}
	for _, e := range errs {
		a.TellFault(app.FailLabel, e)
	}
	return errs
}
