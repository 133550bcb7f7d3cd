package trustcmd

import (
	"bytes"
	"errors"
	"os"

	"github.com/keyturn/keyturn/cmd/internal/app"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/keystore"
	"github.com/keyturn/keyturn/trust"
)

// OfferedKeys returns the public keys that source stands for: those of a file, one of the
// user's, or one that is spelled out in hex.
func (a *Group) OfferedKeys(source string) ([]trust.Anchor, error) {
	public, kid, err := a.PublicKey(source)
	isOwnKey := err == nil
	if isInputFile(source) {
		if isOwnKey {
			return nil, core.Usage("%s is both a file and a key of yours", source).
				WithHint("write %s for the file, or %s for the key", text.ShellWord("./"+source), public.ID())
		}
		return core.ParseFile(source, trust.MaxStoreSize, parseOffer)
	}
	const shortestHexKey = 2 * Ed25519KeySize
	if raw, isHex := decodeHex(source); isHex && !isOwnKey && len(source) >= shortestHexKey {
		return offerRaw(raw)
	}
	if errors.Is(err, keystore.ErrNotFound) {
		return nil, core.Usage("%s is neither a file nor a key of yours", source).
			WithHint("give a JWK, JWK Set or PEM file, or a whole key in hex; your keys are shown by: keyturn keys list")
	}
	if err != nil {
		return nil, err
	}
	return a.offerOwnKey(trust.Anchor{ID: kid, Public: public})
}

func isInputFile(path string) bool {
	if path == "-" {
		return true
	}
	info, err := os.Stat(path)
	return err == nil && !info.IsDir()
}

// offerOwnKey gives a key of the user's the limits that it has in the catalog. A
// remembered list only draws a warning, since its signer may mean nothing to this store.
func (a *Group) offerOwnKey(k trust.Anchor) ([]trust.Anchor, error) {
	if err := a.AddCatalogLimits(&k); err != nil {
		return nil, err
	}
	if service, ok := a.RegisteredServiceKey(k.Public.Fingerprint().String()); ok {
		k = service.Anchor()
	}
	remembered := trust.Anchor{Public: k.Public}
	if err := app.AddRememberedRevocation(&remembered); err != nil {
		a.Warn(fault.From(err, fault.Usage, "revocations-memory"))
	}
	if remembered.Revocation.Reason != "" {
		a.Alert(fault.New(fault.Usage, string(trust.Revoked),
			"a list that this machine has accepted revokes %s (%s)", k.ID, remembered.Revocation))
	}
	return []trust.Anchor{k}, nil
}

// ParsePublicKeys reads a JWK, a JWK Set with at least one key, or one public key in PEM.
func ParsePublicKeys(data []byte) ([]trust.Anchor, error) {
	decoded, _, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	if !bytes.HasPrefix(bytes.TrimSpace(decoded), []byte("{")) {
		public, err := key.ParsePublicPEM(data)
		if err != nil {
			return nil, mishap.Explain(err, data, "a public key")
		}
		return []trust.Anchor{{Public: public}}, nil
	}
	store, err := trust.ParseStore(asKeySet(decoded))
	if err != nil {
		return nil, err
	}
	anchors := store.Anchors()
	if len(anchors) == 0 {
		return nil, core.Usage("the JWK Set has no keys")
	}
	return anchors, nil
}
