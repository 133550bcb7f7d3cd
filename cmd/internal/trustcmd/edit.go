package trustcmd

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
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
		targets, dirs = append(targets, target), append(dirs, filepath.Dir(target))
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

func editTarget(path string) (string, error) {
	if path == "" || app.IsPipedInput(path) {
		return "", app.Usage("this command changes a file, so it needs the file's path: a pipe is not read here").At(path, 0)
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

// editStore changes a trust store under a lock. With create, one that does not
// exist starts empty. If change returns the same store, nothing is written.
func editStore(ctx context.Context, path string, create bool, change func(*trust.Store) (*trust.Store, error)) error {
	targets, unlock, err := lockTargets(ctx, path)
	if err != nil {
		return err
	}
	defer unlock()
	var store *trust.Store
	if _, err := os.Lstat(path); !create || !errors.Is(err, fs.ErrNotExist) {
		if store, err = ReadTrustStore(path); err != nil {
			return err
		}
	}
	next, err := change(store)
	if err != nil || next == store {
		return withStorePath(err, path)
	}
	return writeStore(targets[0], next)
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
	if anchor, status := store.Standing(ref, app.Now()); status != trust.UnknownKey {
		return anchor, nil
	}
	held, _ := a.LocalKey(nil, ref) // most trusted keys are someone else's
	found := slices.DeleteFunc(store.Anchors(), func(k trust.Anchor) bool {
		return ref == "" || k.Name != ref && k.Public.ID() != ref && !k.Public.Equal(held.Public) && !slices.Contains(k.Thumbprints(), ref)
	})
	if len(found) == 0 {
		return trust.Anchor{}, fault.New(fault.Usage, string(trust.UnknownKey), "the trust store has no key %q", ref).
			WithHint("its keys are shown by: keyturn trust list --trust FILE")
	}
	if len(found) > 1 {
		return trust.Anchor{}, fault.New(fault.Usage, "ambiguous-key", "%q fits both %s and %s", ref, anchorID(found[0]), anchorID(found[1])).
			WithHint("give the kid")
	}
	return found[0], nil
}

// anchorID names a key that may have no kid.
func anchorID(k trust.Anchor) string { return cmp.Or(k.ID, k.Public.ID()) }

func signsRevocations(k trust.Anchor) bool {
	return slices.Contains(k.Purposes, trust.SignsRevocations)
}

// parseMoment reads a flag's "now", duration from now, or time, which may be past.
// The result is zero for no value.
func parseMoment(flag, value string) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	if d, ok := app.ParseDuration(value); ok || strings.EqualFold(strings.TrimSpace(value), "now") {
		return app.Now().Add(d), nil
	}
	t, err := text.ParseTime(value)
	if err != nil {
		return t, app.Usage("--%s: %v", flag, err).WithHint("give now, a length of time such as 30d, or a time such as 2026-05-24T13:30:00Z")
	}
	if t.IsZero() {
		return t, app.Usage("--%s: %s is too early", flag, value)
	}
	return t, nil
}
