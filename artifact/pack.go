package artifact

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strconv"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/internal/encoding/strictjson"
)

const (
	maxPackFiles = 1_000_000
	maxPackPath  = 4096
)

// A File is an entry of a pack manifest's "files". One that came from a manifest
// keeps the entry's other members, and writes them again.
type File struct {
	Path     string `json:"path"`   // relative to the pack's folder, with "/" between names
	Role     string `json:"role"`   // such as "parquet_data", "metadata" or "other"
	SHA256   string `json:"sha256"` // 64 lower-case hex digits
	Size     int64  `json:"size_bytes"`
	MIMEType string `json:"mime_type,omitzero"`

	others string // a JSON object, or empty
}

// MarshalJSON returns the entry as a manifest holds it.
func (f File) MarshalJSON() ([]byte, error) {
	type members File
	return json.Marshal(struct {
		Known  members        `json:",embed"`
		Others jsontext.Value `json:",embed"`
	}{Known: members(f), Others: jsontext.Value(f.others)})
}

// packFiles reads and checks the value of a manifest's "files".
func packFiles(filesJSON []byte) ([]File, error) {
	list, err := strictjson.Parse(filesJSON, strictjson.Options{})
	if err != nil {
		return nil, err
	}
	var files []File
	seen := map[string]bool{}
	for entry := range list.Children() {
		f := packEntry(entry)
		refuse := func(code string, problem error) error {
			return failure(code, "entry %d of files, %.200q: %v", len(files)+1, f.Path, problem)
		}
		if problem := packPathProblem(f.Path); problem != nil {
			return nil, refuse("bad-path", problem)
		}
		if seen[f.Path] {
			return nil, refuse("bad-path", errors.New("the path is listed twice"))
		}
		if problem := packEntryProblem(entry, f); problem != nil {
			return nil, refuse("bad-artifact", problem)
		}
		if len(files) == maxPackFiles {
			return nil, failure("too-many-files", "the manifest lists more than the limit of %d files", maxPackFiles)
		}
		files = append(files, f)
		seen[f.Path] = true
	}
	if list.Type() != strictjson.Array || files == nil {
		return nil, failure("bad-artifact", "files must be an array with at least one entry")
	}
	return files, nil
}

// packEntry takes what it can from an entry. The size is negative if it has none.
func packEntry(entry strictjson.Value) File {
	f := File{Size: -1}
	if entry.Type() != strictjson.Object {
		return f
	}
	var others []byte // each member follows a comma
	raw := entry.Raw()
	for member := range entry.Children() {
		switch member.Name() {
		case "path":
			f.Path = member.Text()
		case "role":
			f.Role = member.Text()
		case "sha256":
			f.SHA256 = member.Text()
		case "mime_type":
			f.MIMEType = member.Text()
		case "size_bytes":
			if size, err := strconv.ParseInt(string(member.Canonical()), 10, 64); err == nil {
				f.Size = size
			}
		default:
			start, end := member.NameSpan()
			if others == nil {
				others = make([]byte, 0, len(raw))
			}
			others = append(others, ',')
			others = append(others, raw[start-entry.Start():end-entry.Start()]...)
			others = append(others, ':')
			others = append(others, member.Raw()...)
		}
	}
	if others != nil {
		f.others = "{" + string(others[1:]) + "}"
	}
	return f
}

func packEntryProblem(entry strictjson.Value, f File) error {
	mime := entry.Get("mime_type")
	switch {
	case f.Role == "":
		return errors.New(`role must be a name, such as "other"`)
	case len(f.SHA256) != 64 || strings.Trim(f.SHA256, "0123456789abcdef") != "":
		return errors.New("sha256 must be 64 lower-case hex digits, with no prefix")
	case f.Size < 0:
		return errors.New("size_bytes must be a whole number, 0 or more")
	case mime.Exists() && mime.Type() != strictjson.String:
		return errors.New("mime_type must be a string")
	}
	return nil
}

// packPathProblem says what is wrong with a listed path. It is the same on every
// system, so that a manifest has one verdict.
func packPathProblem(name string) error {
	switch {
	case name == "":
		return errors.New("an entry must be an object with a path")
	case len(name) > maxPackPath:
		return fmt.Errorf("the path is longer than the limit of %d bytes", maxPackPath)
	case strings.Contains(name, `\`):
		return errors.New(`the path has a backslash, and only "/" may separate names`)
	case name[0] == '/' || len(name) > 1 && name[1] == ':' && unicode.IsLetter(rune(name[0])):
		return errors.New("the path is absolute, and must be relative to the pack's folder")
	case strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("the path has a control character")
	case name == "." || !fs.ValidPath(name):
		return errors.New(`the path must be UTF-8, and no name in it may be "..", "." or empty`)
	}
	return nil
}

// guessRole gives a new file a role by its extension.
func guessRole(name string) string {
	switch strings.ToLower(path.Ext(name)) {
	case ".parquet":
		return "parquet_data"
	case ".roaring", ".bitmap":
		return "bitmap_index"
	case ".bloom", ".xor", ".cuckoo", ".filter":
		return "membership_filter"
	case ".dict":
		return "dictionary"
	case ".json", ".toml", ".yaml", ".yml", ".md":
		return "metadata"
	}
	return "other"
}
