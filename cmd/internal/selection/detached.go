package selection

import (
	"os"
	"slices"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/trust"
)

// PipelineFlags are the flags with which sign and verify take one file in another way than by
// its path alone.
type PipelineFlags struct {
	Name      string
	Digest    string
	Signature string
}

// Detached returns the one file that the flags and the paths give, without its signatures.
// Call closeInput once its target has been made.
func (f PipelineFlags) Detached(paths []string) (d catalog.Detached, closeInput func(), err error) {
	d.Name = f.Name
	closeInput = func() {}
	switch {
	case f.Digest != "" && len(paths) > 0:
		return d, closeInput, core.Usage("--digest stands in for a file, so name none")
	case f.Digest != "":
		digest, err := trust.ParseDigest(f.Digest)
		d.Digest = &digest
		return d, closeInput, err
	case len(paths) != 1:
		return d, closeInput, core.Usage("--name and --signature go with one plain file").
			WithHint("name a file, or - for standard input; to cover many files at once, use --checksums")
	case core.IsStdin(paths[0]):
		if f.Name != "" && core.IsTerminal(os.Stdin) {
			return d, closeInput, core.Usage("standard input is a terminal, and not a pipe")
		}
		d.Content = os.Stdin
	case core.IsPipedInput(paths[0]):
		pipe, err := os.Open(paths[0])
		if err != nil {
			return d, closeInput, fsx.ReadError(paths[0], err)
		}
		d.Content = pipe
		closeInput = func() { pipe.Close() }
	default:
		d.Path = paths[0]
	}
	return d, closeInput, nil
}

// Near returns the path by which to find the catalog of a detached file: the file's own, else
// its signature file's, else the current folder.
func (f PipelineFlags) Near(paths []string) string {
	for _, path := range append(slices.Clone(paths), f.Signature) {
		if path != "" && !core.IsPipedInput(path) {
			return path
		}
	}
	return "."
}
