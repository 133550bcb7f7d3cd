package keyturn

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"path"
	"time"

	"github.com/keyturn/keyturn/catalog"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/trust"
)

// historyFile is the name under which [VerifyFS] looks for the key history.
const historyFile = "ATOMS.history.jsonl"

// Options say whom to trust.
type Options struct {
	// Pin is the publisher's pin, as "sha256:" and 64 hex digits. It is required. Build it
	// into the program: a pin that comes with the download proves nothing. It may be the
	// digest of any record, and a recent one refuses every history from before it.
	Pin string

	// History is the content of the publisher's ATOMS.history.jsonl. It may come from
	// anywhere, since it is checked against Pin. Only [VerifyFS] can do without it.
	History []byte

	// Seen is the [Result.Seen] of an earlier call, or zero if there was none. A history
	// that lacks this record is refused, with the code "history-rollback" or "history-forked".
	Seen trust.Checkpoint

	// At is the time at which the expiry of keys and of the history is judged. Zero means now.
	At time.Time

	// Strict refuses a file that has a signature that does not count, even beside a full
	// quorum. See [catalog.VerifyOptions].
	Strict bool
}

// A Result describes a file that is valid. With an error, only Seen is set.
type Result struct {
	// SHA256 is the hash of the content that was verified, in hex.
	SHA256 string

	// Signers are the ids of the keys whose signatures count.
	Signers []string

	// Sealed is the version of the history's record that seals the file, or 0. A sealed
	// file is valid whatever has become of the keys that signed it, so Signers may be empty.
	Sealed int

	// Warnings name the signatures that do not count, such as those of revoked keys.
	Warnings []*fault.Error

	// Seen is the newest record of the publisher's history that is known after this call.
	// It is never older than [Options.Seen], and it can be stored as JSON. Store it after
	// an error too: the history that made a file invalid is the one not to forget.
	Seen trust.Checkpoint
}

// Verify checks that a quorum of the publisher's keys has signed exactly this content
// under this name, or that the history seals it, and that it has not been withdrawn. The
// name has no folder, and signatures is the content of NAME.ktsig.
//
// The file is valid only if the error is nil. Any error holds a [*fault.Error], whose
// code says why, such as "hash-mismatch", "quorum-unmet", "withdrawn" or "pin-mismatch".
func Verify(name string, content, signatures []byte, opts Options) (Result, error) {
	return VerifyReader(name, bytes.NewReader(content), signatures, opts)
}

// VerifyReader is [Verify] for content of any size, which it hashes as it reads. To keep
// what was read, pass an [io.TeeReader], and use the copy only if the error is nil.
func VerifyReader(name string, content io.Reader, signatures []byte, opts Options) (Result, error) {
	return verify(catalog.Stream{
		Name:       name,
		Content:    content,
		Signatures: readerOrNil(signatures),
		History:    readerOrNil(opts.History),
	}, opts)
}

// A Checksums is a signed checksum list, which vouches for all the files of a release.
type Checksums struct {
	Name       string // the name that it was signed under, such as "SHA256SUMS"
	Content    []byte
	Signatures []byte // the content of its .ktsig
}

// VerifyListed is [VerifyReader] for a file that a checksum list vouches for. The path is the
// file's in that list, such as "linux/app". A file that is not there has the code "not-listed".
func VerifyListed(path string, content io.Reader, list Checksums, opts Options) (Result, error) {
	return verify(catalog.Stream{
		Name:       path,
		Content:    content,
		List:       append([]byte{}, list.Content...), // never nil, which would mean no list
		ListName:   list.Name,
		Signatures: readerOrNil(list.Signatures),
		History:    readerOrNil(opts.History),
	}, opts)
}

// VerifyFS is [Verify] for the file at a path in fsys, with its .ktsig beside it. Unless
// [Options.History] is set, it reads ATOMS.history.jsonl from the file's folder or the
// nearest one above.
//
// If others can write to fsys, the file may change after this call. Read it once
// yourself then, and hand that copy to [Verify] or [VerifyReader].
func VerifyFS(fsys fs.FS, name string, opts Options) (Result, error) {
	failed := Result{Seen: opts.Seen}
	content, err := fsys.Open(name)
	if err != nil {
		return failed, fsx.ReadError(name, err)
	}
	defer content.Close()
	stream := catalog.Stream{Name: path.Base(name), Content: content, History: readerOrNil(opts.History)}

	signatures, err := openIfExists(fsys, catalog.Target{Kind: catalog.File, Path: name}.SignaturePath())
	if err != nil {
		return failed, err
	}
	if signatures != nil {
		defer signatures.Close()
		stream.Signatures = signatures
	}
	if stream.History != nil {
		return verify(stream, opts)
	}

	history, err := openNearestHistory(fsys, path.Dir(name))
	if err != nil {
		return failed, err
	}
	if history != nil {
		defer history.Close()
		stream.History = history
	}
	return verify(stream, opts)
}

// verify checks a stream whose name and readers are set.
func verify(stream catalog.Stream, opts Options) (Result, error) {
	pin, err := trust.ParseDigest(opts.Pin)
	if err != nil {
		return Result{Seen: opts.Seen}, fault.New(fault.Usage, "bad-digest", "bad pin: %w", err).
			WithHint("set Options.Pin to the pin that the publisher gave out")
	}
	stream.Pin = pin
	stream.Seen = opts.Seen
	stream.At = opts.At
	stream.Strict = opts.Strict

	checked, newest := catalog.VerifyStream(stream)
	for i, e := range checked.Errors {
		checked.Errors[i] = mishap.ForDownloader(e)
	}
	if err := checked.Err(); err != nil {
		return Result{Seen: newest}, err
	}
	result := Result{SHA256: checked.SHA256, Sealed: checked.Sealed, Warnings: checked.Warnings, Seen: newest}
	for _, signature := range checked.Signatures {
		if signature.Status == trust.OK {
			result.Signers = append(result.Signers, signature.KeyID)
		}
	}
	return result, nil
}

// readerOrNil returns nil for no data, which is how a stream says that a file is missing.
func readerOrNil(data []byte) io.Reader {
	if len(data) == 0 {
		return nil
	}
	return bytes.NewReader(data)
}

// openIfExists returns nil and no error if there is no such file.
func openIfExists(fsys fs.FS, name string) (fs.File, error) {
	file, err := fsys.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fsx.ReadError(name, err)
	}
	return file, nil
}

// openNearestHistory looks in dir and the folders above it. It returns nil and no error
// if none has a history.
func openNearestHistory(fsys fs.FS, dir string) (fs.File, error) {
	for {
		file, err := openIfExists(fsys, path.Join(dir, historyFile))
		if err != nil {
			return nil, err
		}
		parent := path.Dir(dir)
		if file != nil || parent == dir {
			return file, nil
		}
		dir = parent
	}
}
