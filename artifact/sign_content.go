package artifact

import (
	"bytes"
	"slices"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
)

// prepareContent makes the changes that the id covers, and returns the document
// with them and its digest.
func prepareContent(data []byte, files []File, use documentUse) (*document, string, *fault.Error) {
	d, err := parseForSigning(data)
	if err != nil {
		return nil, "", err
	}
	if err := d.checkSignable(use); err != nil {
		return nil, "", err
	}
	if files != nil {
		d, err = d.withFiles(files)
		if err != nil {
			return nil, "", err
		}
	}
	if _, err := d.files(); err != nil {
		return nil, "", err
	}
	holder := d.labelHolder()
	if holder.Get(profileMember).Exists() {
		// The version may be missing: adding it would change an id that is right.
		digest := d.contentDigest()
		if _, declared := d.id(digest); declared || holder.Get(versionMember).Exists() {
			return d, digest, nil
		}
	}
	d, err = d.withLabels()
	if err != nil {
		return nil, "", err
	}
	return d, d.contentDigest(), nil
}

func (d *document) checkSignable(use documentUse) *fault.Error {
	if err := d.checkUse(use); err != nil {
		return err
	}
	if holder := d.labelHolder(); holder.Exists() && holder.Type() != strictjson.Object {
		return invalid(holder, "bad-artifact", "a pack manifest's build must be an object")
	}
	if _, err := d.declaredHash(); err != nil {
		return err
	}
	return d.checkLabels(false)
}

// withFiles returns the manifest with this list. One that says the same keeps its layout.
func (d *document) withFiles(files []File) (*document, *fault.Error) {
	if d.kind != Pack {
		return nil, fault.New(fault.Usage, "wrong-kind",
			"only a pack manifest lists files, and this is %s", d.kind.noun()).
			WithHint(`a manifest has "manifest_version": "3.0.0"`)
	}
	e := newEditor(d)
	old := d.root.Get("files")
	if !old.Exists() {
		e.extend(d.root, addition{name: "files", value: files})
		return d.edited(e)
	}
	list, err := marshalCanonical(files)
	if err == nil && bytes.Equal(list, old.Canonical()) {
		return d, nil
	}
	e.replace(d.root, old, files) // the editor reports a list that cannot be written
	return d.edited(e)
}

// withLabels returns the document with the canonicalization labels that it lacks.
func (d *document) withLabels() (*document, *fault.Error) {
	e := newEditor(d)
	holder := d.labelHolder()
	if !holder.Exists() {
		e.extend(d.root, addition{name: "build", value: ourLabels})
		return d.edited(e)
	}
	var missing []addition
	if !holder.Get(profileMember).Exists() {
		missing = append(missing, addition{name: profileMember, value: profileLabel})
	}
	if !holder.Get(versionMember).Exists() {
		missing = append(missing, addition{name: versionMember, value: versionLabel})
	}
	e.extend(holder, missing...)
	return d.edited(e)
}

// edited applies an editor's changes, and reads the result.
func (d *document) edited(e *editor) (*document, *fault.Error) {
	text, err := e.apply()
	if err != nil {
		return nil, err
	}
	next, err := parseForSigning(text)
	if err != nil {
		return nil, err
	}
	next.encoding = d.encoding
	return next, nil
}

type contentHashJSON struct {
	Alg   string `json:"alg"`
	Value string `json:"value"`
}

// withSignature makes the changes that the id does not cover, and returns the file.
func (d *document) withSignature(digest string, entry *signatureJSON, drop []int) ([]byte, *fault.Error) {
	e := newEditor(d)
	d.writeID(e, digest)
	newHash := d.writeContentHash(e, digest)
	newList := d.writeSignature(e, entry, drop)
	e.extend(d.root, slices.Concat(newHash, newList)...)
	text, err := e.apply()
	if err != nil {
		return nil, err
	}
	signed := d.encoding.Encode(text)
	if max(len(text), len(signed)) > MaxSize {
		return nil, fault.New(fault.Malformed, "too-large",
			"the signed artifact would be larger than the limit of %d bytes", MaxSize)
	}
	return signed, nil
}

func (d *document) writeID(e *editor, digest string) {
	id, declared := d.id(digest)
	written := d.root.Get(d.kind.idMember())
	switch {
	case !written.Exists():
		e.prepend(addition{name: d.kind.idMember(), value: id}) // at the start, Recognize finds it at once
	case !declared:
		e.replace(d.root, written, id)
	}
}

// writeContentHash corrects content_hash. It returns that member if it must be added instead.
func (d *document) writeContentHash(e *editor, digest string) []addition {
	hash := d.root.Get("content_hash")
	value := hash.Get("value")
	if !value.Exists() && d.kind == Revocations {
		return []addition{{name: "content_hash", value: contentHashJSON{Alg: hashAlg, Value: digest}}}
	}
	if value.Exists() && !namesDigest(value.Text(), digest) {
		e.replace(hash, value, digest)
	}
	return nil
}

// writeSignature removes the signatures at the indexes in drop, and puts entry last. It
// returns the member "signatures" if that must be added instead.
func (d *document) writeSignature(e *editor, entry *signatureJSON, drop []int) []addition {
	list := d.root.Get("signatures")
	if !list.Exists() {
		return []addition{{name: "signatures", value: []*signatureJSON{entry}}}
	}
	last := len(d.entries) - 1
	for _, i := range drop {
		if i < last {
			e.remove(d.entries[i], d.entries[i+1])
		}
	}
	if slices.Contains(drop, last) {
		e.replace(list, d.entries[last], entry)
	} else {
		e.extend(list, addition{value: entry})
	}
	return nil
}
