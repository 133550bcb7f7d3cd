package vault

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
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

// Create makes the key that uri names or, if uri is a place, one called name.
// ML-DSA needs Vault Enterprise 1.19 or OpenBao 2.7.
func (t *Transit) Create(ctx context.Context, uri, name string, alg key.Algorithm) (string, *key.PublicKey, error) {
	r, err := parse(transitScheme, uri)
	if err != nil {
		return "", nil, err
	}
	if !isTransitName(name) { // a local name may hold more
		name = ""
	}
	r.path, r.version = cmp.Or(r.path, name, "keyturn-"+strings.ToLower(rand.Text()[:16])), 1
	if !isTransitName(r.path) {
		return "", nil, badURI(transitScheme, "a key's name in Transit holds only letters, digits and _, with . and - between them")
	}
	if alg != key.Ed25519 && !alg.IsMLDSA() {
		return "", nil, failure("unsupported-algorithm", "Transit has no %.24q key", alg).WithHint("choose Ed25519 or ML-DSA")
	}
	if r, err = r.resolve(); err != nil {
		return "", nil, err
	}
	// Asked to create a key that it has, Transit succeeds and keeps the old one.
	if _, err := t.read(ctx, r); err == nil {
		return "", nil, keyExists(r)
	} else if reasonOf(err) != absent {
		return "", nil, err
	}
	if err := t.create(ctx, r, alg); err != nil {
		return "", nil, err
	}
	k, err := t.read(ctx, r)
	if err != nil {
		return "", nil, err
	}
	if k.algorithm() != alg || k.Latest != 1 {
		return "", nil, keyExists(r)
	}
	return k.locate(r)
}

func isTransitName(name string) bool {
	const word = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"
	return strings.Trim(name, word+".-") == "" && strings.Trim(name, ".-") == name
}

// create tries each spelling of the algorithm, as no token may be able to ask
// the server what it is.
func (t *Transit) create(ctx context.Context, r ref, alg key.Algorithm) error {
	post := func(body string) error {
		_, err := t.client.do(ctx, &call{key: r, verb: "create", endpoint: "keys", body: []byte(body)})
		return err
	}
	set, isMLDSA := strings.CutPrefix(string(alg), "ML-DSA-")
	if !isMLDSA {
		return post(`{"type":"ed25519"}`)
	}
	err := post(`{"type":"mldsa-` + set + `"}`)
	if reasonOf(err) == badRequest {
		err = post(`{"type":"ml-dsa","parameter_set":"` + set + `"}`)
	}
	if refused, ok := errors.AsType[*refusal](err); ok && refused.reason == badRequest {
		return failure("unsupported-algorithm", "Transit at %s makes no %s key, which needs Vault Enterprise 1.19 or OpenBao 2.7: %w", r.addr, alg, refused).
			WithHint("use --backend vault-kv:MOUNT/FOLDER, which stores the key in Vault and signs in this process's memory")
	}
	return err
}

// Attach pins the version that uri gives, or else the latest.
func (t *Transit) Attach(ctx context.Context, uri string) (string, *key.PublicKey, error) {
	r, err := findKey(transitScheme, uri)
	if err != nil {
		return "", nil, err
	}
	k, err := t.read(ctx, r)
	if err != nil {
		return "", nil, err
	}
	if r.version = cmp.Or(r.version, k.Latest); r.version < k.MinEncryption {
		return "", nil, failure("backend-denied", "version %d of %s is retired", r.version, r.name()).WithHint("leave out version= to attach the latest")
	}
	return k.locate(r)
}

// Open makes no call, so a token that can only sign is enough. The signer takes
// e.Public on trust and checks the version of each signature; a
// [keystore.Store] also checks the signature itself.
func (t *Transit) Open(_ context.Context, e keystore.Entry) (key.Signer, error) {
	r, err := findLocation(transitScheme, e.Location)
	if err != nil {
		return nil, err
	}
	return &transitSigner{&t.client, r, e.Public}, nil
}

// Custody is conforming, and never in memory.
func (*Transit) Custody(string) keystore.Custody { return keystore.Custody{Conforming: true} }

// Place returns the key's mount.
func (*Transit) Place(location string) string { return placeOf(transitScheme, location) }

// LedgerKeyID returns {addr}/v1/{mount}/keys/{name}:{version}, with the recorded
// address whatever the environment says, or "" for what is not a location.
func (*Transit) LedgerKeyID(location string) string {
	r, err := parseLocation(transitScheme, location)
	if err != nil {
		return ""
	}
	return r.url("keys") + ":" + strconv.Itoa(r.version)
}

type transitSigner struct {
	client *client
	key    ref
	public *key.PublicKey
}

func (s *transitSigner) Public() *key.PublicKey { return s.public }

func (s *transitSigner) Sign(ctx context.Context, message []byte) ([]byte, error) {
	// Servers disagree on what prehashed and hash_algorithm mean, so neither is sent.
	q := &call{key: s.key, verb: "sign with", endpoint: "sign",
		body: fmt.Appendf(nil, `{"input":"%s","key_version":%d}`, base64.StdEncoding.EncodeToString(message), s.key.version)}
	signed, err := fetch[struct {
		Signature string `json:"signature"`
		Version   int    `json:"key_version"`
	}](ctx, s.client, q)
	if err != nil {
		return nil, err
	}
	labeled, ok := strings.CutPrefix(signed.Signature, "vault:v")
	version, encoded, _ := strings.Cut(labeled, ":")
	signature, err := base64.StdEncoding.DecodeString(encoded)
	if !ok || err != nil || len(signature) == 0 {
		return nil, q.fail("backend-failed", "the answer holds no signature").WithHint("check that %s is a Transit engine", s.key.mount)
	}
	if version != strconv.Itoa(s.key.version) || signed.Version != 0 && signed.Version != s.key.version {
		return nil, q.fail("wrong-key", "Vault was asked for version %d and signed with another", s.key.version).
			WithHint("check VAULT_ADDR, and any proxy in front of the server")
	}
	return signature, nil
}
