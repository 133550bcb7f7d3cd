package keycmd

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	"github.com/keyturn/keyturn/catalog/maintain"
	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

// successorSource makes a rotation's new key in the keystore: in the backend given, else
// where the old key is, else in the default backend.
func (a *Group) successorSource(backend string) maintain.KeySource {
	return func(ctx context.Context, request maintain.KeyRequest) (maintain.NewKey, error) {
		old, err := a.Store.Find(request.Replaces.Fingerprint)
		if err != nil && !errors.Is(err, keystore.ErrNotFound) {
			return maintain.NewKey{}, err
		}
		name := successorName(old, request)
		if earlier, err := a.Store.Find(name); err == nil && !request.MayCreate {
			return a.asNewKey(earlier), nil
		}
		uri := cmp.Or(backend, old.Backend, a.Settings.DefaultBackend, "file")
		if request.DemandsCustody && strings.EqualFold(strings.TrimSuffix(uri, ":"), "file") {
			return maintain.NewKey{}, fileIsNoCustody()
		}
		if !request.MayCreate {
			return maintain.NewKey{}, nil
		}

		entry, err := a.makeSuccessor(ctx, old, name, request.Algorithm, backend)
		if err != nil {
			return maintain.NewKey{}, err
		}
		return a.asNewKey(entry), nil
	}
}

func fileIsNoCustody() error {
	return fault.New(fault.Signing, "custody-refused",
		"the catalog demands conforming custody, and the new key would be kept in a file").
		WithHint("choose its backend with --backend URI")
}

func (a *Group) makeSuccessor(
	ctx context.Context, old keystore.Entry, name string, algorithm key.Algorithm, backend string,
) (keystore.Entry, error) {
	if backend == "" && old.Public != nil {
		return a.Store.Successor(ctx, old, name, algorithm)
	}
	uri, err := a.BackendURI(backend)
	if err != nil {
		return keystore.Entry{}, err
	}
	return a.Store.Ensure(ctx, name, algorithm, uri)
}

// successorName follows from the catalog and the old key, so that a second run finds the
// new key instead of making another. Old is the zero Entry if the user does not hold it.
func successorName(old keystore.Entry, request maintain.KeyRequest) string {
	name := old.Name
	if old.Public == nil || name == old.Public.ID() {
		name = string(request.Replaces.Role)
	}
	tag := sha256.Sum256(fmt.Append(nil, request.Pin, request.Replaces.Fingerprint))
	return fmt.Sprintf("%s.%x", app.NameWithoutTag(name), tag[:4])
}

// asNewKey offers one of the user's keys to a catalog.
func (a *Group) asNewKey(entry keystore.Entry) maintain.NewKey {
	return maintain.NewKey{
		Signer:    a.LockedSigners(entry)[0],
		Backend:   entry.Backend,
		CreatedAt: entry.CreatedAt,
		ID:        entry.LedgerKeyID,
	}
}

// hintAtAnotherBackend adds, to the failure of a backend that may be gone for good, the
// flags that get a rotation past it.
func hintAtAnotherBackend(err error, f rotateFlags) error {
	failure, ok := errors.AsType[*fault.Error](err)
	if !ok || !strings.HasPrefix(failure.Code, "backend-") && failure.Code != "missing-key" {
		return err
	}
	var flags []string
	if len(f.keys) == 0 {
		flags = append(flags, "--key OTHER, to approve with another of your keys")
	}
	if f.backend == "" && f.out == "" {
		flags = append(flags, "--backend URI, to keep the new key elsewhere")
	}
	if len(flags) == 0 {
		return err
	}
	hint := "if the old key's backend is gone for good, add " + strings.Join(flags, ", and ")
	if failure.Hint == "" {
		return failure.WithHint("%s", hint)
	}
	return failure.WithHint("%s; %s", failure.Hint, hint)
}
