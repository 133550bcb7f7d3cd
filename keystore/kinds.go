package keystore

import (
	"slices"
	"strings"
)

// This file turns what a user or a catalog writes for a backend into a backend's URI.

// vaultName is the Atom Key Spec's name for Vault, which keyturn has as two kinds.
const vaultName = "vault"

// kindOf returns the kind of backend that a URI, or a kind alone, asks for. The empty URI
// asks for "file". The Atom Key Spec's names "macos-keychain", "hsm" and "aws-secrets-manager"
// stand for keychain, pkcs11 and aws-secrets. Its "vault" stands for vault-kv, which can hold
// a key of any algorithm.
func kindOf(uri string) string {
	scheme, _, _ := strings.Cut(uri, ":")
	scheme = strings.ToLower(scheme)
	switch {
	case uri == "":
		return fileKind
	case scheme == "macos-keychain":
		return "keychain"
	case scheme == "hsm":
		return "pkcs11"
	case scheme == "aws-secrets-manager":
		return "aws-secrets"
	case scheme == vaultName:
		return "vault-kv"
	}
	return scheme
}

// isPlaceFor reports whether a URI in [Options.Places] would be used for a kind.
func isPlaceFor(kind, uri string) bool {
	if strings.EqualFold(kind, vaultName) && kindOf(uri) == "vault-transit" {
		return true
	}
	return kindOf(uri) == kindOf(kind)
}

// usualPlaces serve a kind that needs a place, if the options have none. The server is still
// the one in the user's own environment.
var usualPlaces = []string{"vault-kv:secret/keyturn", "vault-transit:transit/"}

// resolve returns the URI to hand to a backend. It has that backend's own scheme, and a kind
// alone has become the first place of that kind.
func (s *Store) resolve(uri string) string {
	if uri == "" {
		return uri
	}
	if !strings.Contains(uri, ":") {
		places := slices.Concat(s.places, usualPlaces)
		if i := slices.IndexFunc(places, func(place string) bool { return isPlaceFor(uri, place) }); i >= 0 {
			uri = places[i]
		}
	}
	scheme, _, _ := strings.Cut(uri, ":")
	if s.backends[strings.ToLower(scheme)] != nil {
		return uri
	}
	return kindOf(uri) + uri[len(scheme):]
}
