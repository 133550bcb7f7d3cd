package maintain

import (
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/trust"
)

// An Item is an atom or a plain file, and the latest result for it.
type Item struct {
	Target catalog.Target
	Result catalog.Result
}

// dependsOn reports whether k signed the item as it is now, and the item is short of a
// signature in k's role without it. A withdrawn file depends on nothing.
func (it Item) dependsOn(k trust.Key) bool {
	return it.Result.SignedBy(k.ID) && !it.Result.Withdrawn() && needsRole(it.Result.MissingWithout(k.ID), k.Role)
}

// withoutSealed returns the items that no seal keeps valid: neither one in the history, nor one
// of those that are being recorded.
func withoutSealed(items []Item, beingSealed []trust.Subject) []Item {
	isBeingSealed := setOf(beingSealed)
	return filter(items, func(it Item) bool { return it.Result.Sealed == 0 && !isBeingSealed(it.Result.SealSubject()) })
}

// hasSignature reports whether any of the item's signatures passes the test.
func (it Item) hasSignature(test func(catalog.Signature) bool) bool {
	return slices.ContainsFunc(it.Result.Signatures, test)
}

func needsRole(needs []trust.Need, role trust.Role) bool {
	return slices.ContainsFunc(needs, func(n trust.Need) bool { return n.Role == role })
}

// filter returns the items that keep accepts.
func filter(items []Item, keep func(Item) bool) []Item {
	var kept []Item
	for _, item := range items {
		if keep(item) {
			kept = append(kept, item)
		}
	}
	return kept
}

// someNames lists the paths of the first few items.
func someNames(items []Item) string {
	names := make([]string, len(items))
	for i, item := range items {
		names[i] = item.Target.Path
	}
	return text.FirstFew(names)
}

// content is what lies under a catalog.
type content struct {
	catalog *catalog.Catalog
	items   []Item           // atoms and signed files, inspected
	others  []catalog.Target // files without a signature file
}

// countUnlisted counts the files that match no checksum list among signed.
func countUnlisted(c *catalog.Catalog, signed, files []catalog.Target) int {
	return len(slices.DeleteFunc(c.FindListings(signed, files), catalog.Listing.Matches))
}

// countUnsigned counts the files that have no signature file, and match no valid checksum list.
func (c content) countUnsigned() int {
	var valid []catalog.Target
	for _, item := range c.items {
		if item.Result.Valid {
			valid = append(valid, item.Target)
		}
	}
	return countUnlisted(c.catalog, valid, c.others)
}

// survey opens the catalog, whose keys may just have changed, and inspects all under it.
func (h *Holder) survey() (content, error) {
	c, err := catalog.Open(h.Root, catalog.Options{})
	if err != nil {
		return content{}, err
	}
	targets, unsigned, err := c.Targets(h.Root)
	if err != nil {
		return content{}, err
	}
	return content{catalog: c, items: h.inspect(c, targets), others: unsigned}, nil
}

// inspect checks the signatures of each target, on all cores.
func (h *Holder) inspect(c *catalog.Catalog, targets []catalog.Target) []Item {
	items := make([]Item, len(targets))
	tick := h.progress("checking", len(targets))
	parallel.Each(len(targets), func(i int) {
		items[i] = Item{Target: targets[i], Result: c.Inspect(targets[i])}
		tick()
	})
	return items
}

// warnOfUnexamined names the items whose signatures could not be read, since a list
// of what depends on a key says nothing of them.
func (h *Holder) warnOfUnexamined(items []Item) {
	unexamined := filter(items, func(it Item) bool {
		return len(it.Result.Signatures) == 0 && len(it.Result.Missing) == 0 && len(it.Result.Errors) > 0
	})
	if len(unexamined) > 0 {
		h.warn(fault.New(fault.Verification, "not-examined", "could not be examined: %s", someNames(unexamined)).
			WithHint("to see why, run: keyturn verify"))
	}
}
