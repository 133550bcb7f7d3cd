package artifact

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
)

// prepareContent makes the changes that the id covers, and returns the document
// with them and its digest.
func prepareContent(data []byte, files []File, asRevocations bool) (d *document, digest string, err *fault.Error) {
	if d, err = parseDocument(data, true); err != nil {
		return nil, "", err
	}
	if err = d.checkSignable(asRevocations); err != nil {
		return nil, "", err
	}
	if files != nil {
		if d, err = d.withFiles(files); err != nil {
			return nil, "", err
		}
	}
	if _, err = d.files(); err != nil {
		return nil, "", err
	}
	holder := d.labelHolder()
	if holder.Get(profileMember).Exists() {
		// The version may be missing: adding it would change an id that is right.
		digest = d.contentDigest()
		if _, declared := d.id(digest); declared || holder.Get(versionMember).Exists() {
			return d, digest, nil
		}
	}
	if d, err = d.withLabels(); err != nil {
		return nil, "", err
	}
	return d, d.contentDigest(), nil
}

func (d *document) checkSignable(asRevocations bool) *fault.Error {
	if err := d.checkUse(asRevocations); err != nil {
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

func (d *document) withFiles(files []File) (*document, *fault.Error) {
	if d.kind != Pack {
		return nil, fault.New(fault.Usage, "wrong-kind", "only a pack manifest lists files, and this is %s", d.kind.noun()).
			WithHint(`a manifest has "manifest_version": "3.0.0"`)
	}
	e, old := newEditor(d), d.root.Get("files")
	if !old.Exists() {
		e.extend(d.root, addition{"files", files})
		return d.edited(e)
	}
	if list, err := json.Marshal(files); err == nil {
		if list, err = strictjson.Canonical(list); err == nil && bytes.Equal(list, old.Canonical()) {
			return d, nil
		}
	}
	e.replace(d.root, old, files)
	return d.edited(e)
}

func (d *document) withLabels() (*document, *fault.Error) {
	e, holder := newEditor(d), d.labelHolder()
	if holder.Exists() {
		labels := []addition{{profileMember, profileLabel}, {versionMember, versionLabel}}
		e.extend(holder, slices.DeleteFunc(labels, func(a addition) bool { return holder.Get(a.name).Exists() })...)
	} else {
		e.extend(d.root, addition{"build", labelJSON{profileLabel, versionLabel}})
	}
	return d.edited(e)
}

func (d *document) edited(e *editor) (*document, *fault.Error) {
	text, err := e.apply()
	if err != nil {
		return nil, err
	}
	next, err := parseDocument(text, true)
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
	id, declared := d.id(digest)
	if written := d.root.Get(d.kind.idMember()); !written.Exists() {
		// At the start, Recognize finds it at once.
		e.prepend(addition{d.kind.idMember(), id})
	} else if !declared {
		e.replace(d.root, written, id)
	}

	var members []addition
	hash := d.root.Get("content_hash")
	if value := hash.Get("value"); value.Exists() && !namesDigest(value.Text(), digest) {
		e.replace(hash, value, digest)
	} else if !value.Exists() && d.kind == Revocations {
		members = append(members, addition{"content_hash", contentHashJSON{hashAlg, digest}})
	}

	list, last := d.root.Get("signatures"), len(d.entries)-1
	for _, i := range drop {
		if i < last {
			e.remove(d.entries[i], d.entries[i+1])
		}
	}
	switch {
	case !list.Exists():
		members = append(members, addition{"signatures", []*signatureJSON{entry}})
	case slices.Contains(drop, last):
		e.replace(list, d.entries[last], entry)
	default:
		e.extend(list, addition{value: entry})
	}
	e.extend(d.root, members...)

	text, err := e.apply()
	if err != nil {
		return nil, err
	}
	signed := d.encoding.Encode(text)
	if max(len(text), len(signed)) > MaxSize {
		return nil, fault.New(fault.Malformed, "too-large", "the signed artifact would be larger than the limit of %d bytes", MaxSize)
	}
	return signed, nil
}
