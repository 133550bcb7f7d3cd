package ledger

import (
	"bytes"
	"context"
	"crypto/sha3"
	"encoding/hex"
	"fmt"
	"os"
	"time"

	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/key"
)

// signedCheckpointFormat begins the file that holds a head's checkpoint, and what is signed of it.
const signedCheckpointFormat = "keyturn-head-state-v1"

// verifyAndSignHead is [VerifyAndSignHead] for a chain that has an index.
//
// The root comes from the verifier's own tree, never from the index's hashes. That tree may
// start from a checkpoint, but only from one that this very signer has signed.
func (f indexFiles) verifyAndSignHead(
	ctx context.Context, signer key.Signer, keys []Key, opts VerifyOptions,
) (*Head, Result, error) {
	seen := f.loadCheckpoint(signer.Public())
	run := resumption{keys: keys, opts: opts, seen: seen, onlyWarn: true, index: new(blockIndex)}
	v, result, err := f.verifyAndIndex(ctx, &run)
	if err != nil {
		if v.wouldSkip(err) {
			f.markFailed()
		}
		return nil, result, err
	}
	if v.progress.departure != nil {
		warning := entryFault("ledger-replaced",
			"it no longer begins with the %d entries of the last head that this key signed for it", seen.entries()).
			At(nameOf(f.src), 0).WithHint("unless you began a new ledger here, it has been cut or rewritten; " +
			"verify it with that head")
		result.Warnings = append(result.Warnings, warning)
	}
	logID, err := headLogID(f.src, signer.Public(), result)
	if err != nil {
		return nil, result, err
	}
	head, err := newHead(signer.Public(), logID, result.Entries, time.Now())
	if err != nil {
		return nil, result, err
	}
	head.RootHash = v.progress.tree.root()
	head.lastDigest = result.LastDigest
	if err := head.sign(ctx, signer); err != nil {
		return nil, result, err
	}
	if seen == nil || seen.Failed {
		f.remove(".failed")
	}
	if f.saveBlocks(run.index) {
		f.saveCheckpoint(ctx, signer, seen, v.checkpoint())
	} else if seen != nil && result.Entries < minIndexedEntries {
		f.forget()
	}
	return head, result, nil
}

// verifyAndIndex verifies the chain, and leaves an index of it in run.
func (f indexFiles) verifyAndIndex(ctx context.Context, run *resumption) (*verifier, Result, error) {
	v, result, err := run.verify(ctx, f.src)
	if err != nil || result.Earlier == 0 {
		return v, result, err
	}
	if t := f.loadTree(ctx, result.Entries, v.progress.tree.root()); t != nil {
		run.index = t.index
		return v, result, nil
	}
	run.opts.Reread = true
	v, result, err = run.verify(ctx, f.src)
	if err != nil {
		return v, result, err
	}
	result.StartedOver = "the index is missing or does not match the ledger"
	return v, result, nil
}

// checkpointMessage is what a key signs to vouch for a checkpoint of this chain. It cannot be
// taken for an entry or a head: it is longer than a digest, and begins as neither does.
func (f indexFiles) checkpointMessage(encoded []byte) []byte {
	return fmt.Appendf(nil, "%s\x00%s\x00%x", signedCheckpointFormat, f.name, sha3.Sum256(encoded))
}

// loadCheckpoint returns the stored checkpoint if the key has signed it, and otherwise nil.
func (f indexFiles) loadCheckpoint(public *key.PublicKey) *checkpoint {
	data, err := fsx.ReadRegular(f.path(".state"), maxCheckpointSize)
	if err != nil {
		return nil
	}
	firstLine, encoded, _ := bytes.Cut(data, []byte("\n"))
	spelled, ok := bytes.CutPrefix(firstLine, []byte(signedCheckpointFormat+" "))
	if !ok {
		return nil
	}
	signature, err := hex.AppendDecode(nil, spelled)
	if err != nil || !public.Verify(f.checkpointMessage(encoded), signature) {
		return nil
	}
	seen, err := parseCheckpoint(encoded)
	if err != nil {
		return nil
	}
	_, err = os.Lstat(f.path(".failed"))
	seen.Failed = !fsx.Absent(err)
	return seen
}

// markFailed keeps the next head from passing over a fault. The checkpoint stays if it can,
// since it still shows whether the chain is then cut. The mark only costs time, so it is not signed.
func (f indexFiles) markFailed() {
	if !f.write(".failed", nil) {
		f.forget()
	}
}

// saveCheckpoint signs and stores next, unless it is the same as seen. If that fails, the
// next head only takes longer.
func (f indexFiles) saveCheckpoint(ctx context.Context, signer key.Signer, seen, next *checkpoint) {
	encoded, err := next.encode()
	if err != nil || seen != nil && seen.Checksum == next.Checksum {
		return
	}
	signature, err := signer.Sign(ctx, f.checkpointMessage(encoded))
	if err != nil {
		return
	}
	f.write(".state", fmt.Appendf(nil, "%s %x\n%s", signedCheckpointFormat, signature, encoded))
}
