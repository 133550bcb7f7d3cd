package catalog

import (
	"cmp"
	"errors"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/mod/semver"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
	"github.com/keyturn/keyturn/internal/sys/fsx"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// The lifecycle states that have rules of their own.
const (
	draft     = "draft"
	published = "published"
	historic  = "historic"
)

var lifecycles = []string{draft, published, "adopted", historic, "deprecated", "retired"}

// An envelope is an atom.toml whose members agree with each other, with its
// folder and with the catalog.
type envelope struct {
	doc         *tomldoc.Doc
	class, slug string
	lifecycle   string
	contentHash string
}

func (e *envelope) bad(kind fault.Kind, code string, keys []string, format string, args ...any) *fault.Error {
	return fault.New(kind, code, format, args...).At("", e.doc.Line(keys...))
}

// readEnvelope reads and checks an atom's atom.toml, and names the atom in r. The
// envelope may keep buf.
func (c *Catalog) readEnvelope(t Target, r *Result, buf []byte) (*envelope, error) {
	if t.refusal != nil {
		return nil, t.refusal
	}
	data, err := fsx.ReadRegularInto(buf, filepath.Join(t.abs, atomFile), maxTOML)
	if errors.Is(err, fs.ErrNotExist) {
		missing := fault.New(fault.Verification, "no-atom-toml", "the atom's folder has no %s", atomFile).
			WithHint("restore it; a folder that is not meant as an atom must not be named SLUG@VERSION, or lie at CLASS/SLUG/VERSION")
		return nil, mentionLookAlike(missing, filepath.Join(t.abs, atomFile))
	}
	if err != nil {
		return nil, err
	}
	e := new(envelope)
	if e.doc, err = tomldoc.Parse(r.Path, data); err != nil {
		return nil, mishap.Explain(err, data, "an atom's metadata")
	}
	var id, version, createdAt string
	for _, m := range []struct {
		name  string
		value *string
	}{{"id", &id}, {"version", &version}, {"lifecycle", &e.lifecycle}, {"created_at", &createdAt}, {"content_hash", &e.contentHash}} {
		v, ok := e.doc.Root().Get(m.name), false
		if *m.value, ok = v.Str(); ok || v.Kind() == tomldoc.Missing && m.value == &e.contentHash {
			continue
		}
		problem := "must be a quoted string"
		if v.Kind() == tomldoc.Missing {
			problem = "is missing"
		}
		return nil, e.bad(fault.Malformed, "bad-field", []string{m.name}, "%s %s", m.name, problem).
			WithHint(`write it above the first table, as %s = "..."`, m.name)
	}
	r.ID = id + "@" + version
	if err := e.checkValues(version, createdAt); err != nil {
		return nil, err
	}
	return e, c.checkPlace(e, t.abs, id, version)
}

// isVersion reports whether s is a semantic version, with all three numbers.
func isVersion(s string) bool {
	release, _, _ := strings.Cut(s, "+")
	return semver.Canonical("v"+s) == "v"+release
}

func (e *envelope) checkValues(version, createdAt string) error {
	if !isVersion(version) {
		return e.bad(fault.Malformed, "bad-version", []string{"version"}, "version %q is not a semantic version", version).
			WithHint("use three numbers, as in 1.2.0 or 1.2.0-draft")
	}
	if !slices.Contains(lifecycles, e.lifecycle) {
		return e.bad(fault.Malformed, "bad-lifecycle", []string{"lifecycle"}, "unknown lifecycle %q", e.lifecycle).
			WithHint("use one of: %s", strings.Join(lifecycles, ", "))
	}
	if _, err := text.ParseTime(createdAt); err != nil {
		return e.bad(fault.Malformed, "bad-field", []string{"created_at"}, "created_at: %v", err).WithHint("write it as 2026-05-24T00:00:00Z")
	}
	return nil
}

// checkPlace checks that the id fits the catalog and the folder. Otherwise a
// signed atom could be passed off under another's path.
func (c *Catalog) checkPlace(e *envelope, dir, id, version string) error {
	idKey := []string{"id"}
	parts := strings.Split(id, "/")
	if len(parts) != 3 || slices.ContainsFunc(parts, func(p string) bool { return p == "" || p == "." || p == ".." }) {
		return e.bad(fault.Malformed, "bad-id", idKey, "id %q is not of the form catalog/class/slug", id)
	}
	e.class, e.slug = parts[1], parts[2]
	if parts[0] != c.policy.Name() {
		return e.bad(fault.Verification, "wrong-catalog", idKey, "the atom belongs to the catalog %s, not to %s", parts[0], c.policy.Name()).
			WithHint("correct its id, or name its catalog with --catalog")
	}
	place := e.class + "/" + e.slug
	if err := e.checkFolder(filepath.ToSlash(dir), place, version); err != nil {
		return err
	}
	if len(c.classes) > 0 && !slices.Contains(c.classes, e.class) {
		return e.bad(fault.Usage, "unknown-class", idKey, "class %q is not among the catalog's atom_types", e.class).
			WithHint("add it to atom_types in ATOMS.yml, or move the atom to a listed class")
	}
	return nil
}

// checkFolder checks that dir ends in CLASS/SLUG, which is place, and the version.
func (e *envelope) checkFolder(dir, place, version string) error {
	wanted := place + "@" + version
	if strings.HasSuffix(dir, "/"+wanted) || strings.HasSuffix(dir, "/"+place+"/"+version) {
		return nil
	}
	found := path.Base(path.Dir(dir)) + "/" + path.Base(dir)
	wrong := e.bad(fault.Verification, "wrong-folder", []string{"id"}, "its id and version call for the folder %s, not %s", wanted, found)
	if path.Base(dir) == version { // the other layout
		found = path.Base(path.Dir(path.Dir(dir))) + "/" + path.Base(path.Dir(dir)) + "@" + version
	}
	if difference := mishap.NameDifference(wanted, found); difference != "" {
		wrong.Message += "; the names differ only in " + difference
	}
	return wrong.WithHint("move the folder, or correct the id or the version")
}

// payloads returns the top-level tables that name an asset, in file order.
func (e *envelope) payloads() []string {
	root := e.doc.Root()
	names := slices.DeleteFunc(slices.Clone(root.Keys()), func(name string) bool {
		table := root.Get(name)
		return name == signatureKey || name == "protocol" ||
			table.Get("asset").Kind() == tomldoc.Missing && table.Get("asset_source").Kind() == tomldoc.Missing
	})
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(e.doc.Line(a), e.doc.Line(b)) })
	return names
}

