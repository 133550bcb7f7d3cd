package ledger

import (
	"context"
	"path/filepath"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// verifyWithState is [Verify] for options that name a state file.
func verifyWithState(ctx context.Context, src Source, keys []Key, opts VerifyOptions) (Result, error) {
	if opts.From != 0 || opts.To != 0 {
		return Result{}, fault.New(fault.Usage, "bad-range", "a state file covers a whole ledger, and a range was given").
			WithHint("check the range without the state file")
	}
	path, err := fsx.Clean(opts.StateFile)
	if err != nil {
		return Result{}, err
	}
	seen, err := readState(path)
	if err != nil {
		return Result{}, err
	}
	v, result, err := resumption{keys: keys, opts: opts, seen: seen}.verify(ctx, src)
	if v.wouldSkip(err) {
		if cause := markStateFailed(ctx, path); cause != nil {
			result.Warnings = append(result.Warnings, failureNotSavedWarning(path, cause))
		}
	}
	if err != nil {
		return result, err
	}
	if err := writeState(ctx, path, seen, v.checkpoint()); err != nil {
		result.OK = false
		return result, err
	}
	return result, nil
}

// readState returns nil if there is no file. A damaged one is an error, since to start
// afresh would hide a cut tail.
func readState(path string) (*checkpoint, error) {
	data, err := fsx.ReadRegular(path, maxCheckpointSize)
	if fsx.Absent(err) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	seen, err := parseCheckpoint(data)
	if err == nil {
		return seen, nil
	}
	refusal := fault.From(err, fault.Malformed, checkpointDocument.code)
	if refusal.Code != "newer-format" {
		refusal = refusal.WithHint("check the path; to start afresh, name a file that does not exist yet")
	}
	return nil, refusal.At(path, refusal.Line)
}

// writeState replaces the state seen with next. If another run has meanwhile stored a state
// that has come at least as far, or has marked the state as failed, that one stays.
func writeState(ctx context.Context, path string, seen, next *checkpoint) error {
	data, err := next.encode()
	if err != nil {
		return err
	}
	if seen != nil && seen.Checksum == next.Checksum {
		return nil
	}
	unlock, err := fsx.LockDir(ctx, filepath.Dir(path))
	if err != nil {
		return stateNotSavedError(path, err)
	}
	defer unlock()
	stored, err := readState(path)
	if err != nil {
		return err
	}
	storedMeanwhile := stored != nil && (seen == nil || stored.Checksum != seen.Checksum)
	if storedMeanwhile && (stored.Failed || stored.entries() >= next.entries()) {
		return nil
	}
	if err := fsx.WriteFile(path, data, 0o644); err != nil {
		return stateNotSavedError(path, err)
	}
	return nil
}

// markStateFailed has every later run read all the entries, until one succeeds.
func markStateFailed(ctx context.Context, path string) error {
	unlock, err := fsx.LockDir(ctx, filepath.Dir(path))
	if err != nil {
		return err
	}
	defer unlock()
	stored, err := readState(path)
	if err != nil {
		return err
	}
	if stored == nil || stored.Failed {
		return nil
	}
	stored.Failed = true
	data, err := stored.encode()
	if err != nil {
		return err
	}
	return fsx.WriteFile(path, data, 0o644)
}

func failureNotSavedWarning(path string, cause error) *fault.Error {
	return fault.New(fault.Signing, "write-failed", "the failure cannot be noted in the state file: %w", cause).
		At(path, 0).WithHint("a run that goes on from this file will miss the fault; use --full until it is mended")
}

func stateNotSavedError(path string, cause error) error {
	return fault.New(fault.Signing, "write-failed", "the ledger verifies, but its state cannot be saved: %w", cause).
		At(path, 0).WithHint("keep the state file in a folder that exists and that you can write")
}
