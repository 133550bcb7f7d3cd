package cli

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sniff"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/ledger/postgres"
)

// A trustedResult is the JSON of verify --trust for one path: that of artifact
// verify or of chain verify.
type trustedResult struct {
	Path   string     `json:"path"`
	Format sniff.Kind `json:"format"`
	*artifactVerifyResult
	*chainVerifyResult
}

// trustedResults has the members of the one result, or a list of several.
type trustedResults struct {
	*trustedResult
	Results []trustedResult `json:"results,omitempty"`
}

// verifyTrusted verifies each path as what its content shows it to be.
func (a *app) verifyTrusted(ctx context.Context, paths []string, f verifyFlags) error {
	if f.pinned || f.history != "" || f.Name != "" {
		return usage("--trust is for artifacts and ledgers, and --pin, --history and --name are for a catalog's files")
	}
	if len(paths) == 0 {
		paths = []string{"."}
	}
	out := &trustedResults{Results: make([]trustedResult, len(paths))}
	a.body = out
	errs := make([]error, len(paths))
	for i, path := range paths {
		errs[i] = a.shown(a.report(a.verifyByContent(ctx, path, f, &out.Results[i])))
	}
	if len(paths) == 1 {
		out.trustedResult, out.Results = &out.Results[0], nil
	}
	return errors.Join(errs...)
}

func (a *app) verifyByContent(ctx context.Context, path string, f verifyFlags, out *trustedResult) (err error) {
	if path, out.Format = sniff.Inside(path), sniff.Ledger; !mayHoldPassword(path) {
		out.Format, err = sniff.File(path)
	}
	if info, statErr := os.Stat(path); statErr == nil && info.IsDir() {
		err = nil
	}
	if out.Path = path; err != nil {
		return err
	}
	switch out.Format {
	case sniff.Artifact, sniff.Revocations:
		out.artifactVerifyResult = new(artifactVerifyResult)
		return a.verifyArtifact(path, artifactVerifyFlags{trust: f.trust, at: f.at, strict: f.Strict}, out.artifactVerifyResult)
	case sniff.Ledger:
		out.Path, out.chainVerifyResult = "", &chainVerifyResult{Integrity: "failed"}
		return a.verifyFoundLedger(ctx, path, f.trust, out)
	}
	return fault.New(fault.Verification, "nothing-to-verify", "it is neither an artifact, a pack nor a ledger with entries").At(path, 0).
		WithHint("a catalog's files and atoms are verified without --trust")
}

// verifyFoundLedger is stricter than chain verify, since the file may have been put
// where an artifact was expected: it fails on unsigned members, and on entries by a
// compromised key.
func (a *app) verifyFoundLedger(ctx context.Context, path, trustFile string, out *trustedResult) error {
	store, _, err := a.loadTrust(trustFile, "", "", "", time.Now())
	if err != nil {
		return err
	}
	c, err := openChain(ctx, path)
	if err != nil {
		return err
	}
	defer c.Close()
	out.Path = c.name
	r, err := ledger.Verify(ctx, c, ledgerKeys(store), ledger.VerifyOptions{})
	const hint = "if a ledger is what you expect, judge it with: keyturn chain verify LEDGER --trust FILE"
	if i := slices.IndexFunc(r.Warnings, func(w *fault.Error) bool { return w.Code == "unknown-member" }); err == nil && i >= 0 {
		err, r.Warnings = r.Warnings[i].WithKind(fault.Verification).WithHint(hint), nil
	}
	for _, anchor := range compromised(store) {
		if err == nil && slices.ContainsFunc(r.Reigns, func(reign ledger.Reign) bool { return reign.Entries > 0 && reign.Key.Public.Equal(anchor.Public) }) {
			err = fault.New(fault.Verification, "key-compromised", "it has entries by %s, which is revoked (%s)", anchorID(anchor), anchor.Revocation).
				At(c.name, 0).WithHint(hint + " --compromised-since TIME")
		}
	}
	return a.showChain(c, r, err, nil, out.chainVerifyResult)
}

// needsTrust returns an error for a path that only --trust can verify.
func needsTrust(path string) error {
	if postgres.IsURL(path) {
		return usage("a ledger is verified with --trust FILE")
	}
	path = sniff.Inside(path)
	if _, err := os.Lstat(path + ".ktsig"); err == nil {
		return nil
	}
	if kind, _ := sniff.File(path); kind == sniff.Artifact || kind == sniff.Ledger { // the catalog reports what cannot be read
		return fault.New(fault.Verification, "trust-needed", "it has no .ktsig, and holds its own signatures as a signed %s", kind).At(path, 0).
			WithHint("say whom to trust, with --trust FILE")
	}
	return nil
}
