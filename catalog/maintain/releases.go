package maintain

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/git"
	"github.com/keyturn/keyturn/trust"
)

// Releases are what a catalog is known to have published, whether or not it is on disk.
type Releases struct {
	// Results has one inspection for each plain file of the signing record, and then for
	// each commit and tag of the catalog's repository that one of its keys has signed.
	Results []catalog.Result

	// SearchedGit reports that the catalog lies in a git repository, and that it was read.
	SearchedGit bool

	// Gaps name what is missing from the results: entries of the signing record that are
	// damaged or forged, git objects with a bad signature, and commits
	// and branches that were not at hand.
	Gaps []*fault.Error
}

// FindReleases reads a catalog's signing record, and its repository if it lies in one.
func FindReleases(ctx context.Context, c *catalog.Catalog) Releases {
	var found Releases
	found.Results, found.Gaps = c.Recorded()
	repo := git.At(c.Root())
	if !repo.InWorkTree() {
		return found
	}
	err := repo.EachSigned(ctx, func(object git.SignedObject) { found.addGitObject(inspectGitObject(c, object)) })
	if err != nil {
		found.noteGitFailure(c.Root(), "signed commits and tags", err)
		return found
	}
	found.SearchedGit = true
	found.noteOtherBranches(ctx, c.Root())
	if shallow, _ := repo.IsShallow(ctx); shallow { // git has just answered harder questions
		found.Gaps = append(found.Gaps, fault.New(fault.Usage, "git-shallow",
			"the clone is shallow, so its older commits were not searched").
			At(c.Root(), 0).WithHint("to fetch them, run: git fetch --unshallow --tags"))
	}
	return found
}

// noteOtherBranches names the entries of the signing record that this checkout lacks. They
// are not read, since a seal would publish what a branch may have been meant to keep private.
func (found *Releases) noteOtherBranches(ctx context.Context, root string) {
	added, err := git.At(root).AddedElsewhere(ctx, catalog.SigningRecord)
	if err != nil {
		found.noteGitFailure(root, "other branches", err)
		return
	}
	var lacking []string
	for _, path := range added {
		if _, err := os.Lstat(filepath.Join(root, path)); err != nil {
			lacking = append(lacking, filepath.Base(path))
		}
	}
	slices.Sort(lacking)
	if len(lacking) == 0 {
		return
	}
	gap := fault.New(fault.Usage, "recorded-elsewhere",
		"other branches have signing records that this one lacks, and that are neither searched nor sealed: %s",
		text.FirstFew(slices.Compact(lacking))).
		WithHint("merge those branches, or run: git checkout BRANCH -- %s; then: keyturn seal --all", catalog.SigningRecord)
	found.Gaps = append(found.Gaps, gap.At(root, 0))
}

func (found *Releases) noteGitFailure(root, unsearched string, err error) {
	gap := fault.New(fault.Signing, "git-failed", "%s were not searched: %w", unsearched, err)
	found.Gaps = append(found.Gaps, gap.At(root, 0))
}

func inspectGitObject(c *catalog.Catalog, object git.SignedObject) catalog.Result {
	r := c.InspectGitObject(object.Signature, object.Payload)
	r.ID = fmt.Sprintf("%.200s", strings.ToValidUTF8(object.Label, "?"))
	r.Path = r.ID
	return r
}

func (found *Releases) addGitObject(r catalog.Result) {
	switch {
	case len(r.Signatures) == 0 || r.Signatures[0].Status == trust.UnknownKey:
		// It was signed by another program, or for another catalog.
	case !r.Signatures[0].Intact:
		found.Gaps = append(found.Gaps, fault.New(fault.Verification, string(r.Signatures[0].Status),
			"the signature of %s on %s fails, so it is never sealed", r.Signatures[0].KeyID, r.ID))
	default:
		found.Results = append(found.Results, r)
	}
}

// releases is the state of a catalog's releases at one moment, for deciding what to seal.
type releases struct {
	catalog *catalog.Catalog
	policy  *trust.Policy
	results []catalog.Result
}

// loadReleases opens the catalog as it is now, finds its releases, and warns of gaps.
func (h *Holder) loadReleases(ctx context.Context) (*releases, error) {
	c, err := catalog.Open(h.Root, catalog.Options{})
	if err != nil {
		return nil, err
	}
	found := FindReleases(ctx, c)
	h.warn(found.Gaps...)
	return &releases{catalog: c, policy: c.Policy(), results: found.Results}, ctx.Err()
}

