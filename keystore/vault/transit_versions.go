package vault

import (
	"context"
	"fmt"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

// NextVersion returns the latest version, after rotating the key if that is e's.
func (t *Transit) NextVersion(ctx context.Context, e keystore.Entry) (string, *key.PublicKey, error) {
	r, k, err := t.readRecorded(ctx, e)
	if err != nil {
		return "", nil, err
	}
	if k.Latest <= r.version {
		k, err = t.rotate(ctx, r)
		if err != nil {
			return "", nil, err
		}
	}
	r.version = max(k.Latest, r.version+1)
	return k.locate(r)
}

// rotate adds a version to a key, and returns the key as it then is.
func (t *Transit) rotate(ctx context.Context, r ref) (*transitKey, error) {
	q := &call{
		key:      r,
		verb:     "rotate",
		endpoint: "keys",
		suffix:   "/rotate",
		body:     []byte("{}"),
		noRetry:  true, // each try would add a version
	}
	if _, err := t.client.do(ctx, q); err != nil {
		return nil, err
	}
	return t.read(ctx, r)
}

// Retire raises min_encryption_version past e's version, which stops the earlier
// ones too. A setting that is already higher is left alone.
func (t *Transit) Retire(ctx context.Context, e keystore.Entry) error {
	r, k, err := t.readRecorded(ctx, e)
	if err != nil {
		return err
	}
	if k.MinEncryption > r.version {
		return nil
	}
	if k.Latest <= r.version {
		return failure("backend-failed", "cannot retire version %d of %s: there is no later one", r.version, r.name()).
			WithHint("rotate the key first")
	}
	_, err = t.client.do(ctx, &call{
		key:      r,
		verb:     "retire a version of",
		endpoint: "keys",
		suffix:   "/config",
		body:     fmt.Appendf(nil, `{"min_encryption_version":%d}`, r.version+1),
		noRetry:  true, // after a pause, it could undo what another has raised since
	})
	return err
}

// readRecorded reads e's key, and makes sure that it is not another of that name.
func (t *Transit) readRecorded(ctx context.Context, e keystore.Entry) (ref, *transitKey, error) {
	r, err := resolveLocation(transitScheme, e.Location)
	if err != nil {
		return ref{}, nil, err
	}
	k, err := t.read(ctx, r)
	if err != nil {
		return ref{}, nil, err
	}
	_, public, err := k.locate(r)
	if err != nil {
		return ref{}, nil, err
	}
	if !public.Equal(e.Public) {
		return ref{}, nil, failure("wrong-key", "version %d of %s at %s is %s, and %s is recorded",
			r.version, r.name(), r.addr, public.ID(), e.Public.ID()).
			WithHint("check VAULT_ADDR; the key may have been deleted and made again")
	}
	return r, k, nil
}
