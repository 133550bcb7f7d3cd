package git

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/sys/fsx"
)

// maxObject is the size of the largest commit or tag that is read.
const maxObject = 64 << 20

// signatureStart opens a signature in git's x509 format, which keyturn's pass for.
const signatureStart = "-----BEGIN SIGNED MESSAGE-----"

// A SignedObject is a commit or a tag, taken apart as git does for a signing program.
type SignedObject struct {
	Label     string // "commit ID", or "tag NAME of commit ID"
	Payload   []byte // the object without its signature; valid only until the visit returns
	Signature []byte // armoured
}

// InWorkTree reports whether the folder lies in a work tree. It does not run git.
func (r Repo) InWorkTree() bool {
	dir, err := fsx.Abs(r.dir)
	if err != nil {
		return false
	}
	for {
		if _, err := os.Lstat(filepath.Join(dir, ".git")); err == nil {
			return true
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			return false
		}
		dir = parent
	}
}

// IsShallow reports whether the repository lacks its older commits.
func (r Repo) IsShallow(ctx context.Context) (bool, error) {
	answer, err := r.line(ctx, "", "rev-parse", "--is-shallow-repository")
	return answer == "true", err
}

// Ignores reports whether git would leave a path out of commits.
func (r Repo) Ignores(ctx context.Context, path string) bool {
	_, err := r.git(ctx, "", "check-ignore", "-q", "--", path) // it fails for a path that is not ignored
	return err == nil
}

// AddedElsewhere returns the files below a folder that were added by commits which some ref
// reaches and HEAD does not. The folder and the results are relative to the Repo's.
func (r Repo) AddedElsewhere(ctx context.Context, folder string) ([]string, error) {
	out, err := r.git(ctx, "", "log", "--no-show-signature", "--ignore-missing", "--all", "--not", "HEAD",
		"--diff-filter=A", "--no-renames", "--name-only", "--relative", "--format=", "-z", "--", folder)
	return strings.FieldsFunc(out, func(c rune) bool { return c == 0 }), err
}

// EachSigned visits each tag, and each commit that any ref reaches, that has a signature
// in the x509 format.
func (r Repo) EachSigned(ctx context.Context, visit func(SignedObject)) error {
	commits, err := r.git(ctx, "", "rev-list", "--all")
	if err != nil {
		return err
	}
	tags, err := r.git(ctx, "", "for-each-ref", "--format=%(if:equals=tag)%(objecttype)%(then)%(objectname)%(end)")
	if err != nil {
		return err
	}
	return r.readSigned(ctx, strings.Fields(tags+commits), visit)
}

// FindSigned visits the commit or tag that a revision names, if that has such a signature.
// It returns an error if the revision names nothing.
func (r Repo) FindSigned(ctx context.Context, revision string, visit func(SignedObject)) error {
	id, err := r.line(ctx, "", "rev-parse", "--verify", "--end-of-options", revision+"^{object}")
	if err != nil {
		return err
	}
	return r.readSigned(ctx, []string{id}, visit)
}

func (r Repo) readSigned(ctx context.Context, ids []string, visit func(SignedObject)) error {
	if len(ids) == 0 {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	cmd := r.command(ctx, strings.Join(ids, "\n")+"\n", "cat-file", "--batch")
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return cannotRead(err)
	}
	if err := cmd.Start(); err != nil {
		return cannotRead(err)
	}
	defer func() {
		cancel()
		_ = cmd.Wait() // each object has been read, or the error says why not
	}()

	objects := bufio.NewReader(stdout)
	var content bytes.Buffer
	for _, id := range ids {
		kind, err := readObject(objects, &content)
		if err != nil {
			return cannotRead(fmt.Errorf("object %s: %w", id, err))
		}
		if object, signed := splitSignature(id, kind, content.Bytes()); signed {
			visit(object)
		}
	}
	return nil
}

func cannotRead(err error) error {
	return fault.New(fault.Signing, "git-failed", "cannot read the repository's commits and tags: %w", err)
}

// readObject reads one answer of git cat-file --batch into content.
func readObject(objects *bufio.Reader, content *bytes.Buffer) (kind string, err error) {
	header, err := objects.ReadString('\n')
	if err != nil {
		return "", err
	}
	var id string
	var size int64
	if _, err := fmt.Sscan(header, &id, &kind, &size); err != nil {
		return "", fmt.Errorf("git says %q", strings.TrimSpace(header))
	}
	content.Reset()
	destination := io.Writer(content)
	if size > maxObject { // keyturn would not have signed it
		destination = io.Discard
	}
	if _, err := io.CopyN(destination, objects, size); err != nil {
		return "", err
	}
	_, err = objects.Discard(len("\n"))
	return kind, err
}

func splitSignature(id, kind string, content []byte) (object SignedObject, signed bool) {
	if !bytes.Contains(content, []byte(signatureStart)) {
		return SignedObject{}, false
	}
	switch kind {
	case "commit":
		object = splitCommit(id, content)
	case "tag":
		object = splitTag(content)
	}
	return object, bytes.HasPrefix(object.Signature, []byte(signatureStart))
}

// splitCommit takes the signature out of a commit's headers. A commit may have one for each
// kind of object id. No signature covers another, and that of the repository's kind counts.
func splitCommit(id string, content []byte) SignedObject {
	ours := "gpgsig"
	if len(id) == 64 {
		ours = "gpgsig-sha256"
	}
	object := SignedObject{Label: "commit " + id}
	header := "" // the name of the header that the line belongs to
	for line := range bytes.Lines(content) {
		if string(line) == "\n" {
			break
		}
		content = content[len(line):]
		name, value, _ := bytes.Cut(line, []byte(" "))
		if len(name) > 0 { // a line that goes on from the last begins with a space
			header = string(name)
		}
		switch {
		case header == ours:
			object.Signature = append(object.Signature, value...)
		case !strings.HasPrefix(header, "gpgsig"):
			object.Payload = append(object.Payload, line...)
		}
	}
	object.Payload = append(object.Payload, content...) // the blank line and the message
	return object
}

// splitTag cuts the signature from the end of a tag's message.
func splitTag(content []byte) SignedObject {
	at := bytes.LastIndex(content, []byte("\n"+signatureStart)) + 1
	object := SignedObject{Label: "tag", Payload: content[:at], Signature: content[at:]}
	// A tag's name can be moved, so the label also says what it points to.
	headers := strings.SplitN(string(object.Payload), "\n", 4)
	if len(headers) == 4 {
		target, kind := strings.TrimPrefix(headers[0], "object "), strings.TrimPrefix(headers[1], "type ")
		object.Label = fmt.Sprintf("%.100s of %s %s", headers[2], kind, target)
	}
	return object
}