// where returns the releases that pass a test.
func (rs *releases) where(test func(*catalog.Result) bool) []catalog.Result {
	var kept []catalog.Result
	for i := range rs.results {
		if test(&rs.results[i]) {
			kept = append(kept, rs.results[i])
		}
	}
	return kept
}

// sealableFor returns what may be sealed without a question as k is retired: the releases
// that k has signed and that meet their quorum now.
func (rs *releases) sealableFor(k trust.Key) []trust.Subject {
	return subjectsOf(rs.where(func(r *catalog.Result) bool {
		return isUndecided(r) && r.SignedBy(k.ID) && meetsQuorum(r, rs.policy, inForce(rs.policy))
	}))
}

// signedWith returns the releases that k has signed, that are not withdrawn, and that meet
// their quorum if k counts. The answer is the same before and after k's revocation.
func (rs *releases) signedWith(k trust.Key) []catalog.Result {
	countsNow := inForce(rs.policy)
	countsWithK := func(signer trust.Key) bool { return signer.ID == k.ID || countsNow(signer) }
	return rs.where(func(r *catalog.Result) bool {
		return r.SignedBy(k.ID) && !r.Withdrawn() && meetsQuorum(r, rs.policy, countsWithK)
	})
}

// unsealedOf returns those of signedWith that no seal covers. Even one that keeps its quorum
// without k is at risk: a strict verifier refuses k's signature, and a copy may have no other.
func (rs *releases) unsealedOf(k trust.Key) []catalog.Result {
	return slices.DeleteFunc(rs.signedWith(k), func(r catalog.Result) bool { return r.Sealed > 0 })
}

// dependingOn returns those of signedWith that fail without k, since no seal covers them.
func (rs *releases) dependingOn(k trust.Key) []catalog.Result {
	countsNow := inForce(rs.policy)
	countsWithoutK := func(signer trust.Key) bool { return signer.ID != k.ID && countsNow(signer) }
	return slices.DeleteFunc(rs.unsealedOf(k), func(r catalog.Result) bool {
		return meetsQuorum(&r, rs.policy, countsWithoutK)
	})
}

// lapsingUnder returns the releases that verify by their quorum now, and would not under
// another policy.
func (rs *releases) lapsingUnder(after *trust.Policy) []catalog.Result {
	return rs.where(func(r *catalog.Result) bool {
		return isUndecided(r) && meetsQuorum(r, rs.policy, inForce(rs.policy)) && !meetsQuorum(r, after, inForce(after))
	})
}

// isUndecided reports whether the history neither seals nor withdraws a release.
func isUndecided(r *catalog.Result) bool { return r.Sealed == 0 && !r.Withdrawn() }

// inForce returns the test for a key that counts in a policy now.
func inForce(policy *trust.Policy) func(trust.Key) bool {
	at := time.Now()
	return func(k trust.Key) bool { return policy.Standing(k, at) == trust.OK }
}

// meetsQuorum reports whether the intact signatures of the keys that count meet a policy's
// rule for files. For a git object, one such signature is enough.
func meetsQuorum(r *catalog.Result, policy *trust.Policy, counts func(trust.Key) bool) bool {
	signers := map[trust.Role]int{}
	for _, s := range r.Signatures {
		if k, known := policy.Key(s.KeyID); known && s.Intact && counts(k) {
			signers[k.Role]++
		}
	}
	if r.Kind == catalog.GitObject {
		return len(signers) > 0
	}
	isShort := func(need trust.Need) bool { return signers[need.Role] < need.Count }
	return !slices.ContainsFunc(policy.Rules().ForFile().Needs(), isShort)
}

func subjectsOf(results []catalog.Result) []trust.Subject {
	var subjects []trust.Subject
	for i := range results {
		subjects = append(subjects, results[i].SealSubject())
	}
	return subjects
}

// setOf returns a test for being one of the subjects.
func setOf(subjects []trust.Subject) func(trust.Subject) bool {
	set := make(map[trust.Subject]bool, len(subjects))
	for _, s := range subjects {
		set[s] = true
	}
	return func(s trust.Subject) bool { return set[s] }
}

// except returns the results whose subjects are not among those given.
func except(results []catalog.Result, subjects []trust.Subject) []catalog.Result {
	isExcepted := setOf(subjects)
	return slices.DeleteFunc(slices.Clone(results), func(r catalog.Result) bool { return isExcepted(r.SealSubject()) })
}
