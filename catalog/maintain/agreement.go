package maintain

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
)

// A Review is a list that rests on the word of a key which can no longer be trusted. A
// person must compare it with a copy that they trust before anything vouches for it.
type Review struct {
	// Items are atoms and files on disk that are to be signed.
	Items []Item

	// Releases are files and git objects, on disk or not, that are to be sealed.
	Releases []catalog.Result

	// Token stands for exactly this list with exactly this content.
	Token string
}

// An Agreement is how a person agrees to a [Review]. With the zero Agreement, a call
// that needs one fails with the code "review-needed", and its result holds the list.
type Agreement struct {
	// Token is that of a Review which a person has seen. It agrees to no other list.
	Token string

	// Ask, unless nil, is called if Token does not stand for the list.
	Ask func(Review) bool
}

// check returns an error unless the review is agreed to. The error opens with undone,
// which says what has not happened.
func (a Agreement) check(review Review, undone string) error {
	if strings.EqualFold(strings.TrimSpace(a.Token), review.Token) {
		return nil
	}
	if a.Ask != nil && a.Ask(review) {
		return nil
	}
	if a.Token != "" {
		undone += ": the list is not the one that --agree stands for"
	}
	return fault.New(fault.Signing, "review-needed", "%s", undone).
		WithHint("remove what is not yours and run the same command again; to agree to this very list, add: --agree %s",
			review.Token)
}

// tokenOf returns the token for some items and releases, in any order.
func tokenOf(items []Item, releases []catalog.Result) string {
	items = slices.Clone(items)
	slices.SortFunc(items, func(a, b Item) int { return strings.Compare(a.Result.Path, b.Result.Path) })
	hash := sha256.New()
	for _, item := range items {
		fmt.Fprintf(hash, "%q %s\n", item.Result.Path, item.Result.Subject)
	}
	var lines []string
	for _, s := range subjectsOf(releases) {
		lines = append(lines, fmt.Sprintf("%s %s %q\n", s.Kind, s.SHA256, s.Name))
	}
	slices.Sort(lines)
	hash.Write([]byte(strings.Join(lines, "")))
	return fmt.Sprintf("%.16x", hash.Sum(nil))
}
