package formatrules

import (
	"encoding/binary"
	"encoding/hex"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/trust"
)

// This file reads and writes the files of vectors, as "Test vectors" in docs/history.md describes them.

var (
	update = flag.Bool("update", false, "write the vectors again")
	large  = flag.Bool("large", false, "also run the vectors whose files have many megabytes")
)

const (
	moduleRoot  = "../../../"
	historyFile = "ATOMS.history.jsonl"
)

// pages has the function that makes the vectors of each page in docs.
var pages = map[string]func(*builder){"history": historyVectors, "signatures": signatureVectors}

type vectorFile struct {
	About   string    `json:"about"`
	At      time.Time `json:"at"`
	Vectors []*vector `json:"vectors"`
	Parts   parts     `json:"parts"`
}

type vector struct {
	Rule   string `json:"rule"`
	About  string `json:"about"`
	Code   string `json:"code,omitzero"`
	Says   string `json:"says,omitzero"`
	Status string `json:"status,omitzero"`
	Large  bool   `json:"large,omitzero"`

	Pin    string           `json:"pin,omitzero"`
	Seen   trust.Checkpoint `json:"seen,omitzero"`
	Kind   string           `json:"kind,omitzero"`
	Target string           `json:"target,omitzero"`
	Strict bool             `json:"strict,omitzero"`

	Files map[string]string `json:"files"`
	UTF16 map[string]string `json:"utf16,omitzero"`
	Links map[string]string `json:"links,omitzero"`
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func vectorsPath(page string) string { return moduleRoot + "testdata/rules/" + page + ".json" }

func TestMain(m *testing.M) {
	flag.Parse()
	if *update {
		for page := range pages {
			writeVectors(page)
		}
	}
	m.Run()
}

func writeVectors(page string) {
	b := newBuilder()
	pages[page](b)
	file := vectorFile{
		About:   "Examples for each rule of docs/" + page + ".md, which says how to read them.",
		At:      must(time.Parse(time.RFC3339, now)),
		Vectors: b.vectors,
		Parts:   parts{},
	}
	for _, v := range b.vectors {
		for _, text := range v.Files {
			b.parts.copyUsed(text, file.Parts)
		}
	}
	data := must(json.Marshal(file, json.Deterministic(true), jsontext.WithIndent(" ")))
	must(0, os.WriteFile(vectorsPath(page), append(data, '\n'), 0o644))
}

func readVectors(page string) (file vectorFile) {
	must(0, json.Unmarshal(must(os.ReadFile(vectorsPath(page))), &file, json.RejectUnknownMembers(true)))
	return file
}

// parts are the texts that short forms name.
type parts map[string]string

var shortForm = regexp.MustCompile(`(?s)<<.*?>>`)

// expand replaces the short forms in a text.
func (p parts) expand(text string) string {
	return shortForm.ReplaceAllStringFunc(text, func(form string) string {
		form = form[2 : len(form)-2]
		if count, repeated, ok := strings.Cut(form, "*"); ok {
			return numberedCopies(must(strconv.Atoi(count)), repeated)
		}
		if digits, ok := strings.CutPrefix(form, "0x"); ok {
			return string(must(hex.DecodeString(digits)))
		}
		part, ok := p[form]
		if !ok {
			panic("no part is named " + form)
		}
		return p.expand(part)
	})
}

func numberedCopies(count int, text string) string {
	if !strings.Contains(text, "#") {
		return strings.Repeat(text, count)
	}
	var copies strings.Builder
	for i := 1; i <= count; i++ {
		copies.WriteString(strings.ReplaceAll(text, "#", fmt.Sprintf("%06d", i)))
	}
	return copies.String()
}

// copyUsed copies the parts that a text needs.
func (p parts) copyUsed(text string, used parts) {
	for _, form := range shortForm.FindAllString(text, -1) {
		name := form[2 : len(form)-2]
		if part, ok := p[name]; ok {
			used[name] = part
			p.copyUsed(part, used)
		}
	}
}

// content returns the bytes of one of a vector's files.
func (p parts) content(v *vector, name string) []byte {
	text := p.expand(v.Files[name])
	order, isUTF16 := map[string]binary.AppendByteOrder{"le": binary.LittleEndian, "be": binary.BigEndian}[v.UTF16[name]]
	if !isUTF16 {
		return []byte(text)
	}
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}

// unpack writes a vector's files into a new folder.
func (p parts) unpack(t *testing.T, v *vector) (root string) {
	root = t.TempDir()
	place := func(name string) string {
		path := filepath.Join(root, name)
		must(0, os.MkdirAll(filepath.Dir(path), 0o755))
		return path
	}
	for name := range v.Files {
		must(0, os.WriteFile(place(name), p.content(v, name), 0o644))
	}
	for name, target := range v.Links {
		if err := os.Symlink(filepath.FromSlash(target), place(name)); err != nil {
			t.Skipf("symbolic links cannot be made here: %v", err)
		}
	}
	return root
}
