package vault

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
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
	Version int `json:"version"`
}

// kvSecret is the data of KV's answer to a read.
type kvSecret struct {
	Data     jsontext.Value `json:"data"`
	Metadata kvVersion      `json:"metadata"`
}

// Create makes a key in this process and imports it.
func (b *KV) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	return storedkey.Create(ctx, b, uri, name, alg)
}

// Import stores k in the folder that uri names, under name or else its id.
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
	if err := b.checkFree(ctx, r); err != nil {
		return "", err
	}
	r.version, err = b.write(ctx, r, k)
	if err != nil {
		return "", err
	}
	return r.String(), nil
}

// checkFree refuses a path that is taken. The write cannot be left to find that out:
// a version 1 engine would overwrite, and a token that may only create would be denied.
func (b *KV) checkFree(ctx context.Context, r ref) error {
	existing, err := b.client.do(ctx, &call{key: r, verb: "read", endpoint: "data"})
	clear(existing)
	switch {
	case reasonOf(err) == absent:
		return nil
	case reasonOf(err) == deleted:
		return failure("key-exists", "Vault has a deleted key at %s", r.name()).
			WithHint("choose another name, or after vault kv undelete adopt that key: keyturn keys attach %s",
				text.ShellWord(r.String()))
	case err != nil:
		return err
	}
	return keyExists(r)
}

// write stores k at a path that is free, and returns the version that it got.
func (b *KV) write(ctx context.Context, r ref, k *key.PrivateKey) (version int, err error) {
	secret, err := storedkey.Marshal(k)
	if err != nil {
		return 0, err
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
	var written struct {
		Data kvVersion `json:"data"`
	}
	err = json.Unmarshal(body, &written)
	if err != nil || written.Data.Version < 1 {
		return 0, notKV2(q).
			WithHint("delete any copy of the key at %s/data/%s, and use a version 2 engine", r.mount, r.path)
	}
	return written.Data.Version, nil
}

// recoverWrite handles a write that failed. If it was retried, what stood in its way
// may be an earlier try whose answer was lost, and then the key is stored after all.
func (b *KV) recoverWrite(ctx context.Context, q *call, k *key.PrivateKey, writeErr error) (version int, err error) {
	timedOut := fault.From(writeErr, fault.Signing, "").Code == "backend-timeout"
	if q.tries > 1 && !timedOut {
		stored, version, err := b.read(ctx, q.key)
		if err == nil && stored.Public().Equal(k.Public()) {
			return version, nil
		}
	}
	if reasonOf(writeErr) == conflict {
		return 0, keyExists(q.key)
	}
	return 0, writeErr
}

func notKV2(q *call) *fault.Error {
	return q.fail("backend-failed", "%s did not answer as a KV version 2 engine does", q.key.mount)
}

// read returns r's version, or the latest if it gives none.
func (b *KV) read(ctx context.Context, r ref) (k *key.PrivateKey, version int, err error) {
	q := &call{key: r, verb: "read", endpoint: "data"}
	if r.version != 0 {
		q.suffix = "?version=" + strconv.Itoa(r.version)
	}
	stored, err := fetch[kvSecret](ctx, &b.client, q)
	if err != nil {
		return nil, 0, err
	}
	version = stored.Metadata.Version
	if version < 1 {
		return nil, 0, notKV2(q).WithHint("use a version 2 engine")
	}
	if r.version != 0 && version != r.version {
		return nil, 0, q.fail("wrong-key", "Vault was asked for version %d and gave %d", r.version, version).
			WithHint("check VAULT_ADDR, and any proxy in front of the server")
	}
	k, err = storedkey.Parse(stored.Data, r.name())
	if err != nil {
		return nil, 0, err
	}
	return k, version, nil
}

// Attach pins the version that uri gives, or else the latest. It reads the
// private key to learn the public one.
func (b *KV) Attach(ctx context.Context, uri string) (string, *key.PublicKey, error) {
	r, err := resolveKey(kvScheme, uri)
	if err != nil {
		return "", nil, err
	}
	k, version, err := b.read(ctx, r)
	if err != nil {
		return "", nil, err
	}
	r.version = version
	return r.String(), k.Public(), nil
}

// Open reads the key into memory. Signing makes no further call.
func (b *KV) Open(ctx context.Context, e keystore.Entry) (key.Signer, error) {
	r, err := resolveLocation(kvScheme, e.Location)
	if err != nil {
		return nil, err
	}
	k, _, err := b.read(ctx, r)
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
