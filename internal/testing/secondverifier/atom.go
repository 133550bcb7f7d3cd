package secondverifier

import (
	"cmp"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
)

const (
	number     = `(0|[1-9]\d*)`
	preRelease = `(` + number + `|\d*[A-Za-z-][0-9A-Za-z-]*)`
	build      = `[0-9A-Za-z-]+`
)

var (
	semVer = whole(number + `\.` + number + `\.` + number +
		`(-` + preRelease + `(\.` + preRelease + `)*)?(\+` + build + `(\.` + build + `)*)?`)
	lifecycleForm = whole(`draft|published|adopted|historic|deprecated|retired`)
	isoForm       = whole(`(\d{4}-\d\d-\d\d|\d{8})T(\d\d|\d\d:?\d\d|(?:\d\d:\d\d:\d\d|\d{6})(?:[.,]\d+)?)([Z+-]\S*)`)
	createdForm   = whole(`(\S+) (\d?\d)(:\d\d:\d\d)(?:[.,]\d+)? ?(?:Z|([+-]\d\d)(?::?(\d\d))?)`)
)

func isCreationTime(s string) bool {
	s = strings.TrimSpace(strings.ToUpper(s))
	if iso := isoForm.FindStringSubmatch(s); iso != nil {
		date := strings.ReplaceAll(iso[1], "-", "")
		clock := strings.ReplaceAll(iso[2], ":", "") + "0000"
		s = fmt.Sprintf("%s-%s-%sT%s:%s:%s%s", date[:4], date[4:6], date[6:], clock[:2], clock[2:4], clock[4:6], iso[3])
	}
	parts := strings.Fields(strings.Replace(s, "T", " ", 1))
	if len(parts) == 1 && !strings.Contains(s, "T") {
		parts = append(parts, "00:00:00Z")
	}
	match := createdForm.FindStringSubmatch(strings.Join(parts, " "))
	if match == nil {
		return false
	}
	hour := strings.Repeat("0", 2-len(match[2])) + match[2]
	offset := cmp.Or(match[4], "+00") + ":" + cmp.Or(match[5], "00")
	t, ok := parseTime(match[1] + "T" + hour + match[3] + offset)
	return ok && t.UTC().Year() >= 0 && t.UTC().Year() <= 9999
}

func (v *verifier) checkAtom() {
	d := v.readDocument(v.Target + "/atom.toml")
	if d == nil {
		return
	}
	metadata := d.members
	isReadable := v.need("metadata-values", hasJSONForm(metadata))
	for _, name := range []string{"id", "version", "lifecycle", "created_at", "content_hash"} {
		isPresent := is[string](metadata[name]) || name == "content_hash" && metadata[name] == nil
		isReadable = v.need("atom-members", isPresent) && isReadable
	}
	if !isReadable {
		return
	}
	version := text(metadata["version"])
	v.need("atom-version", semVer.MatchString(version))
	v.need("lifecycle", lifecycleForm.MatchString(text(metadata["lifecycle"])))
	v.need("created-at", isCreationTime(text(metadata["created_at"])))
	id := strings.Split(text(metadata["id"]), "/")
	isNoName := func(part string) bool { return part == "" || part == "." || part == ".." }
	if !v.need("atom-id", len(id) == 3 && !slices.ContainsFunc(id, isNoName) && id[0] == v.last["catalog"]) {
		return
	}
	class := id[1]
	place := "/" + class + "/" + id[2]
	folder := "/" + v.Target
	v.need("atom-folder", strings.HasSuffix(folder, place+"@"+version) || strings.HasSuffix(folder, place+"/"+version))
	classes := v.atomTypes()
	v.need("atom-class", len(classes) == 0 || slices.Contains(classes, class))

	files, ok := v.hashFiles()
	if !v.need("atom-files", ok) {
		return
	}
	v.checkAsset(d, class, files)
	outcomes := v.checkTables(d, "keyturn-atom-v1", object{"files": files, "metadata": metadata})
	v.decide("", v.atomQuorum(class, id[2]), outcomes)
}

// atomTypes reads a manifest that is written as JSON, as those of the vectors are.
func (v *verifier) atomTypes() []string {
	var manifest object
	data, _ := v.read("ATOMS.yml")
	_ = json.Unmarshal(data, &manifest) // without a manifest, any class will do
	return texts(manifest["atom_types"])
}

func hasJSONForm(value any) bool {
	switch value := value.(type) {
	case string, bool:
		return true
	case int64:
		return value > -1<<53 && value < 1<<53
	case object, []any:
		return !slices.ContainsFunc(children(value), func(child any) bool { return !hasJSONForm(child) })
	}
	return false
}

func (v *verifier) hashFiles() (files map[string]string, ok bool) {
	root, err := filepath.EvalSymlinks(v.Root)
	if err != nil {
		return nil, false
	}
	folder := filepath.Join(root, v.Target)
	if resolved, _ := filepath.EvalSymlinks(folder); resolved != folder {
		return nil, false
	}
	files = map[string]string{}
	err = filepath.WalkDir(folder, func(at string, item fs.DirEntry, err error) error {
		name := strings.TrimPrefix(filepath.ToSlash(at[len(folder):]), "/")
		if err != nil || !utf8.ValidString(name) || !item.IsDir() && !item.Type().IsRegular() {
			return fs.ErrInvalid
		}
		v.need("no-nested-atom", !strings.HasSuffix(name, "/atom.toml"))
		if item.IsDir() || name == "atom.toml" {
			return nil
		}
		content, err := v.read(v.Target + "/" + name)
		files[name] = hexHash(content)
		return err
	})
	return files, err == nil && len(files) <= 100_000
}

func (v *verifier) checkAsset(d *document, class string, files map[string]string) {
	hasPayload := false
	assetHash := ""
	for _, key := range d.order {
		table := as[object](d.members[key])
		for _, member := range []string{"asset", "asset_source"} {
			if key == "protocol" || table[member] == nil {
				continue
			}
			hasPayload = true
			name := text(table[member])
			v.need("payload-class", table["class"] == nil || table["class"] == class)
			v.need("asset-name", name != "" && name[0] != '/' && !strings.ContainsAny(name, `\:`) &&
				!slices.Contains(strings.Split(name, "/"), ".."))
			assetHash = cmp.Or(assetHash, files[path.Clean(name)])
		}
	}
	recorded := text(d.members["content_hash"])
	if !hasPayload && d.members["lifecycle"] == "historic" && recorded == "" {
		return
	}
	if v.need("asset-present", assetHash != "") {
		v.need("content-hash", readHash(recorded) == assetHash)
	}
}
