// Package batch works through many of a catalog's targets at once, and picks out
// those that a key matters to.
package batch

import (
	"runtime"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/trust"
)

// writers is how many targets are signed at once. They mostly wait, for the disk
// or for a remote key, so there are more of them than cores.
const writers = 16

// An Item is a target and the latest result for it.
type Item struct {
	Catalog *catalog.Catalog
	Target  catalog.Target
	Result  catalog.Result
}

// Progress is told of n jobs, and returns what to call after each.
type Progress func(verb string, n int) (tick func())

// Read gives each item the result of a job that only reads, on all cores.
func Read(items []Item, tick func(), job func(Item) catalog.Result) {
	run(runtime.GOMAXPROCS(0), items, tick, job)
}

// NotAttempted is the code of the items that [Write] gave up on.
const NotAttempted = "not-attempted"

// Write gives each item the result of a job that signs or writes. Once a backend
// has failed, it starts no more: each would wait as long, to fail alike.
func Write(items []Item, tick func(), job func(Item) catalog.Result) {
	var down atomic.Bool
	run(max(writers, runtime.GOMAXPROCS(0)), items, tick, func(it Item) catalog.Result {
		if down.Load() {
			e := fault.New(fault.Signing, NotAttempted, "not attempted, since the key's backend had failed").At(it.Target.Path, 0)
			return catalog.Result{Kind: it.Target.Kind, Path: it.Target.Path, Errors: []*fault.Error{e}}
		}
		r := job(it)
		if slices.ContainsFunc(r.Errors, func(e *fault.Error) bool { return strings.HasPrefix(e.Code, "backend-") }) {
			down.Store(true)
		}
		return r
	})
}

func run(workers int, items []Item, tick func(), job func(Item) catalog.Result) {
	parallel.EachOn(workers, len(items), func(i int) {
		items[i].Result = job(items[i])
		tick()
	})
}

// Of returns an item for each target.
func Of(c *catalog.Catalog, targets []catalog.Target) []Item {
	items := make([]Item, len(targets))
	for i, t := range targets {
		items[i] = Item{Catalog: c, Target: t}
	}
	return items
}

// Inspect weighs the signatures of each item.
func Inspect(items []Item, progress Progress) {
	Read(items, progress("checking", len(items)), func(it Item) catalog.Result { return it.Catalog.Inspect(it.Target) })
}

// Survey opens the catalog at root, whose keys may just have changed, and
// inspects every atom and signed file under it.
func Survey(root string, progress Progress) (*catalog.Catalog, []Item, error) {
	c, err := catalog.Open(root, catalog.Options{})
	if err != nil {
		return nil, nil, err
	}
	targets, _, err := c.Targets(root)
	if err != nil {
		return nil, nil, err
	}
	items := Of(c, targets)
	Inspect(items, progress)
	return c, items, nil
}

// Stranded returns the items that k signed as they are now, and that are short
// of a signature in k's role without it.
func Stranded(items []Item, k trust.Key) []Item {
	return Filter(items, func(it Item) bool { return it.Result.SignedBy(k.ID) && Needs(it.Result.MissingWithout(k.ID), k.Role) })
}

// Altered returns the items that have a table in k's name which is not k's
// signature of what they hold now.
func Altered(items []Item, k trust.Key) []Item {
	return Filter(items, func(it Item) bool {
		return slices.ContainsFunc(it.Result.Signatures, func(s catalog.Signature) bool { return s.KeyID == k.ID && !s.Intact })
	})
}

// Needs reports whether a role is among those missing.
func Needs(missing []trust.Need, role trust.Role) bool {
	return slices.ContainsFunc(missing, func(n trust.Need) bool { return n.Role == role })
}

// Filter returns the items that keep accepts.
func Filter(items []Item, keep func(Item) bool) []Item {
	var kept []Item
	for _, it := range items {
		if keep(it) {
			kept = append(kept, it)
		}
	}
	return kept
}
