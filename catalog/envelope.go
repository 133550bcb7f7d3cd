package catalog

import (
	"bytes"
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
	doc *tomldoc.Doc

	id          string // CATALOG/CLASS/SLUG
	version     string
	lifecycle   string
	createdAt   string
	contentHash string // empty until it is filled in

	class string // from the id
	slug  string // from the id
}

// readEnvelope reads and checks the atom.toml in dir, which is the target's folder, and names
// the atom in r. The envelope may keep buf.
func (c *Catalog) readEnvelope(dir fsx.Dir, t Target, r *Result, buf []byte) (*envelope, error) {
	data, err := dir.ReadRegularInto(buf, atomFile, maxTOML)
	if errors.Is(err, fs.ErrNotExist) {
		missing := fault.New(fault.Verification, "no-atom-toml", "the atom's folder has no %s", atomFile).
			WithHint("restore it; a folder that is not meant as an atom must not be named SLUG@VERSION, " +
				"or lie at CLASS/SLUG/VERSION")
		return nil, mentionLookAlike(missing, filepath.Join(t.abs, atomFile))
	}
	if err != nil {
		return nil, err
	}
	doc, err := tomldoc.Parse(r.Path, data)
	if err != nil {
		return nil, mishap.Explain(err, data, "an atom's metadata")
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, fault.New(fault.Malformed, "bad-field", "the file is empty").
			WithHint("restore it; it needs at least id, version, lifecycle and created_at")
	}
	e := &envelope{doc: doc}
	if err := e.readMembers(); err != nil {
		return nil, err
	}
	r.ID = e.id + "@" + e.version
	if err := e.checkValues(); err != nil {
		return nil, err
	}
	if err := c.checkPlace(e, t.abs); err != nil {
		return nil, err
	}
	return e, nil
}

// readMembers fills in the envelope's strings. Only content_hash may be absent.
func (e *envelope) readMembers() error {
	members := []stringMember{
		{key: "id", value: &e.id},
		{key: "version", value: &e.version},
		{key: "lifecycle", value: &e.lifecycle},
		{key: "created_at", value: &e.createdAt},
		{key: "content_hash", value: &e.contentHash},
	}
	for _, member := range members {
		value := e.doc.Root().Get(member.key)
		if value.Kind() == tomldoc.Missing {
			if member.key == "content_hash" {
				continue
			}
			return e.badMember(member.key, "is missing")
		}
		s, ok := value.Str()
		if !ok {
			return e.badMember(member.key, "must be a quoted string")
		}
		*member.value = s
	}
	return nil
}

func (e *envelope) badMember(key, problem string) error {
	return fault.New(fault.Malformed, "bad-field", "%s %s", key, problem).
		At("", e.doc.Line(key)).
		WithHint(`write it above the first table, as %s = "..."`, key)
}

func (e *envelope) checkValues() error {
	if !isVersion(e.version) {
		return fault.New(fault.Malformed, "bad-version", "version %q is not a semantic version", e.version).
			At("", e.doc.Line("version")).
			WithHint("use three numbers, as in 1.2.0 or 1.2.0-draft")
	}
	if !slices.Contains(lifecycles, e.lifecycle) {
		return fault.New(fault.Malformed, "bad-lifecycle", "unknown lifecycle %q", e.lifecycle).
			At("", e.doc.Line("lifecycle")).
			WithHint("use one of: %s", strings.Join(lifecycles, ", "))
	}
	if _, err := text.ParseTime(e.createdAt); err != nil {
		return fault.New(fault.Malformed, "bad-field", "created_at: %v", err).
			At("", e.doc.Line("created_at")).
			WithHint("write it as 2026-05-24T00:00:00Z")
	}
	return nil
}

// isVersion reports whether s is a semantic version, with all three numbers.
func isVersion(s string) bool {
	release, _, _ := strings.Cut(s, "+")
	return semver.Canonical("v"+s) == "v"+release
}

// checkPlace takes the class and the slug from the id, and checks that the id fits the
// catalog and the folder. Otherwise a signed atom could be passed off under another's path.
func (c *Catalog) checkPlace(e *envelope, dir string) error {
	parts := strings.Split(e.id, "/")
	isNoName := func(part string) bool { return part == "" || part == "." || part == ".." }
	if len(parts) != 3 || slices.ContainsFunc(parts, isNoName) {
		return fault.New(fault.Malformed, "bad-id", "id %q is not of the form catalog/class/slug", e.id).
			At("", e.doc.Line("id"))
	}
	catalogName := parts[0]
	e.class = parts[1]
	e.slug = parts[2]
	if catalogName != c.policy.Name() {
		return fault.New(fault.Verification, "wrong-catalog",
			"the atom belongs to the catalog %s, not to %s", catalogName, c.policy.Name()).
			At("", e.doc.Line("id")).
			WithHint("correct its id, or name its catalog with --catalog")
	}
	if err := e.checkFolder(filepath.ToSlash(dir)); err != nil {
		return err
	}
	if len(c.classes) > 0 && !slices.Contains(c.classes, e.class) {
		return fault.New(fault.Usage, "unknown-class", "class %q is not among the catalog's atom_types", e.class).
			At("", e.doc.Line("id")).
			WithHint("add it to atom_types in ATOMS.yml, or move the atom to a listed class")
	}
	return nil
}

// checkFolder checks that dir ends in CLASS/SLUG@VERSION or in CLASS/SLUG/VERSION.
func (e *envelope) checkFolder(dir string) error {
	place := e.class + "/" + e.slug
	wanted := place + "@" + e.version
	if strings.HasSuffix(dir, "/"+wanted) || strings.HasSuffix(dir, "/"+place+"/"+e.version) {
		return nil
	}
	found := lastTwoNames(dir)
	wrong := fault.New(fault.Verification, "wrong-folder",
		"its id and version call for the folder %s, not %s", wanted, found).
		At("", e.doc.Line("id"))
	if path.Base(dir) == e.version {
		// The folder is CLASS/SLUG/VERSION. Spell it as wanted is spelt, to compare the two.
		found = lastTwoNames(path.Dir(dir)) + "@" + e.version
	}
	if difference := mishap.NameDifference(wanted, found); difference != "" {
		wrong.Message += "; the names differ only in " + difference
	}
	return wrong.WithHint("move the folder, or correct the id or the version")
}

// lastTwoNames turns a/b/c into b/c.
func lastTwoNames(slashPath string) string {
	return path.Base(path.Dir(slashPath)) + "/" + path.Base(slashPath)
}
