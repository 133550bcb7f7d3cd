package aevum

import (
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/trust"
)

const verifyCommand = "keyturn chain verify chain.json --trust trust.jwks"

const instructionsForm = `This folder holds a signed audit ledger of %d entries. To check it:

    %s

It must report that count, and this last digest:

    %s

The keys in this folder prove nothing by themselves: whoever can replace the
chain can replace them. Compare them with the ones that the ledger's owner has
given you by another route. manifest.json is not signed.

%s
`

// packFiles returns, by name, the files that go beside a verified chain in its pack.
func packFiles(result ledger.Result, last *ledger.Entry, opts PackOptions) (map[string][]byte, error) {
	keys, err := pinnedKeySet(result.Reigns, opts.Trust)
	if err != nil {
		return nil, err
	}
	manifest, err := encodeManifest(result, last, opts.CreatedAt)
	if err != nil {
		return nil, err
	}
	ed, ml := result.Reigns[0].Key.Public.Halves()
	files := map[string][]byte{
		"VERIFY.txt":      instructions(result),
		"trust.jwks":      keys,
		"manifest.json":   manifest,
		"ed25519-pub.hex": fmt.Appendf(nil, "%x\n", ed.Bytes()),
	}
	if ml != nil {
		files["mldsa65-pub.hex"] = fmt.Appendf(nil, "%x\n", ml.Bytes())
	}
	return files, nil
}

func instructions(result ledger.Result) []byte {
	return fmt.Appendf(nil, instructionsForm, result.Entries, verifyCommand, result.LastDigest, aevumAdvice(result.Reigns))
}

// aevumAdvice says how Aevum's own verifier checks the pack, or why it cannot.
func aevumAdvice(reigns []ledger.Reign) string {
	if len(reigns) > 1 {
		return "The chain's key has been rotated, which Aevum's verifier cannot follow.\n" +
			"The .hex files hold its first key."
	}
	advice := "Aevum's verifier can check it too:\n\n" +
		`    aevum-verify chain.json --ed25519-pub "$(cat ed25519-pub.hex)"`
	if _, ml := reigns[0].Key.Public.Halves(); ml != nil {
		advice += ` --mldsa65-pub "$(cat mldsa65-pub.hex)"`
	}
	return advice
}

type packManifest struct {
	Format          string        `json:"format"`
	ChainID         ledger.Digest `json:"chain_id"`
	EntryCount      int64         `json:"entry_count"`
	KeyID           string        `json:"key_id"`
	KeyScheme       string        `json:"key_scheme"`
	CreatedAt       time.Time     `json:"created_at"`
	VerifierPackage string        `json:"verifier_package"`
	VerifyCommand   string        `json:"verify_command"`
}

func encodeManifest(result ledger.Result, last *ledger.Entry, createdAt time.Time) ([]byte, error) {
	manifest := packManifest{
		Format:          "aevum-evidence-pack-v1",
		ChainID:         result.LastDigest,
		EntryCount:      result.Entries,
		KeyID:           last.SignerKeyID,
		KeyScheme:       last.KeyScheme,
		CreatedAt:       createdAt,
		VerifierPackage: "keyturn",
		VerifyCommand:   verifyCommand,
	}
	data, err := json.Marshal(manifest, jsontext.WithIndent("  "))
	if err != nil {
		return nil, err
	}
	return append(data, '\n'), nil
}

// pinnedKeySet returns the JWK Set of the pinned keys that a chain uses. A key that was
// only announced may be a thief's, and must not become a pin.
func pinnedKeySet(reigns []ledger.Reign, store *trust.Store) ([]byte, error) {
	var anchors []trust.Anchor
	for _, reign := range reigns {
		anchor, inStore := findAnchor(store, reign.Key)
		if reign.Pinned || inStore {
			anchors = append(anchors, anchor)
		}
	}
	pinned, err := trust.NewStore(anchors...)
	if err != nil {
		return nil, err
	}
	return pinned.Marshal()
}

// findAnchor returns k with the purposes, window and revocation that store gives it.
// If the store holds the key twice, the anchor with k's id is preferred.
func findAnchor(store *trust.Store, k ledger.Key) (found trust.Anchor, inStore bool) {
	found = trust.Anchor{ID: k.ID, Public: k.Public}
	for _, anchor := range store.Anchors() {
		if anchor.Public.Equal(k.Public) && (!inStore || anchor.ID == k.ID) {
			found = anchor
			inStore = true
		}
	}
	if found.ID == "" && k.Public != nil {
		found.ID = k.Public.ID()
	}
	return found, inStore
}
