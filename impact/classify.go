package impact

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/artifact"
	"github.com/keyturn/keyturn/delegate/custodian"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/identity"
	"github.com/keyturn/keyturn/internal/encoding/identityfile"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/internal/sys/parallel"
	"github.com/keyturn/keyturn/internal/sys/sniff"
	"github.com/keyturn/keyturn/trust"
)

// anyFormat is what a file is said not to be, when it cannot be recognised.
const anyFormat = "in one of keyturn's formats"

// classify sorts files by kind: a catalog's files by their names, and others by their content.
// It fails only if ctx ends.
func (a *assessment) classify(ctx context.Context, files []string, namedAlone map[string]bool) error {
	kinds := make([]sniff.Kind, len(files))
	errs := make([]error, len(files))
	archives := make([]bool, len(files))
	tick := a.query.Progress("reading", len(files))
	parallel.Each(len(files), func(i int) {
		tick()
		if ctx.Err() == nil && !isCatalogFile(files[i]) {
			kinds[i], errs[i] = kindOf(files[i])
			archives[i] = kinds[i] == sniff.Unknown && isArchive(files[i])
		}
	})
	if err := ctx.Err(); err != nil {
		return err
	}

	for i, path := range files {
		switch {
		case errs[i] != nil:
			a.addUnreadable(path, mishap.ExplainFile(errs[i], path, anyFormat))
		case kinds[i] == sniff.Damaged:
			a.addUnreadable(path, notRecognised("it looks like a ledger or an artifact, and does not begin as one"))
		case archives[i] && !namedAlone[path]: // one that is named is listed as unreadable
			a.addGap(archiveNotOpened(path))
		case isCatalogFile(path):
			a.catalogFiles = append(a.catalogFiles, path)
		default:
			a.filesByKind[kinds[i]] = append(a.filesByKind[kinds[i]], path)
		}
	}
	return nil
}

// kindOf returns a file's format. Broken JSON is an error, since it may have been signed.
func kindOf(path string) (sniff.Kind, error) {
	kind, err := sniff.File(path, artifact.Recognize, artifact.MaxSize)
	if err != nil || kind != sniff.Unknown {
		return kind, err
	}
	return sniff.Unknown, sniff.CheckJSON(path)
}

// reportUnrecognised lists the files of no known format that should not pass in silence:
// one that the query names, and a stand-in for a JSON file, such as a Git LFS pointer.
func (a *assessment) reportUnrecognised(namedAlone map[string]bool) {
	for _, path := range a.filesByKind[sniff.Unknown] {
		if namedAlone[path] {
			err := notRecognised("it has no .ktsig, and is in none of keyturn's formats")
			a.addUnreadable(path, mishap.ExplainFile(err, path, anyFormat))
			continue
		}
		extension := strings.ToLower(filepath.Ext(path))
		if extension != ".json" && extension != ".jsonl" {
			continue
		}
		if standIn, ok := mishap.FindStandInFile(path); ok {
			a.addUnreadable(path, notRecognised("it is "+standIn.What).WithHint("%s", standIn.Hint))
		}
	}
}

func notRecognised(message string) *fault.Error {
	return fault.New(fault.Malformed, "not-recognised", "%s", message)
}

// readKeyFiles parses the small files that hold keys: trust stores, grants and DNS records.
func (a *assessment) readKeyFiles() {
	if a.query.Trust != nil {
		path := cmp.Or(a.query.TrustFile, unknownStore)
		a.stores = append(a.stores, parsedFile[*trust.Store]{path: path, content: a.query.Trust})
	}
	// The query's store may lie under the paths too. A file that is missing is the same as no other.
	given, _ := os.Stat(a.query.TrustFile)
	for _, store := range parseFiles(a, sniff.Keys, trust.MaxStoreSize, trust.ParseStore) {
		found, _ := os.Stat(store.path)
		if !os.SameFile(found, given) {
			a.stores = append(a.stores, store)
		}
	}
	a.custodians = parseFiles(a, sniff.Grants, custodian.MaxStateSize, custodian.ParseView)
	a.recordFiles = parseFiles(a, sniff.Records, identity.MaxValuesSize, parseRecords)
}

// parseRecords returns the TXT values in a saved identity, or in a file of such values.
func parseRecords(data []byte) ([]string, error) {
	if records, ok := identityfile.Records(data); ok {
		return records, nil
	}
	values, err := identity.ParseValues(data)
	return values.Texts, err
}

// A parsedFile is a file's path and what it holds.
type parsedFile[T any] struct {
	path    string
	content T
}

// parseFiles parses each file of one kind. Those that fail are listed as unreadable.
func parseFiles[T any](a *assessment, kind sniff.Kind, limit int64, parse func([]byte) (T, error)) []parsedFile[T] {
	var files []parsedFile[T]
	for _, path := range a.filesByKind[kind] {
		data, err := fsx.ReadFile(path, limit)
		if err != nil {
			a.addUnreadable(path, err)
			continue
		}
		content, err := parse(data)
		if err != nil {
			a.addUnreadable(path, err)
			continue
		}
		files = append(files, parsedFile[T]{path: path, content: content})
	}
	return files
}
