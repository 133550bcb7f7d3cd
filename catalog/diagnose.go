package catalog

import (
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/filehash"
	"github.com/keyturn/keyturn/internal/fsx"
	"github.com/keyturn/keyturn/trust"
)

// converted returns a text file's hashes under each kind of line end.
func converted(open opener, path string) (sums [2]filehash.Sum, ok bool) {
	sums, err := withFile(open, path, func(r io.Reader) ([2]filehash.Sum, error) {
		sums, ok := filehash.Converted(r)
		if !ok {
			return sums, errors.ErrUnsupported
		}
		return sums, nil
	})
	return sums, err == nil
}

// hashMismatch describes a file that does not have its recorded hash. It has a
// hint only if line ends explain that.
func hashMismatch(open opener, path, name, recorded string, found filehash.Sum) *fault.Error {
	if sums, ok := converted(open, path); ok {
		for i, sum := range sums {
			if sameHash(recorded, sum) {
				return fault.New(fault.Verification, "hash-mismatch", "%s does not have its recorded hash: its line ends were converted (it would match with %s, and has %s)",
					name, filehash.LineEnds[i], filehash.LineEnds[1-i]).WithHint("%s", filehash.LineEndsHint)
			}
		}
	}
	return fault.New(fault.Verification, "hash-mismatch", "%s does not have its recorded hash: it hashes to %.16s..., not %.16s...",
		name, found, strings.TrimPrefix(recorded, "sha256:"))
}

// blameLineEnds explains bad signatures on an atom whose asset is intact. The
// other files have no recorded hash, so the test is whether a signature would
// be good with their line ends converted: all of them, as git does, or just one.
func (c *Catalog) blameLineEnds(a *atom, r *Result) *fault.Error {
	const maxTries = 8
	if len(a.files) < 2 || !slices.ContainsFunc(r.Signatures, func(s Signature) bool { return s.Status == trust.BadSignature }) {
		return nil
	}
	for form, lineEnd := range filehash.LineEnds {
		all := slices.Clone(a.files)
		var changed []int
		for i, f := range a.files {
			if a.asset != nil && f.name == a.asset.name {
				continue
			}
			if sums, ok := converted(fsx.OpenRegular, filepath.Join(a.dir, f.name)); ok && sums[form] != f.sum {
				all[i].sum, changed = sums[form], append(changed, i)
			}
		}
		tries := append([][]int{changed}, slices.Collect(slices.Chunk(changed[:min(len(changed), maxTries)], 1))...)
		for _, try := range tries {
			files, names := slices.Clone(a.files), make([]string, len(try))
			for j, i := range try {
				files[i], names[j] = all[i], all[i].name
			}
			if len(try) > 0 && c.mends(a, files, r) {
				return fault.New(fault.Verification, "line-ends", "the line ends of %s were converted after signing (the signatures would match with %s, not %s)",
					strings.Join(names, ", "), lineEnd, filehash.LineEnds[1-form]).WithHint("%s", filehash.LineEndsHint)
			}
		}
	}
	return nil
}

// mends reports whether a signature that r found bad is intact over those files.
func (c *Catalog) mends(a *atom, files []atomEntry, r *Result) bool {
	var trial Result
	s, err := a.subject(files)
	if err == nil {
		_, err = c.weigh(s, &trial)
	}
	return err == nil && slices.ContainsFunc(trial.Signatures, func(s Signature) bool { return s.Intact && !r.SignedBy(s.KeyID) })
}
