package artifact

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/memory"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// revocationMemory holds the newest list of each scope that one key has signed.
func revocationMemory(dir string, signer key.Fingerprint) memory.File[[]revocationList] {
	return memory.File[[]revocationList]{
		Path:    filepath.Join(dir, signer.String()+".json"),
		Format:  "keyturn-revocations-seen-v1",
		Code:    "revocations-memory",
		Subject: "revocation list",
		MaxSize: 4 * MaxRevocationsSize,
		Sound: func(seen []revocationList) bool {
			return len(seen) > 0 && !slices.ContainsFunc(seen, isDamaged)
		},
	}
}

// isDamaged reports whether a remembered list lacks something that was written with it.
func isDamaged(l revocationList) bool {
	if l.ID == "" || l.CreatedAt.IsZero() || l.Entries == nil {
		return true
	}
	return slices.ContainsFunc(l.Entries, func(e revocationEntry) bool { return e.KeyID == "" || e.Validate() != nil })
}

// recallRevocations returns the remembered lists that these anchors have the right
// to sign. A list outlasts its signer's window and revocation.
func recallRevocations(anchors []trust.Anchor, dir string) (lists []revocationList, err error) {
	for _, a := range anchors {
		if dir == "" || !a.SignsRevocations() {
			continue
		}
		seen, err := revocationMemory(dir, a.Public.Fingerprint()).Recall()
		if err != nil {
			return nil, err
		}
		for _, l := range seen {
			if l.Scope.signableBy(a) {
				lists = append(lists, l)
			}
		}
	}
	return lists, nil
}

// HasRememberedList reports whether memoryDir holds a list from a key that store lets
// sign lists. A verifier that now finds no list may then be missing newer revocations.
func HasRememberedList(memoryDir string, store *trust.Store) bool {
	for _, a := range store.Anchors() {
		if memoryDir == "" || !a.SignsRevocations() {
			continue
		}
		if _, err := os.Stat(revocationMemory(memoryDir, a.Public.Fingerprint()).Path); err == nil {
			return true
		}
	}
	return false
}

// RememberedRevocation returns the strictest revocation of a key in all the lists
// that memoryDir holds, whoever signed them, or the zero value. A list for one tenant
// or environment counts only if it reports a compromise. It is for a key's owner, who
// has no trust store at hand; a verifier calls [ApplyRevocations].
func RememberedRevocation(memoryDir string, public *key.PublicKey) (trust.Revocation, error) {
	var strictest trust.Revocation
	if memoryDir == "" {
		return strictest, fsx.EmptyPath()
	}
	if public.Algorithm() == "" {
		return strictest, badOption("there is no key to look for")
	}
	lists, err := allRemembered(memoryDir)
	if err != nil {
		return strictest, err
	}
	for _, l := range lists {
		anchors := []trust.Anchor{{Public: public}}
		l.apply(anchors)
		r := anchors[0].Revocation
		holdsEverywhere := l.Scope == (revocationScope{}) || r.Start().IsZero()
		if holdsEverywhere {
			strictest = strictest.Stricter(r)
		}
	}
	return strictest, nil
}

func allRemembered(dir string) ([]revocationList, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fault.New(fault.Usage, "revocations-memory", "cannot read the remembered revocation lists: %w", err)
	}
	var lists []revocationList
	for _, e := range entries {
		signer, err := key.ParseFingerprint(strings.TrimSuffix(e.Name(), ".json"))
		if err != nil {
			continue // not a file of ours
		}
		seen, err := revocationMemory(dir, signer).Recall()
		if err != nil {
			return nil, err
		}
		lists = append(lists, seen...)
	}
	return lists, nil
}

// remember stores l in the place of the list of its scope, if it may follow that one.
func (l *revocationList) remember(file memory.File[[]revocationList], now time.Time) error {
	return file.Advance(func(seen []revocationList) ([]revocationList, bool, error) {
		i := slices.IndexFunc(seen, func(old revocationList) bool { return old.Scope == l.Scope })
		if i < 0 {
			return append(seen, *l), true, nil
		}
		if seen[i].ID == l.ID {
			return nil, false, nil
		}
		if err := l.checkFollows(&seen[i], now); err != nil {
			return nil, false, err.WithHint(
				"get the current list from its publisher; the one accepted is remembered in %s", file.Path)
		}
		next := *l
		next.Entries = mergeRevocations(l.Entries, seen[i].Entries) // to keep the thumbprints learned earlier
		seen[i] = next
		return seen, true, nil
	})
}

// checkFollows says why l cannot take the place of old, if it cannot. A date that was
// remembered under a fast clock holds nothing back.
func (l *revocationList) checkFollows(old *revocationList, now time.Time) *fault.Error {
	dateCounts := !old.isFromFuture(now)
	if dateCounts && l.CreatedAt.Before(old.CreatedAt) {
		return failure("revocations-rollback",
			"the revocation list is dated %s, and one of %s has already been accepted",
			signatureTime(l.CreatedAt), signatureTime(old.CreatedAt))
	}
	if dateCounts && l.CreatedAt.Equal(old.CreatedAt) {
		return failure("revocations-fork", "another revocation list dated %s has already been accepted",
			signatureTime(l.CreatedAt))
	}
	current := map[string]trust.Revocation{}
	for _, e := range l.Entries {
		current[e.KeyID] = e.Revocation
	}
	for _, e := range old.Entries {
		if r := current[e.KeyID]; r.Stricter(e.Revocation) != r {
			return failure("revocations-rollback",
				"the revocation list drops or weakens the revocation of %.100q (%s)", e.KeyID, e.Revocation)
		}
	}
	return nil
}
