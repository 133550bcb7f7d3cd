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

type kvVersion struct {
	Version int `json:"version"`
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
	if r.version == 0 {
		if name = cmp.Or(name, k.Public().ID()); !isPath(name) || strings.Contains(name, "/") {
			return "", badURI(kvScheme, "the key's name is not one part of a path")
		}
		r.path = path.Join(r.path, name)
	}
	r.version = 0
	if r, err = r.resolve(); err != nil {
		return "", err
	}
	// A version 1 engine would ignore cas, and a token that may only create is
	// denied a path that is taken; so look first.
	taken, err := b.client.do(ctx, &call{key: r, verb: "read", endpoint: "data"})
	clear(taken)
	switch {
	case err == nil:
		return "", keyExists(r)
	case reasonOf(err) == deleted:
		return "", failure("key-exists", "Vault has a deleted key at %s", r.name()).
			WithHint("choose another name, or after vault kv undelete adopt that key: keyturn keys attach %s", text.ShellWord(r.String()))
	case reasonOf(err) != absent:
		return "", err
	}
	if r.version, err = b.write(ctx, r, k); err != nil {
		return "", err
	}
	return r.String(), nil
}

func (b *KV) write(ctx context.Context, r ref, k *key.PrivateKey) (version int, err error) {
	secret, err := storedkey.Marshal(k)
	if err != nil {
		return 0, err
	}
	// With cas 0, the write creates and never replaces.
	q := &call{key: r, verb: "store", endpoint: "data", secret: true, body: fmt.Appendf(nil, `{"options":{"cas":0},"data":%s}`, secret)}
	body, err := b.client.do(ctx, q)
	if err != nil && q.tries > 1 && fault.From(err, fault.Signing, "").Code != "backend-timeout" {
		// What stands in the way may be an earlier try whose answer was lost.
		if stored, version, err := b.read(ctx, r); err == nil && stored.Public().Equal(k.Public()) {
			return version, nil
		}
	}
	if reasonOf(err) == conflict {
		return 0, keyExists(r)
	} else if err != nil {
		return 0, err
	}
	var written struct {
		Data kvVersion `json:"data"`
	}
	if json.Unmarshal(body, &written) != nil || written.Data.Version < 1 {
		return 0, q.fail("backend-failed", "%s did not answer as a KV version 2 engine does", r.mount).
			WithHint("delete any copy of the key at %s/data/%s, and use a version 2 engine", r.mount, r.path)
	}
	return written.Data.Version, nil
}

// read returns r's version, or the latest if it gives none.
func (b *KV) read(ctx context.Context, r ref) (k *key.PrivateKey, version int, err error) {
	q := &call{key: r, verb: "read", endpoint: "data"}
	if r.version != 0 {
		q.suffix = "?version=" + strconv.Itoa(r.version)
	}
	stored, err := fetch[struct {
		Data     jsontext.Value `json:"data"`
		Metadata kvVersion      `json:"metadata"`
	}](ctx, &b.client, q)
	if err != nil {
		return nil, 0, err
	}
	switch version := stored.Metadata.Version; {
	case version < 1:
		return nil, 0, q.fail("backend-failed", "%s did not answer as a KV version 2 engine does", r.mount).WithHint("use a version 2 engine")
	case r.version != 0 && version != r.version:
		return nil, 0, q.fail("wrong-key", "Vault was asked for version %d and gave %d", r.version, version).
			WithHint("check VAULT_ADDR, and any proxy in front of the server")
	}
	k, err = storedkey.Parse(stored.Data, r.name())
	return k, stored.Metadata.Version, err
}

// Attach pins the version that uri gives, or else the latest. It reads the
// private key to learn the public one.
func (b *KV) Attach(ctx context.Context, uri string) (string, *key.PublicKey, error) {
	r, err := findKey(kvScheme, uri)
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
	r, err := findLocation(kvScheme, e.Location)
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
