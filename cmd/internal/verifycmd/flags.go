package verifycmd

import (
	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/cmd/internal/core"
	"github.com/keyturn/keyturn/cmd/internal/selection"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// Flags are those for verifying files and atoms. A flag that is given is never empty.
type Flags struct {
	selection.PipelineFlags
	Pin       string
	History   string
	Checksums string
	At        string
	Strict    bool
	NoMemory  bool
}

// A FlagSet is a parser of flags. The two programs have different ones.
type FlagSet interface {
	StringVar(p *string, name, value, usage string)
	BoolVar(p *bool, name string, value bool, usage string)
}

// AddTo defines the flags.
func (f *Flags) AddTo(flags FlagSet) {
	flags.StringVar(&f.Pin, "pin", "", "trust only the key history with this `PIN`: the digest of a record, or a name")
	flags.StringVar(&f.History, "history", "", "read the key history from `FILE`")
	flags.StringVar(&f.Checksums, "checksums", "", "check each PATH against the signed checksum `LIST`")
	flags.StringVar(&f.Signature, "signature", "", "read the signatures from `FILE`, in place of the .ktsig")
	flags.StringVar(&f.Name, "name", "",
		"the `NAME` that a renamed file, a pipe or a digest was signed under; with --checksums, its path in the list")
	flags.StringVar(&f.Digest, "digest", "", "with --name, verify this `SHA256` in place of a file")
	flags.StringVar(&f.At, "at", "",
		"judge expiry as of `TIME` (a compromised key never counts, nor any revoked key of a catalog)")
	flags.BoolVar(&f.Strict, "strict", false,
		"also fail on a signature that does not count, and on unsigned files in a folder")
	flags.BoolVar(&f.NoMemory, core.NoMemoryFlag, false,
		"read and write nothing in your home; any history as new as the pin is then accepted")
}

// ForCatalog reports whether a flag is given that only a catalog's files can use.
func (f Flags) ForCatalog() bool {
	return f != Flags{At: f.At, Strict: f.Strict}
}

func (v Verifier) catalogOptions(f Flags) (opts catalog.Options, err error) {
	switch {
	case f.Pin != "" && f.NoMemory:
		opts.Pin, err = core.ParsePin(f.Pin)
		if err != nil {
			notDigest := fault.From(err, fault.Usage, "bad-digest").
				WithHint("with --no-memory the pin must be a digest, since names are kept in the home")
			return opts, mishap.ExplainArgument(notDigest, f.Pin, "a pin")
		}
	case f.Pin != "":
		opts, err = v.PinOptions(f.Pin)
		if err != nil {
			return opts, err
		}
	}
	opts.History = f.History
	opts.At, err = core.ParseTimeFlag("at", f.At)
	return opts, err
}
