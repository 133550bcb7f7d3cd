package filecmd

import (
	"context"
	"errors"
	"os"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/artifactcmd"
	"github.com/keyturn/keyturn/cmd/internal/chaincmd"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/internal/sys/sniff"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/postgres"
)

// A trustedResult is the JSON of verify --trust for one path: that of artifact
// verify or of chain verify.
type trustedResult struct {
	Path   string     `json:"path"`
	Format sniff.Kind `json:"format"`
	*artifactcmd.ArtifactVerifyResult
	*chaincmd.ChainVerifyResult
}

// trustedResults has the members of the one result, or a list of several.
type trustedResults struct {
	*trustedResult
	Results []trustedResult `json:"results,omitempty"`
}

// verifyTrusted verifies each path as what its content shows it to be.
func (a *Group) verifyTrusted(ctx context.Context, paths []string, f verifyFlags) error {
	if f.ForCatalog() {
		return core.Usage("--trust is for artifacts and ledgers, " +
			"and --pin, --history, --name, --no-memory, --checksums, --signature and --digest are for a catalog's files").
			WithHint("to verify by a pin, use: keyturn artifact verify, or keyturn chain verify")
	}
	if len(paths) == 0 {
		paths = []string{"."}
	}
	if len(paths) > 1 && (f.trust == "-" || fsx.IsStream(f.trust)) {
		return core.Usage("--trust is a pipe, which can be read only once, and it is read for each path").
			WithHint("save the trust store as a file, or verify one path at a time")
	}
	out := &trustedResults{Results: make([]trustedResult, len(paths))}
	a.Body = out
	errs := make([]error, len(paths))
	for i, path := range paths {
		err := a.verifyByContent(ctx, path, f, &out.Results[i])
		errs[i] = a.Shown(a.Report(err))
	}
	if len(paths) == 1 {
		out.trustedResult = &out.Results[0]
		out.Results = nil
	}
	return errors.Join(errs...)
}

// verifyByContent verifies one artifact, pack or ledger.
func (a *Group) verifyByContent(ctx context.Context, path string, f verifyFlags, out *trustedResult) error {
	if fsx.IsStream(path) {
		out.Path = path
		return fault.New(fault.Malformed, "not-regular", "it is a pipe or a device, which verify --trust does not read").
			At(path, 0).
			WithHint(`save it as a file; the commands "artifact verify" and "chain verify" do read a pipe`)
	}
	path = sniff.Inside(path)
	out.Path = path
	format, err := formatOf(path)
	if err != nil {
		return err
	}
	out.Format = format

	switch format {
	case sniff.Artifact, sniff.Revocations:
		out.ArtifactVerifyResult = new(artifactcmd.ArtifactVerifyResult)
		flags := artifactcmd.ArtifactVerifyFlags{Trust: f.trust, At: f.At, Strict: f.Strict}
		return artifactcmd.New(a.App).VerifyArtifact(path, flags, out.ArtifactVerifyResult)
	case sniff.Ledger:
		out.Path = "" // a database's address may hold a password; the open ledger has a name without it
		out.ChainVerifyResult = &chaincmd.ChainVerifyResult{Integrity: "failed"}
		return a.verifyFoundLedger(ctx, path, f, out)
	}
	const message = "it is neither an artifact, a pack nor a ledger with entries"
	err = fault.New(fault.Verification, "nothing-to-verify", message).
		At(path, 0).
		WithHint("a catalog's files and atoms are verified without --trust")
	return mishap.ExplainFile(err, path, "an artifact or a ledger")
}

// formatOf returns what a path holds. A database's address is a ledger, and a folder is of no format.
func formatOf(path string) (sniff.Kind, error) {
	if app.MayHoldPassword(path) {
		return sniff.Ledger, nil
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return sniff.Unknown, nil
	}
	return sniff.File(path, artifact.Recognize, artifact.MaxSize)
}

// verifyFoundLedger is stricter than chain verify is by default, since the file may
// have been put where an artifact was expected.
func (a *Group) verifyFoundLedger(ctx context.Context, path string, f verifyFlags, out *trustedResult) error {
	at, err := core.ParseTimeFlag("at", f.At)
	if err != nil {
		return err
	}
	commands := chaincmd.New(a.App)
	pins, err := commands.ReadPins(chaincmd.PinFlags{Trust: f.trust, Strict: true})
	if err != nil {
		return err
	}
	opts := ledger.VerifyOptions{Trust: pins.Store, At: at, Strictness: ledger.Firm}
	if f.Strict {
		opts.Strictness = ledger.Strict
	}

	chain, err := chaincmd.OpenChain(ctx, path)
	if err != nil {
		return err
	}
	defer chain.Close()
	out.Path = chain.Name()
	result, err := ledger.Verify(ctx, chain, nil, opts)
	return commands.ShowChain(chain, result, err, nil, out.ChainVerifyResult)
}

// needsTrust returns an error for a path that only --trust can verify.
func needsTrust(path string) error {
	if postgres.IsURL(path) {
		return core.Usage("a ledger is verified with --trust FILE")
	}
	path = sniff.Inside(path)
	if _, err := os.Lstat(path + ".ktsig"); err == nil {
		return nil
	}
	kind, _ := sniff.File(path, artifact.Recognize, artifact.MaxSize) // the catalog reports what cannot be read
	if kind != sniff.Artifact && kind != sniff.Ledger {
		return nil
	}
	const message = "it has no .ktsig, and holds its own signatures as a signed %s"
	return fault.New(fault.Verification, "trust-needed", message, kind).
		At(path, 0).
		WithHint("say whom to trust, with --trust FILE")
}
