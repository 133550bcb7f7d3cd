package trustcmd

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

const defaultList = "revocations.json"

// ReadTrustStore reads a trust store, and applies no revocation list.
func ReadTrustStore(path string) (*trust.Store, error) {
	store, err := core.ParseFile(path, trust.MaxStoreSize, trust.ParseStore)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "bad-trust-store").WithKind(fault.Usage)
	}
	return store, nil
}

// LoadTrust returns a trust store with every revocation applied, and whether a
// list was at hand for all that the verifier could accept.
func (a *Group) LoadTrust(f StoreFlags, at time.Time) (store *trust.Store, haveList bool, err error) {
	store, list, err := a.loadStore(f, at)
	if err != nil {
		return nil, false, err
	}
	if list == nil {
		return store, false, nil
	}
	if !list.Complete {
		scope := describeScope(list.Tenant, list.Environment)
		a.Warn(f.listWarning("revocations-partial",
			"the revocation list covers only %s, and the trust store reaches further", scope).
			WithHint("say what you verify for, with --tenant and --environment"))
	}
	return store, list.Complete, nil
}

// loadStore reads a trust store, applies its revocations, and warns of whatever
// restricts less than it seems to.
func (a *Group) loadStore(f StoreFlags, at time.Time) (*trust.Store, *artifact.RevocationSummary, error) {
	store, err := ReadTrustStore(f.Path)
	if err != nil {
		return nil, nil, err
	}
	a.showStoreWarnings(f.Path, store)
	if f.MayShareFolder && f.Revocations == "" && !hasListSigner(store) {
		a.warnListUnused(f)
		return store, nil, nil
	}
	store, list, err := f.applyList(store, at)
	if err != nil {
		return nil, nil, err
	}
	if list == nil {
		a.warnListAbsent(f, store)
	}
	return store, list, nil
}

// applyList returns store with every revocation, and the list if there is one. The
// list is checked at the later of at and the present.
func (f *StoreFlags) applyList(store *trust.Store, at time.Time) (*trust.Store, *artifact.RevocationSummary, error) {
	data, err := f.ReadList(f.Revocations != "")
	if err != nil {
		return nil, nil, err
	}
	opts, err := f.revocationOptions(store)
	if err != nil {
		return nil, nil, err
	}
	if at.After(opts.Now) {
		opts.Now = at
	}
	store, list, err := artifact.ApplyRevocations(store, data, opts)
	if err != nil {
		return nil, nil, f.InList(err)
	}
	return store, list, nil
}

// listPath returns the list that is named, or else the one beside the store or,
// if that is a symbolic link, beside its target. A store from a pipe has none beside it.
func (f *StoreFlags) listPath() string {
	if f.Revocations != "" || core.IsPipedInput(f.Path) {
		return f.Revocations
	}
	beside := listBeside(f.Path)
	if exists(beside) {
		return beside
	}
	info, err := os.Lstat(f.Path)
	if err != nil || info.Mode()&fs.ModeSymlink == 0 {
		return beside
	}
	target, err := filepath.EvalSymlinks(f.Path)
	if err != nil {
		return beside
	}
	return listBeside(target)
}

func listBeside(store string) string {
	dir, _ := filepath.Split(store) // not cleaned, so that "link/.." keeps its meaning
	return dir + defaultList
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// isAbsent is not the opposite of exists: it is false if the answer cannot be had.
func isAbsent(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// ReadList reads the revocation list. It returns nil only if the list is not required
// and nothing has its name.
func (f *StoreFlags) ReadList(required bool) ([]byte, error) {
	path := f.listPath()
	if !required && (path == "" || isAbsent(path)) {
		return nil, nil
	}
	data, err := core.ReadInput(path, artifact.MaxRevocationsSize)
	if err != nil {
		return nil, fault.From(err, fault.Usage, "unreadable").WithKind(fault.Usage)
	}
	return append([]byte{}, data...), nil // an empty file must not pass for no file
}

// revocationOptions needs a home only if there can be something to remember.
func (f *StoreFlags) revocationOptions(store *trust.Store) (artifact.RevocationOptions, error) {
	opts := artifact.RevocationOptions{Now: time.Now(), Tenant: f.Tenant, Environment: f.Environment}
	if !hasListSigner(store) {
		return opts, nil
	}
	dir, err := app.RevocationMemoryDir()
	if err != nil {
		return opts, err
	}
	opts.MemoryDir = dir
	return opts, nil
}

func hasListSigner(store *trust.Store) bool {
	return slices.ContainsFunc(store.Anchors(), trust.Anchor.SignsRevocations)
}

// InList names the list in an error that names no other file.
func (f *StoreFlags) InList(err error) error {
	e := fault.From(err, fault.Verification, "bad-revocations")
	return withStorePath(e.At(cmp.Or(e.Path, f.listPath()), e.Line), f.Path)
}

// withStorePath completes a hint that ends in "--trust FILE", so that it can be pasted.
func withStorePath(err error, path string) error {
	e, ok := errors.AsType[*fault.Error](err)
	if !ok || core.IsPipedInput(path) {
		return err
	}
	command, found := strings.CutSuffix(e.Hint, "--trust FILE")
	if !found {
		return err
	}
	return e.WithHint("%s--trust %s", command, text.ShellPath(path))
}
