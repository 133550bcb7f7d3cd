package catalog

import (
	"bytes"
	"io"
	"time"

	"github.com/keyturn/keyturn/catalog/internal/checksums"
	"github.com/keyturn/keyturn/catalog/internal/keybook"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
	"github.com/keyturn/keyturn/trust"
)

// A Stream is a plain file that need not be on disk, with all that verifying it takes.
type Stream struct {
	Name       string    // the name that the file was signed under, without a folder
	Content    io.Reader // the file itself, which is hashed as it is read
	Signatures io.Reader // its .ktsig; nil if it has none
	History    io.Reader // the catalog's ATOMS.history.jsonl

	// List, unless nil, is the content of a checksum list that was signed under ListName.
	// Signatures is then the list's .ktsig, and Name is the file's path in the list.
	List     []byte
	ListName string

	Pin    trust.Digest     // the digest that the history must start from
	Seen   trust.Checkpoint // a record that the history must include; zero for none
	At     time.Time        // as [Options.At]
	Strict bool             // as [VerifyOptions.Strict]
}

// VerifyStream is [Catalog.Verify] for a plain file that comes from a reader. It
// touches no disk. Most programs reach it through [github.com/keyturn/keyturn.Verify],
// which returns a failure as an error.
//
// newest is the record to pass as [Stream.Seen] next time, whether or not the file is
// valid. It is the history's last record, or s.Seen if the history is unreadable or
// does not agree with s.Pin and s.Seen.
func VerifyStream(s Stream) (r Result, newest trust.Checkpoint) {
	r = Result{Kind: File, ID: s.Name, Path: s.Name}
	if s.Name == "" || s.Content == nil {
		return r.fail(fault.New(fault.Usage, "usage", "a file to verify needs a name and content")), s.Seen
	}
	history, err := s.readHistory()
	if err != nil {
		return r.fail(err), s.Seen
	}
	c := newCatalog(history.Policy(), history, s.At)
	if err := c.Check(); err != nil {
		return r.fail(err), history.Head()
	}
	if s.List != nil || s.ListName != "" {
		return c.verifyListedStream(s), history.Head()
	}
	return c.verifySignedStream(s), history.Head()
}

func (c *Catalog) verifySignedStream(s Stream) Result {
	r := Result{Kind: File, ID: s.Name, Path: s.Name}
	t := Target{Kind: File, Path: s.Name}
	quorumMet, err := c.verifyStream(t, s, &r)
	return c.finishVerifying(t, &r, s.Strict, quorumMet, err)
}

func (c *Catalog) verifyListedStream(s Stream) Result {
	if s.ListName == "" || len(s.List) > checksums.MaxSize {
		r := Result{Kind: File, ID: s.Name, Path: s.Name}
		return r.fail(fault.New(fault.Usage, "usage", "a checksum list needs a name, and at most %d bytes", checksums.MaxSize))
	}
	ofList := Stream{Name: s.ListName, Content: bytes.NewReader(s.List), Signatures: s.Signatures, Strict: s.Strict}
	list, verdict := c.newList(s.List, c.verifySignedStream(ofList))
	if list == nil {
		return verdict
	}
	r := list.check(&plainFile{Target: Target{Kind: File, Path: s.Name}, stream: s.Content}, s.Name)
	r.Path = s.Name
	r.Warnings = verdict.Warnings
	return r
}

// readHistory verifies the stream's history, and checks it against Pin and Seen.
func (s Stream) readHistory() (*trust.History, error) {
	if s.History == nil {
		return nil, keybook.MissingHistory(keybook.HistoryFile)
	}
	data, err := fsx.ReadAll(s.History, keybook.HistoryFile, keybook.MaxHistory)
	if err != nil {
		return nil, err
	}
	history, err := trust.ParseHistory(data)
	if err != nil {
		return nil, mishap.Explain(inHistoryFile(err), data, "a key history")
	}
	if err := history.CheckPin(s.Pin, s.Seen); err != nil {
		return nil, inHistoryFile(err)
	}
	return history, nil
}

// inHistoryFile names the key history as the file that an error is about.
func inHistoryFile(err error) error {
	e := fault.From(err, fault.Verification, "history-malformed")
	return e.At(keybook.HistoryFile, e.Line)
}

// verifyStream does for a stream what verifyFile does for a file on disk.
func (c *Catalog) verifyStream(t Target, s Stream, r *Result) (quorumMet bool, err error) {
	f := c.newFile(t, s.Name, r)
	f.stream = s.Content
	if s.Signatures == nil {
		return false, fault.New(fault.Verification, "unsigned", "it has no signature file, %s", t.SignaturePath()).
			WithHint("fetch that file too")
	}
	data, err := fsx.ReadAll(s.Signatures, t.SignaturePath(), maxTOML)
	if err != nil {
		return false, err
	}
	if err := f.parseSignatures(t.SignaturePath(), data); err != nil {
		return false, err
	}
	return c.checkFile(f, r)
}
