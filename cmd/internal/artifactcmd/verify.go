package artifactcmd

import (
	"cmp"
	"context"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/trustcmd"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/sniff"
	"github.com/keyturn/keyturn/trust"
)

// ArtifactVerifyFlags are the flags of "artifact verify". The exported ones are
// those that "verify --trust" has too.
type ArtifactVerifyFlags struct {
	Trust, At string
	Strict    bool

	pin                         app.PinFlags
	policy, revocations, files  string
	tenant, environment         string
	policySet                   string
	allowUnsigned, manifestOnly bool
}

// An ArtifactVerifyResult is the JSON output of "artifact verify".
type ArtifactVerifyResult struct {
	Status     artifact.Status       `json:"status"` // of the JSON alone
	Kind       artifact.Kind         `json:"kind,omitzero"`
	ID         string                `json:"id,omitzero"`
	Signatures []artifact.Outcome    `json:"signatures"`
	Files      *artifact.FilesResult `json:"files,omitzero"`
}

func (a *Group) verifyCommand() *cobra.Command {
	var f ArtifactVerifyFlags
	cmd := &cobra.Command{
		Use:   "verify FILE (--pin PIN | --trust FILE)",
		Short: "Verify an artifact, or a pack and its files, offline",
		Long: `The verdict is valid, unsigned or invalid, and only valid exits 0. For a pack, the files on disk
are checked too, and reported apart. FILE may be the pack's folder.`,
		Example: "  keyturn artifact verify exchange.json --pin \"$PIN\" --history ATOMS.history.jsonl\n" +
			"  keyturn artifact verify exchange.json --trust trust.jwks\n" +
			"  keyturn artifact verify pack --trust trust.jwks --policy prod.json --strict",
		Args: cobra.ExactArgs(1),
		RunE: app.Handle(a.App, func(_ context.Context, args []string, out *ArtifactVerifyResult) error {
			return a.VerifyArtifact(sniff.Inside(args[0]), f, out)
		}),
	}
	f.pin.Add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.Trust, "trust", "", "trust the keys of this JWK Set `FILE`")
	flags.StringVar(&f.policy, "policy", "", "also require what the deployment policy in `FILE` does")
	flags.StringVar(&f.revocations, "revocations", "",
		"the signed revocation list, a `FILE` (default: revocations.json beside the trust store or history)")
	flags.StringVar(&f.tenant, "tenant", "", "accept only signatures for this `TENANT`")
	flags.StringVar(&f.environment, "environment", "", "accept only signatures for this `ENVIRONMENT`")
	flags.StringVar(&f.policySet, "policy-set", "", "accept only signatures for the policy set with this `ID`")
	flags.StringVar(&f.At, "at", "", "judge validity as of `TIME`")
	flags.StringVar(&f.files, "files", "", "the folder `DIR` of the pack's files (default: the manifest's)")
	flags.BoolVar(&f.allowUnsigned, "allow-unsigned", false, "exit 0 for an unsigned artifact")
	flags.BoolVar(&f.manifestOnly, "manifest-only", false, "do not check a pack's files")
	flags.BoolVar(&f.Strict, "strict", false, "fail a pack whose folder has files that it does not list")
	return cmd
}

// VerifyArtifact verifies the artifact at path and, if it is a pack, its files. It
// prints the verdict and fills in out.
func (a *Group) VerifyArtifact(path string, f ArtifactVerifyFlags, out *ArtifactVerifyResult) error {
	out.Status = artifact.Invalid
	if err := f.check(path); err != nil {
		return err
	}
	opts, err := a.verifyOptions(path, f)
	if err != nil {
		return err
	}
	store, err := a.loadStore(path, f, opts)
	if err != nil {
		return err
	}
	data, err := core.ReadInput(path, artifact.MaxSize)
	if err != nil {
		return err
	}

	r := artifact.Verify(data, store, opts)
	*out = ArtifactVerifyResult{Status: r.Status, Kind: r.Kind, ID: r.ID, Signatures: r.Signatures}
	for i, e := range r.Errors {
		if e.Code == "revocations-missing" { // the demand is the policy's, and says nothing of the artifact
			r.Errors[i] = e.At(f.policy, 0)
		} else if f.pin.Pin != "" {
			r.Errors[i] = withPinHint(e)
		}
	}
	if r.Status == artifact.Unsigned && !f.allowUnsigned {
		r.Errors = append(r.Errors, fault.New(fault.Verification, "unsigned", "it has no signature").
			WithHint("to accept that, run keyturn artifact verify with --allow-unsigned"))
	}
	if r.Files == nil {
		return a.Shown(a.showArtifact(path, r))
	}
	return a.verifyPack(path, f, r, out)
}

