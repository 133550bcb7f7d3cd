package vault

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/keystore/internal/storedkey"
)

// KV is the backend "vault-kv", which keeps each key at a path of its own in a
// KV version 2 engine. It is also a [keystore.Attacher] and a [keystore.Importer].
type KV struct{ client client }

// NewKV returns the backend, without I/O.
func NewKV() *KV { return &KV{} }

// kvVersion is the part of a secret's metadata that keyturn reads.
type kvVersion struct {
	Version      int    `json:"version"`
	DeletionTime string `json:"deletion_time"` // empty unless it is deleted, or will be
}

// kvSecret is the data of KV's answer to a read.
type kvSecret struct {
	Data     jsontext.Value `json:"data"`
	Metadata kvVersion      `json:"metadata"`
}

// OnThrottle is as [Transit.OnThrottle].
func (b *KV) OnThrottle(f func()) { b.client.limiter.Notify(f) }

// Create makes a key in this process and imports it.
func (b *KV) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	return storedkey.Create(ctx, b, uri, name, alg)
}

// Import stores k in the folder that uri names, under name or else its id, and reads
// it back. A mount of KV version 1, or one that would delete the key by itself, is
// refused with the code "unsuitable-mount".
func (b *KV) Import(ctx context.Context, uri, name string, k *key.PrivateKey) (string, error) {
	r, err := parse(kvScheme, uri)
	if err != nil {
		return "", err
	}
	// A URI with a version names the key itself, and any other names its folder.
	if r.version == 0 {
		name = cmp.Or(name, k.Public().ID())
		if !isPath(name) || strings.Contains(name, "/") {
			return "", badURI(kvScheme, "the key's name is not one part of a path")
		}
		r.path = path.Join(r.path, name)
	}
	r.version = 0
	r, err = r.resolve()
	if err != nil {
		return "", err
	}
	if err := b.checkMount(ctx, r); err != nil {
		return "", err
	}
	if err := b.checkFree(ctx, r); err != nil {
		return "", err
	}
	ctx, cancel := withTimeLimit(ctx)
	defer cancel()
	stored, err := b.write(ctx, r, k)
	if err != nil {
		return "", err
	}
	if stored.DeletionTime != "" {
		return "", dueForDeletion(r, stored.DeletionTime)
	}
	r.version = stored.Version
	if _, err := b.awaitKey(ctx, r, k); err != nil {
		return "", notReadBack(r, err)
	}
	return r.String(), nil
}

// checkFree refuses a path that is taken. The write cannot be left to find that out:
// a version 1 engine would overwrite, and a token that may only create would be denied.
func (b *KV) checkFree(ctx context.Context, r ref) error {
	existing, err := b.client.do(ctx, &call{key: r, verb: "read", endpoint: "data"})
	defer clear(existing)
	switch {
	case reasonOf(err) == absent:
		return nil
	case reasonOf(err) == deleted:
		return failure("key-exists", "Vault has a deleted key at %s", r.name()).
			WithHint("choose another name, or after vault kv undelete adopt that key: %s", attachCommand(r))
	case err != nil:
		return err
	}
	var found struct {
		Data struct {
			Metadata kvVersion `json:"metadata"`
		} `json:"data"`
	}
	_ = json.Unmarshal(existing, &found)                      // whatever it is, the path is taken
	if when := found.Data.Metadata.DeletionTime; when != "" { // it is not to be adopted
		return failure("key-exists", "Vault has a key at %s, and will delete it at %.40q", r.name(), when).
			WithHint("choose another name or, if nothing uses that key, remove it: %s", deleteCommand(r))
	}
	return keyExists(r)
}

// write stores k at a path that is free, and returns the version that it got.
func (b *KV) write(ctx context.Context, r ref, k *key.PrivateKey) (kvVersion, error) {
	secret, err := storedkey.Marshal(k)
	if err != nil {
		return kvVersion{}, err
	}
	q := &call{
		key:      r,
		verb:     "store",
		endpoint: "data",
		// With check-and-set at 0, the write creates and never replaces.
		body:     fmt.Appendf(nil, `{"options":{"cas":0},"data":%s}`, secret),
		holdsKey: true,
	}
	body, err := b.client.do(ctx, q)
	if err != nil {
		return b.recoverWrite(ctx, q, k, err)
	}
	if len(body) == 0 { // only version 1 answers so, and it has taken the key
		_, _ = b.client.do(ctx, &call{key: r, verb: "delete", endpoint: "data", method: http.MethodDelete})
		refused := version1Mount(r)
		return kvVersion{}, refused.WithHint("see that no copy of the key is left at %s/data/%s; then %s",
			r.mount, r.path, refused.Hint)
	}
	var written struct {
		Data kvVersion `json:"data"`
	}
	err = json.Unmarshal(body, &written)
	if err != nil || written.Data.Version < 1 {
		return kvVersion{}, notKV2(q).
			WithHint("delete any copy of the key at %s/data/%s, and use a version 2 engine", r.mount, r.path)
	}
	return written.Data, nil
}

