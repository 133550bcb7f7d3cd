package catalog

import (
	"cmp"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/tomldoc"
	"github.com/keyturn/keyturn/internal/sys/mishap"
)

// An atom's asset is the file that its content_hash is of. A payload is a top-level
// table of atom.toml that names one.

// assetMembers are the members in which a payload names a file, in order of preference.
var assetMembers = []string{"asset", "asset_source"}

// An assetReference is one place where a payload names a file.
type assetReference struct {
	payload string
	member  string
	name    string
}

// payloads returns the names of the payloads, in file order.
func (e *envelope) payloads() []string {
	var names []string
	for _, name := range e.doc.Root().Keys() {
		if e.isPayload(name) {
			names = append(names, name)
		}
	}
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(e.doc.Line(a), e.doc.Line(b)) })
	return names
}

func (e *envelope) isPayload(name string) bool {
	if name == signatureKey || name == "protocol" {
		return false
	}
	table := e.doc.Root().Get(name)
	return slices.ContainsFunc(assetMembers, func(member string) bool {
		return table.Get(member).Kind() != tomldoc.Missing
	})
}

// findAsset returns the first of the files that a payload names and that exists. Only a
// historic atom may have no asset, and the result is then nil.
func (e *envelope) findAsset(files []atomEntry) (*atomEntry, error) {
	references, err := e.assetReferences()
	if err != nil {
		return nil, err
	}
	for _, reference := range references {
		name := path.Clean(reference.name)
		i := slices.IndexFunc(files, func(file atomEntry) bool { return file.name == name })
		if i >= 0 {
			return &files[i], nil
		}
	}
	if len(references) > 0 {
		return nil, e.assetMissing(references[0], files)
	}
	if e.lifecycle == historic && e.contentHash == "" {
		return nil, nil
	}
	return nil, fault.New(fault.Malformed, "no-payload", "no table names an asset").
		WithHint(`add one, such as [spec] with asset = "spec.md"`)
}

// assetReferences checks every payload, and returns the files that they name.
func (e *envelope) assetReferences() ([]assetReference, error) {
	var references []assetReference
	for _, payload := range e.payloads() {
		if err := e.checkPayloadClass(payload); err != nil {
			return nil, err
		}
		for _, member := range assetMembers {
			value := e.doc.Root().Get(payload).Get(member)
			if value.Kind() == tomldoc.Missing {
				continue
			}
			name, _ := value.Str() // anything but a string gives "", which is refused
			if !staysInFolder(name) {
				return nil, fault.New(fault.Verification, "asset-outside",
					"%s %q does not name a file in the atom's folder", member, name).
					At("", e.doc.Line(payload, member)).
					WithHint("put the file beside %s, and give its name as a string", atomFile)
			}
			references = append(references, assetReference{payload: payload, member: member, name: name})
		}
	}
	return references, nil
}

// checkPayloadClass checks that a payload's class, if it has one, is the class in the id.
func (e *envelope) checkPayloadClass(payload string) error {
	value := e.doc.Root().Get(payload).Get("class")
	class, _ := value.Str()
	if value.Kind() == tomldoc.Missing || class == e.class {
		return nil
	}
	return fault.New(fault.Verification, "wrong-class", "class is %q here and %q in the id", class, e.class).
		At("", e.doc.Line(payload, "class")).
		WithHint("make them agree")
}

// staysInFolder reports whether name is a relative path that leaves its folder on no system.
func staysInFolder(name string) bool {
	return filepath.IsLocal(name) &&
		!strings.ContainsAny(name, `\:`) &&
		!slices.Contains(strings.Split(name, "/"), "..")
}

func (e *envelope) assetMissing(reference assetReference, files []atomEntry) error {
	missing := fault.New(fault.Verification, "asset-missing",
		"the %s %q is not in the atom's folder", reference.member, reference.name).
		At("", e.doc.Line(reference.payload, reference.member)).
		WithHint("restore the file, or correct the name; letter case matters")
	for _, file := range files {
		if difference := mishap.NameDifference(file.name, path.Clean(reference.name)); difference != "" {
			missing.Message += lookAlikeNote(file.name, difference)
			break
		}
	}
	return missing
}
