package vault

import (
	"context"
	"crypto/rand"
	"errors"
	"path"
	"strconv"
	"strings"

	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
)

// Transit is the backend "vault-transit", whose keys never leave the server. It
// is also a [keystore.Attacher], a [keystore.Versioner] and a [keystore.Labeler].
type Transit struct{ client client }

// NewTransit returns the backend, without I/O.
func NewTransit() *Transit { return &Transit{} }

// OnThrottle has f called once, when the server first holds a call up with its rate
// limit. f runs in that call's goroutine.
func (t *Transit) OnThrottle(f func()) { t.client.limiter.Notify(f) }

// Create makes the key that uri names or, if uri is a place, one called name.
// ML-DSA needs Vault Enterprise 1.19 or OpenBao 2.7.
func (t *Transit) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	r, err := newKeyRef(uri, name)
	if err != nil {
		return "", nil, err
	}
	if alg != key.Ed25519 && !alg.IsMLDSA() {
		return "", nil, failure("unsupported-algorithm", "Transit has no %.24q key", alg).
			WithHint("choose Ed25519 or ML-DSA")
	}
	r, err = r.resolve()
	if err != nil {
		return "", nil, err
	}
	if err := t.checkFree(ctx, r); err != nil {
		return "", nil, err
	}
	ctx, cancel := withTimeLimit(ctx)
	defer cancel()
	if err := t.create(ctx, r, alg); err != nil {
		return "", nil, err
	}
	k, err := t.awaitKey(ctx, r, "the new key", func(*transitKey) bool { return true })
	if err != nil {
		return "", nil, notReadBack(r, err)
	}
	if k.algorithm() != alg || k.Latest != 1 { // someone else took the name meanwhile
		return "", nil, keyExists(r)
	}
	return k.locate(r)
}

// newKeyRef returns the first version of the key that Create is to make. A local name
// may hold marks that Transit refuses; the key then gets a random name there.
func newKeyRef(uri, name string) (ref, error) {
	r, err := parse(transitScheme, uri)
	if err != nil {
		return ref{}, err
	}
	if r.path == "" && isTransitName(name) {
		r.path = name
	}
	if r.path == "" {
		r.path = "keyturn-" + strings.ToLower(rand.Text()[:16])
	}
	if !isTransitName(r.path) {
		return ref{}, badURI(transitScheme,
			"a key's name in Transit holds only letters, digits and _, with . and - between them")
	}
	r.version = 1
	return r, nil
}

// checkFree refuses a name that is taken. Asked to create a key that it has, Transit
// would succeed and keep the old one.
func (t *Transit) checkFree(ctx context.Context, r ref) error {
	_, err := t.read(ctx, r)
	if reasonOf(err) == absent {
		return nil
	}
	if err != nil {
		return err
	}
	return keyExists(r)
}

// isTransitName reports whether a name holds only letters, digits and _, with . and - between them.
func isTransitName(name string) bool {
	const word = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"
	return strings.Trim(name, word+".-") == "" && strings.Trim(name, ".-") == name
}

// create has Transit make a key. OpenBao and Vault Enterprise spell ML-DSA differently,
// and a token may not be allowed to ask which the server is, so both are tried.
func (t *Transit) create(ctx context.Context, r ref, alg key.Algorithm) error {
	post := func(body string) error {
		_, err := t.client.do(ctx, &call{key: r, verb: "create", endpoint: "keys", body: []byte(body)})
		return err
	}
	if alg == key.Ed25519 {
		return post(`{"type":"ed25519"}`)
	}
	parameterSet := strings.TrimPrefix(string(alg), "ML-DSA-")
	err := post(`{"type":"mldsa-` + parameterSet + `"}`)
	if reasonOf(err) != badRequest {
		return err
	}
	err = post(`{"type":"ml-dsa","parameter_set":"` + parameterSet + `"}`)
	refused, ok := errors.AsType[*refusal](err)
	if !ok || refused.reason != badRequest {
		return err
	}
	return failure("unsupported-algorithm",
		"Transit at %s makes no %s key, which needs Vault Enterprise 1.19 or OpenBao 2.7: %w", r.addr, alg, refused).
		WithHint("use --backend vault-kv:MOUNT/FOLDER, " +
			"which stores the key in Vault and signs in this process's memory")
}

// Attach pins the version that uri gives, or else the latest.
func (t *Transit) Attach(ctx context.Context, uri string) (string, *key.PublicKey, error) {
	r, err := resolveKey(transitScheme, uri)
	if err != nil {
		return "", nil, err
	}
	k, err := t.read(ctx, r)
	if err != nil {
		return "", nil, err
	}
	if r.version == 0 {
		r.version = k.Latest
	}
	if r.version < k.MinEncryption {
		return "", nil, failure("backend-denied", "version %d of %s is retired", r.version, r.name()).
			WithHint("leave out version= to attach the latest")
	}
	return k.locate(r)
}

// Open makes no call, so a token that can only sign is enough. The signer takes
// e.Public on trust and checks the version of each signature; a
// [keystore.Store] also checks the signature itself.
func (t *Transit) Open(_ context.Context, e keystore.Entry) (key.Signer, error) {
	r, err := resolveLocation(transitScheme, e.Location)
	if err != nil {
		return nil, err
	}
	return &transitSigner{client: &t.client, key: r, public: e.Public, lagUntil: e.CreatedAt.Add(lagAllowance)}, nil
}

// Custody is conforming, and never in memory.
func (*Transit) Custody(string) keystore.Custody { return keystore.Custody{Conforming: true} }

// Place returns the key's mount.
func (*Transit) Place(location string) string { return placeOf(transitScheme, location) }

// LedgerKeyID returns {addr}/v1/{mount}/keys/{name}:{version}, with the recorded
// address whatever the environment says, or "" for what is not a location. If the
// location has id=namespaced, the namespace comes before the mount, as Vault's paths allow.
func (*Transit) LedgerKeyID(location string) string {
	r, err := parseLocation(transitScheme, location)
	if err != nil {
		return ""
	}
	if r.idForm == namespacedID && r.namespace != rootNamespace {
		r.mount = path.Join(r.namespace, r.mount)
	}
	return r.url("keys") + ":" + strconv.Itoa(r.version)
}
