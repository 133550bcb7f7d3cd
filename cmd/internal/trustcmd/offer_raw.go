package trustcmd

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/trust"
)

// The sizes of keys in raw bytes.
const (
	Ed25519KeySize    = 32
	MLDSA65KeySize    = 1952
	mldsa65SecretSize = 4032
)

// algorithmsBySize tells the algorithm of a public key that is given as bare bytes.
var algorithmsBySize = map[int]key.Algorithm{
	Ed25519KeySize:                  key.Ed25519,
	1312:                            key.MLDSA44,
	MLDSA65KeySize:                  key.MLDSA65,
	2592:                            key.MLDSA87,
	Ed25519KeySize + MLDSA65KeySize: key.Hybrid,
}

// decodeHex reads hex digits in either case, and ignores white space.
func decodeHex(spelled string) (raw []byte, ok bool) {
	raw, err := hex.DecodeString(strings.Join(strings.Fields(spelled), ""))
	return raw, err == nil && len(raw) > 0
}

// parseOffer reads all that [ParsePublicKeys] does, a key in hex, and a raw ML-DSA-65 public key.
func parseOffer(data []byte) ([]trust.Anchor, error) {
	decoded, _, _ := text.Decode(data) // what cannot be decoded is no hex either
	if raw, ok := decodeHex(string(decoded)); ok {
		return offerRaw(raw)
	}
	anchors, err := ParsePublicKeys(data)
	if err == nil || utf8.Valid(data) && !bytes.ContainsFunc(data, isBinary) {
		return anchors, err
	}
	switch len(data) {
	case MLDSA65KeySize:
		return offerRaw(data)
	case Ed25519KeySize, mldsa65SecretSize:
		// Nothing tells a raw Ed25519 secret from a public key, and a store is handed around.
		return nil, core.Usage("its %d raw bytes may be a secret key, as those of ed25519.key and mldsa65.sk are", len(data)).
			WithHint("give a public key in hex; or run `keyturn keys import DIR NAME` on the key directory, and give NAME")
	}
	return nil, err
}

// isBinary reports whether r is a control character that text does not have.
func isBinary(r rune) bool { return r < '\t' }

func offerRaw(raw []byte) ([]trust.Anchor, error) {
	algorithm, ok := algorithmsBySize[len(raw)]
	if !ok {
		return nil, core.Usage("no public key has %d hex digits", 2*len(raw)).
			WithHint("an Ed25519 key has 64 and an ML-DSA-65 key 3904; a pair is the first followed by the second")
	}
	public, err := key.NewPublicKey(algorithm, raw)
	if err != nil {
		return nil, err
	}
	return []trust.Anchor{{Public: public}}, nil
}

// asKeySet puts a bare JWK into a set of its own, and leaves any other JSON as it is.
func asKeySet(document []byte) []byte {
	root, err := strictjson.Parse(document, strictjson.Options{})
	if err != nil || root.Get("keys").Exists() || !root.Get("kty").Exists() {
		return document
	}
	return slices.Concat([]byte(`{"keys":[`), document, []byte(`]}`))
}