// asset returns the file that content_hash is of: the first payload's asset if
// that exists, else its asset_source. Only a historic atom may have none.
func (e *envelope) asset(files []atomEntry) (*atomEntry, error) {
	var found *atomEntry
	var missing *fault.Error
	for _, payload := range e.payloads() {
		table := e.doc.Root().Get(payload)
		if class, _ := table.Get("class").Str(); table.Get("class").Kind() != tomldoc.Missing && class != e.class {
			return nil, e.bad(fault.Verification, "wrong-class", []string{payload, "class"}, "class is %q here and %q in the id", class, e.class).
				WithHint("make them agree")
		}
		for _, member := range []string{"asset", "asset_source"} {
			if table.Get(member).Kind() == tomldoc.Missing {
				continue
			}
			name, _ := table.Get(member).Str()
			if !filepath.IsLocal(name) || strings.ContainsAny(name, `\:`) || slices.Contains(strings.Split(name, "/"), "..") {
				return nil, e.bad(fault.Verification, "asset-outside", []string{payload, member}, "%s %q does not name a file in the atom's folder", member, name).
					WithHint("put the file beside %s, and give its name as a string", atomFile)
			}
			i := slices.IndexFunc(files, func(f atomEntry) bool { return f.name == path.Clean(name) })
			if i >= 0 && found == nil {
				found = &files[i]
			} else if found == nil && missing == nil {
				missing = e.bad(fault.Verification, "asset-missing", []string{payload, member}, "the %s %q is not in the atom's folder", member, name).
					WithHint("restore the file, or correct the name; letter case matters")
				for _, f := range files {
					if difference := mishap.NameDifference(f.name, path.Clean(name)); difference != "" {
						missing.Message += "; there is " + f.name + ", whose name differs only in " + difference
						break
					}
				}
			}
		}
	}
	switch {
	case found != nil:
		return found, nil
	case missing != nil:
		return nil, missing
	case e.lifecycle == historic && e.contentHash == "":
		return nil, nil
	}
	return nil, fault.New(fault.Malformed, "no-payload", "no table names an asset").WithHint(`add one, such as [spec] with asset = "spec.md"`)
}
