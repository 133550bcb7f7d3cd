// Package checksums reads and writes lists of files and their SHA-256 hashes, as sha256sum does.
//
// It reads what other tools write too: the binary marker, the BSD and OpenSSL forms, CRLF,
// UTF-16 and escaped names. A list that could mean two things is refused as a whole.
package checksums

import (
	"encoding/hex"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/sys/filehash"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// MaxSize is the most bytes in a list.
const MaxSize = 16 << 20

// maxPath is the most bytes in a listed path.
const maxPath = 4096

// An Entry is one file of a list.
type Entry struct {
	Path string // relative to the list's folder, with slashes, and as [path.Clean] leaves it
	Sum  filehash.Sum
}

// A List has each path once.
type List struct {
	entries []Entry
	byPath  map[string]int // an index into entries
}

// Entries returns the files in the list's order. The caller must not change them.
func (l *List) Entries() []Entry { return l.entries }

// SortedPaths returns the paths in byte order.
func (l *List) SortedPaths() []string { return slices.Sorted(maps.Keys(l.byPath)) }

// PathsBySum returns the first path that has each hash.
func (l *List) PathsBySum() map[filehash.Sum]string {
	paths := make(map[filehash.Sum]string, len(l.entries))
	for _, e := range slices.Backward(l.entries) {
		paths[e.Sum] = e.Path
	}
	return paths
}

// Find returns the entry with a path.
func (l *List) Find(listed string) (Entry, bool) {
	i, found := l.byPath[path.Clean(listed)]
	if !found {
		return Entry{}, false
	}
	return l.entries[i], true
}

// Add appends a file. It refuses a path that leaves the list's folder or is listed already.
func (l *List) Add(listed string, sum filehash.Sum) error {
	if err := checkPath(listed); err != nil {
		return err
	}
	if _, repeated := l.Find(listed); repeated {
		return badList("%.200q is listed twice", listed)
	}
	if l.byPath == nil {
		l.byPath = map[string]int{}
	}
	clean := path.Clean(listed)
	l.byPath[clean] = len(l.entries)
	l.entries = append(l.entries, Entry{Path: clean, Sum: sum})
	return nil
}

// checkPath refuses what leaves the folder on any system, so that all read a list alike.
func checkPath(listed string) error {
	if listed == "" || len(listed) > maxPath || !utf8.ValidString(listed) || strings.ContainsRune(listed, 0) {
		return badList("a path must be 1 to %d bytes of UTF-8, and %.200q is not", maxPath, listed)
	}
	parts := strings.Split(strings.ReplaceAll(listed, `\`, "/"), "/")
	hasDrive := len(parts[0]) == 2 && parts[0][1] == ':'
	if parts[0] == "" || hasDrive || slices.Contains(parts, "..") {
		return badList("%.200q leaves the list's folder", listed).
			WithHint("a list's paths are relative to its own folder; its publisher must make it again from there")
	}
	if strings.HasSuffix(listed, "/") || path.Clean(listed) == "." {
		return badList("%.200q names a folder, and not a file", listed)
	}
	return nil
}

func badList(format string, args ...any) *fault.Error {
	return fault.New(fault.Malformed, "bad-checksums", format, args...).
		WithHint("a list has one line for each file, as sha256sum prints it")
}

// escaper writes a name as sha256sum does.
var escaper = strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\r", `\r`)

// Bytes returns the list in sha256sum's form, in the order of its paths.
func (l *List) Bytes() []byte {
	byPath := func(a, b Entry) int { return strings.Compare(a.Path, b.Path) }
	var data []byte
	for _, e := range slices.SortedFunc(slices.Values(l.entries), byPath) {
		escaped := escaper.Replace(e.Path)
		if escaped != e.Path {
			data = append(data, '\\')
		}
		if escaped == "-" { // which sha256sum would take for its standard input
			escaped = "./-"
		}
		data = fmt.Appendf(data, "%s  %s\n", e.Sum, escaped)
	}
	return data
}

// Parse reads a list that has at least one file. Blank lines and comments are passed over.
// An error has its line, and the code "bad-checksums" unless the encoding is at fault.
func Parse(data []byte) (*List, error) {
	decoded, _, err := text.Decode(data)
	if err != nil {
		return nil, mishap.Explain(err, data, "a checksum list")
	}
	list := new(List)
	number := 0
	for line := range strings.Lines(string(decoded)) {
		number++
		line = strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r")
		if strings.TrimSpace(line) == "" || strings.HasPrefix(line, "#") {
			continue
		}
		if err := list.addLine(line); err != nil {
			e := fault.From(err, fault.Malformed, "bad-checksums").At("", number)
			return nil, mishap.Explain(e, data, "a checksum list")
		}
	}
	if len(list.entries) == 0 {
		return nil, badList("it lists no file")
	}
	return list, nil
}

func (l *List) addLine(line string) error {
	if strings.Contains(line, "\r") { // it would make one long name of many lines
		return badList("this line has a carriage return in it").WithHint("a list's lines end with LF or CRLF")
	}
	line, isEscaped := strings.CutPrefix(strings.TrimLeft(line, " \t"), `\`)
	digits, name, err := splitLine(line)
	if err != nil {
		return err
	}
	sum, err := parseSum(digits)
	if err != nil {
		return err
	}
	if isEscaped {
		name, err = unescape(name)
		if err != nil {
			return err
		}
	}
	return l.Add(name, sum)
}

// splitLine takes apart "HASH  NAME", "HASH *NAME", "HASH NAME" or "SHA256 (NAME) = HASH".
func splitLine(line string) (digits, name string, err error) {
	first, rest, _ := strings.Cut(line, " ")
	if first != "" && strings.Trim(first, "0123456789abcdefABCDEF") == "" {
		if strings.HasPrefix(rest, " ") || strings.HasPrefix(rest, "*") {
			rest = rest[1:]
		}
		return first, rest, nil
	}
	algorithm, rest, isTagged := strings.Cut(line, "(")
	end := strings.LastIndex(rest, ")")
	if !isTagged || end < 0 {
		return "", "", badList("this line is not a hash and a file's name")
	}
	if algorithm = strings.TrimSpace(algorithm); algorithm != "SHA256" && algorithm != "SHA2-256" {
		return "", "", otherAlgorithm(fmt.Sprintf("%.40q", algorithm))
	}
	digits, hasEquals := strings.CutPrefix(strings.TrimSpace(rest[end+1:]), "=")
	if !hasEquals {
		return "", "", badList("this line has no = before its hash")
	}
	return strings.TrimSpace(digits), rest[:end], nil
}

func parseSum(digits string) (filehash.Sum, error) {
	raw, err := hex.DecodeString(digits)
	if err == nil && len(raw) == len(filehash.Sum{}) {
		return filehash.Sum(raw), nil
	}
	switch len(digits) {
	case 32:
		return filehash.Sum{}, otherAlgorithm("as long as MD5's")
	case 40:
		return filehash.Sum{}, otherAlgorithm("as long as SHA-1's")
	case 128:
		return filehash.Sum{}, otherAlgorithm("as long as SHA-512's")
	}
	return filehash.Sum{}, badList("this line's hash is not 64 hex digits")
}

func otherAlgorithm(what string) error {
	return badList("this line's hash is %s, and keyturn reads only SHA-256", what).
		WithHint("its publisher can make such a list with sha256sum")
}

func unescape(escaped string) (string, error) {
	var name strings.Builder
	for {
		before, after, found := strings.Cut(escaped, `\`)
		name.WriteString(before)
		if !found {
			return name.String(), nil
		}
		switch {
		case strings.HasPrefix(after, `\`):
			name.WriteByte('\\')
		case strings.HasPrefix(after, "n"):
			name.WriteByte('\n')
		case strings.HasPrefix(after, "r"):
			name.WriteByte('\r')
		default:
			return "", badList(`this line's name has an escape other than \\, \n and \r`)
		}
		escaped = after[1:]
	}
}