// recoverWrite handles a write that failed. If it was retried, what stood in its way
// may be an earlier try whose answer was lost, and then the key is stored after all.
func (b *KV) recoverWrite(ctx context.Context, q *call, k *key.PrivateKey, writeErr error) (kvVersion, error) {
	if q.mayHaveWorked {
		ctx, cancel := context.WithTimeout(ctx, lagAllowance)
		defer cancel()
		if stored, err := b.awaitKey(ctx, q.key, k); err == nil {
			return stored, nil
		}
	}
	if reasonOf(writeErr) == conflict {
		return kvVersion{}, keyExists(q.key)
	}
	return kvVersion{}, writeErr
}

// awaitKey waits until a read of r gives k, and returns its version.
func (b *KV) awaitKey(ctx context.Context, r ref, k *key.PrivateKey) (kvVersion, error) {
	var last kvVersion
	err := await(ctx, r, "the new key", func() (bool, error) {
		found, version, err := b.read(ctx, r, time.Time{})
		if err != nil {
			return false, err
		}
		if !found.Public().Equal(k.Public()) {
			return false, failure("wrong-key", "Vault has another key at %s than the one that was stored", r.name()).
				WithHint("find out who else writes there")
		}
		last = version
		return true, nil
	})
	return last, err
}

func notKV2(q *call) *fault.Error {
	return q.fail("backend-failed", "%s did not answer as a KV version 2 engine does", q.key.mount)
}

// read returns r's version, or the latest if it gives none. Until lagUntil, it waits
// for a node that lacks the key.
func (b *KV) read(ctx context.Context, r ref, lagUntil time.Time) (*key.PrivateKey, kvVersion, error) {
	q := &call{key: r, verb: "read", endpoint: "data", lagUntil: lagUntil}
	if r.version != 0 {
		q.suffix = "?version=" + strconv.Itoa(r.version)
	}
	stored, err := fetch[kvSecret](ctx, &b.client, q)
	if err != nil {
		return nil, kvVersion{}, err
	}
	version := stored.Metadata.Version
	if version < 1 {
		return nil, kvVersion{}, notKV2(q).WithHint("use a version 2 engine")
	}
	if r.version != 0 && version != r.version {
		return nil, kvVersion{}, q.fail("wrong-key", "Vault was asked for version %d and gave %d", r.version, version).
			WithHint("check %s, and any proxy in front of the server", r.family.addrVariable())
	}
	k, err := storedkey.Parse(stored.Data, r.name())
	if err != nil {
		return nil, kvVersion{}, err
	}
	return k, stored.Metadata, nil
}

// Attach pins the version that uri gives, or else the latest. It reads the
// private key to learn the public one.
func (b *KV) Attach(ctx context.Context, uri string) (string, *key.PublicKey, error) {
	r, err := resolveKey(kvScheme, uri)
	if err != nil {
		return "", nil, err
	}
	k, stored, err := b.read(ctx, r, time.Time{})
	if err != nil {
		return "", nil, b.explainFailedRead(ctx, r, err)
	}
	r.version = stored.Version
	return r.String(), k.Public(), nil
}

// Open reads the key into memory. Signing makes no further call.
func (b *KV) Open(ctx context.Context, e keystore.Entry) (key.Signer, error) {
	r, err := resolveLocation(kvScheme, e.Location)
	if err != nil {
		return nil, err
	}
	k, _, err := b.read(ctx, r, e.CreatedAt.Add(lagAllowance))
	if err != nil {
		return nil, err
	}
	return k, nil
}

// Custody is conforming, and in memory.
func (*KV) Custody(string) keystore.Custody {
	return keystore.Custody{Conforming: true, InMemory: true}
}

// Place returns the key's folder.
func (*KV) Place(location string) string { return placeOf(kvScheme, location) }
