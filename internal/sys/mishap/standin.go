package mishap

import (
	"bytes"
	"io"
	"runtime"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// headSize is how much of a file is enough to recognise a stand-in.
const headSize = 1024

// A StandIn is something that was saved in the place of the file that was wanted.
type StandIn struct {
	What string // completes the words "it is"
	Hint string // how to get the real file
}

var (
	webPage = StandIn{
		What: "a web page (HTML)",
		Hint: "the server sent an error, sign-in or preview page in the file's place; " +
			"fetch the file again from its raw address, for example with " + curl(),
	}
	serverError = StandIn{
		What: "a server's error message",
		Hint: "check the address and your access to it, and fetch the file again, for example with " + curl(),
	}
	lfsPointer = StandIn{
		What: "a Git LFS pointer",
		Hint: "the content is kept in Git LFS; in a checkout, fetch it with: git lfs pull",
	}
)

// IsWebPage reports whether s is one. Unlike the other stand-ins, it can be wanted.
func (s StandIn) IsWebPage() bool { return s == webPage }

// FindStandIn looks at the start of a file's content. Ask only once the content
// has failed its check, since a web page may well be the file that was signed.
func FindStandIn(content []byte) (StandIn, bool) {
	head := bytes.ToLower(textHead(content))
	startsWith := func(s string) bool { return bytes.HasPrefix(head, []byte(s)) }
	contains := func(s string) bool { return bytes.Contains(head, []byte(s)) }

	switch {
	case startsWith("version https://git-lfs.github.com/spec/"):
		return lfsPointer, true
	case startsWith("<") && (contains("<!doctype html") || contains("<html") || contains("<head>") || contains("<body")):
		return webPage, true
	case startsWith("<") && contains("<error><code>"): // as object stores write it
		return serverError, true
	}
	switch string(head) {
	case "not found", "404: not found", "404 not found", "404 page not found", "forbidden", "403 forbidden":
		return serverError, true
	}
	return StandIn{}, false
}

// FindStandInFile is [FindStandIn] for a regular file, or a link to one. It finds
// nothing in what it cannot read, and never reads a pipe.
func FindStandInFile(path string) (StandIn, bool) { return FindStandIn(readHead(path)) }

// textHead returns the start of some content as UTF-8, without the space around it.
func textHead(content []byte) []byte {
	head := content[:min(len(content), headSize)]
	if bytes.IndexByte(head[:min(len(head), 4)], 0) >= 0 {
		head, _ = io.ReadAll(text.NewReader(bytes.NewReader(head))) // UTF-16, as far as it decodes
	}
	return bytes.Trim(head, "\ufeff \t\r\n")
}

// readHead returns the start of a regular file, and nil for anything else.
func readHead(path string) []byte {
	f, _, err := fsx.OpenThroughLink(path)
	if err != nil {
		return nil
	}
	defer f.Close()
	head, _ := io.ReadAll(io.LimitReader(f, headSize)) // what could be read is enough to go by
	return head
}

// Explain returns a better error than err if the content that caused it is a
// stand-in or another tool's key or signature, and err itself if not. The kind, the code and the path stay. Wanted
// says what was expected, as in "a signature file".
func Explain(err error, content []byte, wanted string) error {
	if err == nil {
		return nil
	}
	found, ok := FindStandIn(content)
	if !ok {
		found, ok = findForeign(content)
	}
	if !ok {
		return err
	}
	return found.replace(err, wanted)
}

// ExplainFile is [Explain] for content that has not been kept.
func ExplainFile(err error, path, wanted string) error {
	if err == nil {
		return nil
	}
	return Explain(err, readHead(path), wanted)
}

func (s StandIn) replace(err error, wanted string) error {
	original := fault.From(err, fault.Malformed, "malformed")
	explained := original.At(original.Path, 0).WithHint("%s", s.Hint)
	explained.Message = "it is " + s.What + ", not " + wanted
	return explained
}

// curl returns a command that follows redirects and saves no error page.
func curl() string {
	if runtime.GOOS == "windows" {
		return "curl.exe -fL" // in Windows PowerShell, curl alone is another command
	}
	return "curl -fL"
}
