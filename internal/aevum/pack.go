package aevum

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/key"
	"github.com/keyturn/keyturn/ledger"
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
// appears whole or not at all. It verifies the very copy that it packs.
func WritePack(ctx context.Context, dir, name string, src ledger.Source, keys []ledger.Key, now time.Time) (ledger.Result, error) {
	dir = filepath.Clean(dir)
	if _, err := os.Lstat(dir); err == nil {
		return ledger.Result{}, fault.New(fault.Usage, "exists", "it exists, and a pack is never overwritten").At(dir, 0).WithHint("name a new folder")
	}
	scratch, err := os.MkdirTemp(filepath.Dir(dir), "."+filepath.Base(dir)+".")
	if err != nil {
		return ledger.Result{}, writeError(err)
	}
	defer os.RemoveAll(scratch)
	chain := filepath.Join(scratch, "chain.json")
	exported, err := exportFile(ctx, chain, name, src)
	if err != nil {
		return ledger.Result{}, err
	}
	if exported.Last == nil {
		return ledger.Result{}, fault.New(fault.Verification, "empty-chain", "the chain has no entries to pack").At(name, 0)
	}
	result, err := ledger.Verify(ctx, ledger.OpenFile(chain), keys, ledger.VerifyOptions{})
	if exported.Torn != nil {
		result.Warnings = append(result.Warnings, exported.Torn)
	}
	if err != nil {
		return result, fault.From(err, fault.Verification, "failed").At(name, 0)
	}
	files, err := packFiles(result, exported.Last, now)
	for file, data := range files {
		err = errors.Join(err, fsx.CreateFile(filepath.Join(scratch, file), data, 0o644))
	}
	if err == nil {
		err = writeError(errors.Join(os.Chmod(scratch, 0o755), os.Rename(scratch, dir)))
	}
	if err != nil {
		return result, err
	}
	return result, fsx.SyncDir(filepath.Dir(dir))
}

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

// packFiles returns the pack's other files, by name.
func packFiles(result ledger.Result, last *ledger.Entry, now time.Time) (map[string][]byte, error) {
	var set struct {
		Keys []key.JWK `json:"keys"`
	}
	for _, reign := range result.Reigns {
		// A key that was only announced may be a thief's, and must not become a pin.
		if k := reign.Key; reign.Pinned {
			set.Keys = append(set.Keys, k.Public.JWKs(cmp.Or(k.ID, k.Public.ID()))...)
		}
	}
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
	trust, trustErr := json.Marshal(set, jsontext.WithIndent("  "))
	manifest, manifestErr := json.Marshal(packManifest{
		"aevum-evidence-pack-v1", result.LastDigest, result.Entries, last.SignerKeyID, last.KeyScheme, now, "keyturn", verifyCommand,
	}, jsontext.WithIndent("  "))
	files["trust.jwks"], files["manifest.json"] = append(trust, '\n'), append(manifest, '\n')
	return files, errors.Join(trustErr, manifestErr)
}
