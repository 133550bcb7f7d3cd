// Package verifycmd verifies files, checksum lists and atoms. It is the body of both
// "keyturn verify" and keyturn-verify, and links no keystore and no network client.
package verifycmd

import (
	"fmt"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/selection"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// A Verifier is the command within one run of a program.
type Verifier struct {
	selection.Worker

	// HoldsKey, unless nil, reports whether the user holds a key of a catalog or, given nil,
	// any key at all. Those who hold none are not told to do what only a signer can.
	HoldsKey func(*catalog.Catalog) bool
}

// A Result is the command's JSON.
type Result struct {
	selection.Results
	Pinned   bool     `json:"pinned"`
	Unsigned []string `json:"unsigned,omitempty"`
}

// Verify checks the paths, prints the verdicts and fills in out.
func (v Verifier) Verify(paths []string, f Flags, out *Result) error {
	s, items, err := v.check(paths, f)
	if f.NoMemory { // the keys lie in the home too
		v.HoldsKey = nil
	}
	if err != nil {
		v.suitHints(nil, fault.All(err))
		return err
	}
	v.suitHintsOfItems(s, items)
	failures := v.Show(s, items, selection.Wording{Done: "verified", Summary: describeVerified}, &out.Results)
	v.warnOfUnsigned(s, items, out)

	out.Pinned = f.Pin != ""
	anyValid := slices.ContainsFunc(items, func(it selection.Item) bool { return it.Result.Valid })
	if f.Digest != "" && anyValid {
		v.Note("note: only the digest was verified; check that what you use has that digest")
	}
	if out.Pinned && f.NoMemory {
		v.Note("note: with --no-memory, an old or forked history that has the pinned record is not noticed, " +
			"nor any revocation that it lacks; pin the newest record that you know")
	}
	if !out.Pinned && anyValid {
		for _, c := range s.Catalogs {
			v.Note("note: nothing was pinned, so the keys of %s were taken as found in %s; "+
				"pass --pin to check that they are the publisher's", c.Policy().Name(), c.Root())
		}
	}
	return failures
}

// check returns the verdict on each thing that the paths and the flags stand for.
func (v Verifier) check(paths []string, f Flags) (*selection.Selection, []selection.Item, error) {
	opts, err := v.catalogOptions(f)
	if err != nil {
		return nil, nil, err
	}
	if err := core.CheckOneStdin(append([]string{f.Signature, f.History}, paths...)...); err != nil {
		return nil, nil, err
	}
	if f.Checksums != "" {
		return v.checkListed(paths, f, opts)
	}
	selectTargets := v.selectFromPaths
	if f.Digest != "" || f.Signature != "" || f.Name != "" && slices.ContainsFunc(paths, core.IsPipedInput) {
		selectTargets = v.selectDetached
	}
	s, err := selectTargets(paths, f, opts)
	if err != nil {
		return nil, nil, err
	}
	items := v.RunOnEach(s, "verifying", func(c *catalog.Catalog, t catalog.Target) catalog.Result {
		return c.Verify(t, catalog.VerifyOptions{Strict: f.Strict, Name: f.Name})
	})
	return s, items, nil
}

func (v Verifier) selectFromPaths(paths []string, f Flags, opts catalog.Options) (*selection.Selection, error) {
	empty := fault.New(fault.Verification, "nothing-to-verify", "there is no atom and no signed file in this folder").
		WithHint("a file's signature lies beside it, in FILE.ktsig")
	q := selection.Query{Options: opts, IfEmpty: empty}
	s, err := v.Select(paths, q)
	if err == nil && opts.Kept != "" && s.CheckOneHistory() != nil {
		s, err = v.Select(paths, q) // a later path has brought a newer history, which is now kept
	}
	if err == nil && opts.Pin != nil {
		err = s.CheckOneHistory()
	}
	if err != nil {
		return nil, err
	}
	for _, c := range s.Catalogs { // said once, and not for each target
		if err := c.Check(); err != nil {
			return nil, err
		}
	}
	isOneFile := len(s.Targets) == 1 && s.Targets[0].Target.Kind == catalog.File
	if f.Name != "" && len(s.Targets) > 0 && !isOneFile {
		return nil, core.Usage("--name goes with one plain file")
	}
	if f.Strict { // each of them fails
		s.Targets = append(s.Targets, s.Unsigned...)
		s.Unsigned = nil
	}
	return s, nil
}

// suitHintsOfItems is suitHints for all that failed, in whichever of the catalogs.
func (v Verifier) suitHintsOfItems(s *selection.Selection, items []selection.Item) {
	var errs []*fault.Error
	for i := range items {
		errs = append(errs, items[i].Result.Errors...)
	}
	for _, failure := range s.Failures {
		errs = append(errs, fault.All(failure)...)
	}
	v.suitHints(s.Catalogs, errs)
}

// suitHints rewords, for a user who holds no key of these catalogs, the hints that only a
// signer could follow.
func (v Verifier) suitHints(catalogs []*catalog.Catalog, errs []*fault.Error) {
	if len(errs) == 0 {
		return
	}
	if len(catalogs) == 0 {
		catalogs = []*catalog.Catalog{nil}
	}
	if v.HoldsKey != nil && slices.ContainsFunc(catalogs, v.HoldsKey) {
		return
	}
	for _, e := range errs {
		*e = *mishap.ForDownloader(e)
	}
}

// describeVerified says what a target passed by.
func describeVerified(r *catalog.Result) string {
	if r.Checksums != "" {
		return fmt.Sprintf("listed as %s in %s, %s", r.ID, r.Checksums, describeQuorum(r))
	}
	return describeQuorum(r)
}

func describeQuorum(r *catalog.Result) string {
	switch {
	case r.Sealed == 0:
		return selection.SignedBy(r)
	case len(r.MissingWithout("")) == 0:
		return fmt.Sprintf("%s; sealed in record %d of the key history", selection.SignedBy(r), r.Sealed)
	}
	return fmt.Sprintf("sealed in record %d of the key history; %s", r.Sealed, core.DescribeSigners(r))
}
