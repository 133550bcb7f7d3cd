package aevum

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/trust"
)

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

const verifyCommand = "keyturn chain verify chain.json --trust trust.jwks"

const instructions = `This folder holds a signed audit ledger of %d entries. To check it:

    %s

It must report that count, and this last digest:

    %s

The keys in this folder prove nothing by themselves: whoever can replace the
chain can replace them. Compare them with the ones that the ledger's owner has
given you by another route. manifest.json is not signed.

%s
`

// WritePack exports a chain as an evidence pack in the new folder dir, which
// appears whole or not at all. It verifies the very copy that it packs, under keys
// and store, either of which may be nil. If it is cut off, it can be run again.
func WritePack(ctx context.Context, dir, name string, src ledger.Source, keys []ledger.Key, store *trust.Store, now time.Time) (ledger.Result, error) {
	folder, err := beginFolder(dir)
	if err != nil {
		return ledger.Result{}, err
	}
	defer folder.discard()
	scratch := folder.draft()
	chain := filepath.Join(scratch, "chain.json")
	exported, err := exportFile(ctx, chain, name, src)
	if err != nil {
		return ledger.Result{}, err
	}
	if exported.Last == nil {
		return ledger.Result{}, fault.New(fault.Verification, "empty-chain", "the chain has no entries to pack").At(name, 0)
	}
	result, err := ledger.Verify(ctx, namedSource{ledger.OpenFile(chain), name}, keys, ledger.VerifyOptions{Trust: store})
	for _, warning := range result.Warnings {
		warning.Line = 0 // it counts in the copy
	}
	if exported.Torn != nil {
		result.Warnings = append(result.Warnings, exported.Torn)
	}
	if err != nil {
		return result, fault.From(err, fault.Verification, "failed").At(name, 0)
	}
	files, err := packFiles(result, exported.Last, store, now)
	if err != nil {
		return result, err
	}
	for file, data := range files {
		if err := fsx.CreateFile(filepath.Join(scratch, file), data, 0o644); err != nil {
			return result, err
		}
	}
	return result, folder.publish()
}

// A namedSource is a copy of a chain that messages call by the original's name.
type namedSource struct {
	ledger.Source
	name string
}

func (s namedSource) Name() string { return s.name }

func exportFile(ctx context.Context, path, name string, src ledger.Source) (Exported, error) {
	f, err := os.Create(path)
	if err != nil {
		return Exported{}, writeError(err)
	}
	defer f.Close()
	exported, err := Export(ctx, f, name, src)
	if err != nil {
		return exported, err
	}
	return exported, writeError(f.Sync())
}

// packKeys returns the JWK Set of the pinned keys that a chain uses. A key that was
// only announced may be a thief's, and must not become a pin.
func packKeys(reigns []ledger.Reign, store *trust.Store) ([]byte, error) {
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
func findAnchor(store *trust.Store, k ledger.Key) (found trust.Anchor, inStore bool) {
	found = trust.Anchor{ID: k.ID, Public: k.Public}
	for _, anchor := range store.Anchors() {
		if anchor.Public.Equal(k.Public) && (!inStore || anchor.ID == k.ID) {
			found, inStore = anchor, true
		}
	}
	if found.ID == "" && k.Public != nil {
		found.ID = k.Public.ID()
	}
	return found, inStore
}

// packFiles returns the pack's other files, by name.
func packFiles(result ledger.Result, last *ledger.Entry, store *trust.Store, now time.Time) (map[string][]byte, error) {
	ed, ml := result.Reigns[0].Key.Public.Halves()
	files := map[string][]byte{"ed25519-pub.hex": fmt.Appendf(nil, "%x\n", ed.Bytes())}
	aevum := `Aevum's verifier can check it too:

    aevum-verify chain.json --ed25519-pub "$(cat ed25519-pub.hex)"`
	if ml != nil {
		files["mldsa65-pub.hex"] = fmt.Appendf(nil, "%x\n", ml.Bytes())
		aevum += ` --mldsa65-pub "$(cat mldsa65-pub.hex)"`
	}
	if len(result.Reigns) > 1 {
		aevum = "The chain's key has been rotated, which Aevum's verifier cannot follow.\nThe .hex files hold its first key."
	}
	files["VERIFY.txt"] = fmt.Appendf(nil, instructions, result.Entries, verifyCommand, result.LastDigest, aevum)
	keys, trustErr := packKeys(result.Reigns, store)
	manifest, manifestErr := json.Marshal(packManifest{
		"aevum-evidence-pack-v1", result.LastDigest, result.Entries, last.SignerKeyID, last.KeyScheme, now, "keyturn", verifyCommand,
	}, jsontext.WithIndent("  "))
	files["trust.jwks"], files["manifest.json"] = keys, append(manifest, '\n')
	return files, errors.Join(trustErr, manifestErr)
}