// loadStore returns the keys of --pin or --trust, with every revocation applied.
func (a *Group) loadStore(path string, f ArtifactVerifyFlags, opts artifact.VerifyOptions) (*trust.Store, error) {
	storeFlags := trustcmd.StoreFlags{
		Path:        f.Trust,
		Revocations: f.revocations,
		Tenant:      cmp.Or(f.tenant, opts.Policy.Tenant),
		Environment: cmp.Or(f.environment, opts.Policy.Environment),
	}
	if f.pin.Pin != "" {
		return a.pinnedStore(path, f.pin, storeFlags, opts.Now)
	}
	store, _, err := trustcmd.New(a.App).LoadTrust(storeFlags, opts.Now)
	return store, err
}

// verifyPack shows the verdict on a manifest, and checks the files that it lists.
func (a *Group) verifyPack(path string, f ArtifactVerifyFlags, r artifact.Result, out *ArtifactVerifyResult) error {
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
		a.Result(core.OKLabel, "%s: %s intact", path, app.Count(out.Files.Checked, "file"))
	}
	return a.Shown(errs)
}

// check refuses flags that do not go together.
func (f ArtifactVerifyFlags) check(path string) error {
	if err := core.CheckOneStdin(path, f.Trust, f.policy, f.revocations, f.pin.History); err != nil {
		return err
	}
	if err := f.pin.Check(f.Trust); err != nil {
		return err
	}
	if f.Trust == "" && f.pin.Pin == "" {
		return core.Usage("say whom to trust, with --trust FILE or --pin PIN").
			WithHint("make the file with: keyturn trust add KEY --trust FILE")
	}
	if f.manifestOnly && (f.Strict || f.files != "") {
		return core.Usage("--manifest-only excludes --strict and --files")
	}
	return nil
}

func (a *Group) verifyOptions(path string, f ArtifactVerifyFlags) (artifact.VerifyOptions, error) {
	now, err := core.ParseTimeFlag("at", f.At)
	if err != nil {
		return artifact.VerifyOptions{}, err
	}
	if now.IsZero() {
		now = time.Now()
	}
	policy, err := a.readPolicy(f.policy)
	if err != nil {
		return artifact.VerifyOptions{}, err
	}
	opts := artifact.VerifyOptions{
		Now:         now,
		Tenant:      f.tenant,
		Environment: f.environment,
		PolicySet:   f.policySet,
		Policy:      policy,
	}
	if sniff.IsManifest(path) || f.files != "" {
		opts.Kind = artifact.Pack
	}
	return opts, nil
}

// readPolicy returns a policy that demands nothing if there is no path.
func (a *Group) readPolicy(path string) (*artifact.Policy, error) {
	const maxPolicySize = 1 << 20
	if path == "" {
		return new(artifact.Policy), nil
	}
	policy, err := core.ParseFile(path, maxPolicySize, artifact.ParsePolicy)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-policy").WithKind(fault.Usage)
	}
	for _, w := range policy.Warnings() {
		a.Alert(w.At(path, 0))
	}
	return policy, nil
}

// packFolderOf returns the folder of a pack's files: the one given, or else the
// manifest's. For a manifest that is named "-", that is the current folder.
func packFolderOf(manifest, given string) (string, error) {
	if given != "" {
		return given, nil
	}
	if manifest != "-" && core.IsPipedInput(manifest) {
		return "", core.Usage(
			"a manifest that comes from a pipe or from stdin has no folder in which to check the pack's files").
			At(manifest, 0).WithHint("run keyturn artifact verify with --files DIR, or with --manifest-only")
	}
	clean, err := fsx.Clean(manifest)
	if err != nil {
		return "", err
	}
	return filepath.Dir(clean), nil
}
