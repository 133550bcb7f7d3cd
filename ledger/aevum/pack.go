package aevum

import (
	"context"
	"os"
	"path/filepath"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/ledger"
	"github.com/keyturn/keyturn/trust"
)

// PackOptions are the settings of [WritePack]. At least one of Keys and Trust is needed.
type PackOptions struct {
	// Keys are the pinned keys, as for [ledger.Verify].
	Keys []ledger.Key

	// Trust is as in [ledger.VerifyOptions].
	Trust *trust.Store

	// CreatedAt is the time that the manifest records. It is now by default.
	CreatedAt time.Time
}

// WritePack exports a chain as an evidence pack in the new folder dir, which appears
// whole or not at all. It verifies the very copy that it packs, and returns the result
// of that. If it is cut off, it can be run again.
//
// A folder that exists is refused ("exists"), and so is a chain with no entries ("empty-chain").
func WritePack(ctx context.Context, dir string, src ledger.Source, opts PackOptions) (ledger.Result, error) {
	if opts.CreatedAt.IsZero() {
		opts.CreatedAt = time.Now().UTC().Truncate(time.Second)
	}
	folder, err := beginFolder(dir)
	if err != nil {
		return ledger.Result{}, err
	}
	defer folder.discard()

	chainPath := filepath.Join(folder.draft(), "chain.json")
	exported, err := exportToFile(ctx, chainPath, src)
	if err != nil {
		return ledger.Result{}, err
	}
	if exported.Entries == 0 {
		return ledger.Result{}, fault.New(fault.Verification, "empty-chain", "the chain has no entries to pack").
			At(nameOf(src), 0)
	}
	result, err := verifyCopy(ctx, chainPath, nameOf(src), opts)
	if exported.Torn != nil {
		result.Warnings = append(result.Warnings, exported.Torn)
	}
	if err != nil {
		return result, err
	}

	files, err := packFiles(result, exported.last, opts)
	if err != nil {
		return result, err
	}
	for name, data := range files {
		if err := fsx.CreateFile(filepath.Join(folder.draft(), name), data, 0o644); err != nil {
			return result, err
		}
	}
	return result, folder.publish()
}

func exportToFile(ctx context.Context, path string, src ledger.Source) (ExportResult, error) {
	f, err := os.Create(path)
	if err != nil {
		return ExportResult{}, writeError(err)
	}
	defer f.Close()
	exported, err := Export(ctx, f, src)
	if err != nil {
		return exported, err
	}
	return exported, writeError(f.Sync())
}

// verifyCopy verifies the export at path. Its messages name the original chain and
// give no line numbers, since those would count in the copy.
func verifyCopy(ctx context.Context, path, originalName string, opts PackOptions) (ledger.Result, error) {
	src := namedSource{Source: ledger.OpenFile(path), name: originalName}
	result, err := ledger.Verify(ctx, src, opts.Keys, ledger.VerifyOptions{Trust: opts.Trust})
	for _, warning := range result.Warnings {
		warning.Line = 0
	}
	if err != nil {
		return result, fault.From(err, fault.Verification, "failed").At(originalName, 0)
	}
	return result, nil
}

// A namedSource is a copy of a chain that messages call by the original's name.
type namedSource struct {
	ledger.Source
	name string
}

// Name returns what errors call the chain.
func (s namedSource) Name() string { return s.name }

// nameOf returns what errors call a chain, or "" if it has no name.
func nameOf(src ledger.Source) string {
	if named, ok := src.(interface{ Name() string }); ok {
		return named.Name()
	}
	return ""
}
