package trustcmd

import (
	"cmp"
	"context"
	"path/filepath"
	"slices"
	"time"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

// lockTargets locks the folders of files that are about to be replaced, and
// returns the files' paths without symbolic links.
func lockTargets(ctx context.Context, paths ...string) (targets []string, unlock func(), err error) {
	var dirs []string
	for _, path := range paths {
		target, err := editTarget(path)
		if err != nil {
			return nil, nil, err
		}
		targets = append(targets, target)
		dirs = append(dirs, filepath.Dir(target))
	}
	var held []func()
	unlock = func() {
		for _, release := range held {
			release()
		}
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	slices.Sort(dirs) // one order for all, so that no two wait for each other
	for _, dir := range slices.Compact(dirs) {
		release, err := fsx.LockDir(ctx, dir)
		if err != nil {
			unlock()
			return nil, nil, err
		}
		held = append(held, release)
	}
	return targets, unlock, nil
}

// editTarget returns the absolute path, without symbolic links, of a file that need not exist yet.
func editTarget(path string) (string, error) {
	if path == "" || core.IsPipedInput(path) {
		return "", core.Usage("this command changes a file, so it needs the file's path: a pipe is not read here").
			At(path, 0)
	}
	abs, err := fsx.Abs(path)
	if err != nil {
		return "", err
	}
	if target, err := filepath.EvalSymlinks(abs); err == nil {
		return target, nil
	}
	dir, err := filepath.EvalSymlinks(filepath.Dir(abs))
	if err != nil {
		return "", fault.From(err, fault.Usage, "usage").At(path, 0).WithHint("make its folder first")
	}
	return filepath.Join(dir, filepath.Base(abs)), nil
}

// editStore reads a trust store, changes it and writes it, under a lock. If change
// returns the same store, nothing is written.
func editStore(
	ctx context.Context, path string,
	read func(path string) (*trust.Store, error),
	change func(*trust.Store) (*trust.Store, error),
) error {
	targets, unlock, err := lockTargets(ctx, path)
	if err != nil {
		return err
	}
	defer unlock()
	store, err := read(path)
	if err != nil {
		return err
	}
	next, err := change(store)
	if err != nil {
		return withStorePath(err, path)
	}
	if next == store {
		return nil
	}
	return writeStore(targets[0], next)
}

// readStoreOrNone returns the nil store, which is empty, if there is no file.
func readStoreOrNone(path string) (*trust.Store, error) {
	if isAbsent(path) {
		return nil, nil
	}
	return ReadTrustStore(path)
}

func writeStore(path string, store *trust.Store) error {
	data, err := store.Marshal()
	if err != nil {
		return err
	}
	return fsx.WriteFile(path, data, 0o644)
}

// findAnchor finds a key by its kid or, if only one fits, by its name, id or
// thumbprint, or by the name that it has in the user's keystore.
func (a *Group) findAnchor(store *trust.Store, ref string) (trust.Anchor, error) {
	if anchor, status := store.Standing(ref, core.Now()); status != trust.UnknownKey {
		return anchor, nil
	}
	held, _ := a.LocalKey(nil, ref) // most trusted keys are someone else's
	var found []trust.Anchor
	for _, k := range store.Anchors() {
		fits := k.Name == ref || k.Public.ID() == ref || k.Public.Equal(held.Public) ||
			slices.Contains(k.Thumbprints(), ref)
		if fits && ref != "" {
			found = append(found, k)
		}
	}
	if len(found) == 0 {
		return trust.Anchor{}, fault.New(fault.Usage, string(trust.UnknownKey), "the trust store has no key %q", ref).
			WithHint("its keys are shown by: keyturn trust list --trust FILE")
	}
	if len(found) > 1 {
		return trust.Anchor{}, fault.New(fault.Usage, "ambiguous-key",
			"%q fits both %s and %s", ref, anchorID(found[0]), anchorID(found[1])).
			WithHint("give the kid")
	}
	return found[0], nil
}

// anchorID names a key that may have no kid.
func anchorID(k trust.Anchor) string { return cmp.Or(k.ID, k.Public.ID()) }
