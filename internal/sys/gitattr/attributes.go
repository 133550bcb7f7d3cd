package gitattr

import (
	"bytes"
	"io"

	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// The states of an attribute that has no value, as git check-attr names them.
const (
	set         = "set"
	unset       = "unset"
	unspecified = "unspecified"
)

// attributes are those of a file's git attributes that can change its bytes.
type attributes struct {
	text, eol, filter, ident string
}

func (a attributes) with(name, value string) attributes {
	switch name {
	case "text":
		a.text = value
	case "eol":
		a.eol = value
	case "filter":
		a.filter = value
	case "ident":
		a.ident = value
	}
	return a
}

// filtered reports whether a program rewrites the file. Git LFS gives back the
// bytes that it took.
func (a attributes) filtered() bool {
	return a.filter != unset && a.filter != unspecified && a.filter != "lfs"
}

// keepsBytes reports whether git leaves the file alone, whatever it holds.
func (a attributes) keepsBytes() bool {
	return a.text == unset && a.ident != set && !a.filtered()
}

// converts reports whether some checkout would get other bytes than path holds. With
// no attribute at all that is so for a text file, since Git for Windows converts
// those by default.
func (a attributes) converts(path string) bool {
	if a.filtered() || a.ident == set && read(path, hasIdent) {
		return true
	}
	if a.text == unset {
		return false
	}
	converted := read(path, func(r io.Reader) *[2]filehash.Sum {
		sums, isText := filehash.Converted(r)
		if !isText {
			return nil
		}
		return &sums
	})
	if converted == nil {
		return a.text == set // git takes the attribute's word, even for a binary file
	}
	asIs := read(path, func(r io.Reader) filehash.Sum {
		sum, _ := filehash.Of(r) // signing has just read it
		return sum
	})
	withLF, withCRLF := converted[0], converted[1]
	switch a.eol {
	case "lf":
		return asIs != withLF
	case "crlf":
		return asIs != withCRLF
	}
	return asIs != withLF || asIs != withCRLF
}

// hasIdent looks for the keyword that the ident attribute expands, in a file's
// first megabyte.
func hasIdent(r io.Reader) bool {
	head, _ := io.ReadAll(io.LimitReader(r, 1<<20))
	return bytes.Contains(head, []byte("$Id"))
}

// read applies look to a file. One that cannot be opened gives the zero value.
func read[T any](path string, look func(io.Reader) T) (result T) {
	f, _, err := fsx.OpenRegular(path)
	if err != nil {
		return result
	}
	defer f.Close()
	return look(f)
}
