package batch

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// A Mending is the plan for bringing inspected items nearer to their quorum with
// the keys at hand.
type Mending struct {
	// Sign lists the items that a registered key has signed as they are now, and
	// whose quorum needs one of the keys.
	Sign []Item

	// Unvouched lists the failing items that no registered key has signed as they are
	// now. They need a person's review, and are left alone.
	Unvouched []Item

	// Suspect lists those of Sign that rest on the word of a compromised key. A person
	// must agree to them before anything is signed.
	Suspect []Item

	// Token stands for that agreement. It is empty if there is no suspect.
	Token string

	keys []*key.PublicKey
}

// PlanMending sorts the inspected items of one catalog.
func PlanMending(policy *trust.Policy, items []Item, keys []*key.PublicKey) *Mending {
	m := &Mending{keys: keys}
	var reviewed []Item
	for _, it := range items {
		vouched := slices.ContainsFunc(it.Result.Signatures, func(s catalog.Signature) bool { return s.Intact })
		switch {
		case !vouched:
			m.Unvouched = append(m.Unvouched, it)
		case len(m.KeysFor(it)) > 0:
			m.Sign = append(m.Sign, it)
			if signedByCompromised(policy, it) && !hasSignatureThatCounts(it) {
				m.Suspect = append(m.Suspect, it)
				reviewed = append(reviewed, it)
				continue
			}
		}
		// An earlier run that was cut off may have signed some suspects. They stay in
		// the token, so that the same one finishes the work.
		if signedByCompromised(policy, it) && m.onlyOursCount(policy, it) {
			reviewed = append(reviewed, it)
		}
	}
	if len(m.Suspect) > 0 {
		m.Token = Token(reviewed)
	}
	return m
}

// KeysFor returns as many of the keys as the item's quorum can use.
func (m *Mending) KeysFor(it Item) []*key.PublicKey {
	var chosen []*key.PublicKey
	for _, need := range it.Result.Missing {
		for _, pub := range m.keys {
			k, err := it.Catalog.Signer(pub)
			if err == nil && need.Count > 0 && k.Role == need.Role && !it.Result.SignedBy(k.ID) {
				chosen = append(chosen, pub)
				need.Count--
			}
		}
	}
	return chosen
}

func signedByCompromised(policy *trust.Policy, it Item) bool {
	return slices.ContainsFunc(it.Result.Signatures, func(s catalog.Signature) bool {
		k, _ := policy.Key(s.KeyID)
		return s.Intact && k.Reason == trust.Compromised
	})
}

// hasSignatureThatCounts leaves out retired and expired keys on purpose. A thief who
// took a keystore has those too.
func hasSignatureThatCounts(it Item) bool {
	return slices.ContainsFunc(it.Result.Signatures, func(s catalog.Signature) bool { return s.Status == trust.OK })
}

// onlyOursCount reports whether the item has signatures that count, and all are by
// the keys at hand.
func (m *Mending) onlyOursCount(policy *trust.Policy, it Item) bool {
	for _, s := range it.Result.Signatures {
		k, _ := policy.Key(s.KeyID)
		if s.Status == trust.OK && !slices.ContainsFunc(m.keys, k.Public.Equal) {
			return false
		}
	}
	return hasSignatureThatCounts(it)
}

// Token stands for exactly these items with exactly their present content, so that
// a script can agree to a list that a person has seen.
func Token(items []Item) string {
	items = slices.Clone(items)
	slices.SortFunc(items, func(a, b Item) int { return strings.Compare(a.Result.Path, b.Result.Path) })
	h := sha256.New()
	for _, it := range items {
		fmt.Fprintf(h, "%q %s\n", it.Result.Path, it.Result.Subject)
	}
	return fmt.Sprintf("%.16x", h.Sum(nil))
}

// ExcuseRepeats turns the failures that only say "this was done before" into
// successes, provided that the run did something else. A run that was cut off can
// then be finished by repeating it, and one that has nothing to do still says so.
func ExcuseRepeats(items []Item) {
	if !slices.ContainsFunc(items, func(it Item) bool { return it.Result.Changed }) {
		return
	}
	for i := range items {
		if r := &items[i].Result; wasDoneBefore(r) {
			r.Valid = true
			r.Errors = nil
		}
	}
}

func wasDoneBefore(r *catalog.Result) bool {
	if len(r.Errors) != 1 {
		return false
	}
	publishedWithQuorum := r.Errors[0].Code == "not-a-draft" && len(r.Signatures) > 0 && len(r.Missing) == 0
	return r.Errors[0].Code == "already-signed" || publishedWithQuorum
}
