package artifact

import (
	"encoding/hex"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
)

const (
	hashAlg    = "sha256"
	hashPrefix = hashAlg + ":"

	profileMember, profileLabel = "canonicalization_profile", "kristal.v3:jcs-rfc8785"
	versionMember, versionLabel = "canonicalization_version", "1"
)

func (k Kind) idMember() string {
	switch k {
	case Pack:
		return "runtime_pack_id"
	case Revocations:
		return "revocations_id"
	default:
		return "kristal_id"
	}
}

// contentDigest returns the digest that the id holds, in hex.
func (d *document) contentDigest() string {
	get := d.root.Get
	without := []strictjson.Value{get(d.kind.idMember()), get("signatures")}
	if d.kind == Pack {
		without = append(without, d.unsignedNotes()...)
	} else {
		without = append(without, get("content_hash"))
	}
	digest := d.root.Digest(without...)
	return hex.EncodeToString(digest[:])
}

// unsignedNotes returns the members of a pack's manifest that its id leaves out.
func (d *document) unsignedNotes() []strictjson.Value {
	get := d.root.Get
	return []strictjson.Value{get("created_at"), get("build").Get("build_id"), get("compiler").Get("build_platform"),
		get("integrity").Get("pack_sha256"), get("integrity").Get("manifest_sha256")}
}

// id returns the id for a digest, and whether the artifact declares it. A pack's
// id has no prefix unless it is declared with one.
func (d *document) id(digest string) (id string, declared bool) {
	written := d.root.Get(d.kind.idMember()).Text()
	if id = hashPrefix + digest; d.kind == Pack && written != id {
		id = digest
	}
	return id, written == id
}

// namesDigest reports whether s is the digest, with or without its prefix.
func namesDigest(s, digest string) bool { return strings.TrimPrefix(s, hashPrefix) == digest }

// checkID compares what the artifact declares with the digest of its content.
func (d *document) checkID(digest string) *fault.Error {
	member := d.kind.idMember()
	written := d.root.Get(member)
	switch id, declared := d.id(digest); {
	case !written.Exists() && len(d.entries) > 0:
		return invalid(written, "missing-id", "the artifact is signed, and has no %s", member)
	case written.Exists() && !declared && written.Text() == digest:
		return invalid(written, "id-mismatch", "%s must start with %q", member, hashPrefix)
	case written.Exists() && !declared:
		return invalid(written, "id-mismatch", "the content has the id %s, but %s is %.80s", id, member, written.Raw()).
			WithHint("the content was changed: get a fresh copy or, if the change is yours, sign it again")
	}
	for _, note := range d.unsignedNotes() {
		if d.kind == Pack && (note.Type() == strictjson.Object || note.Type() == strictjson.Array) {
			return invalid(note, "bad-artifact", "%s is not signed, so it may not hold an object or an array", note.Name())
		}
	}
	value, err := d.declaredHash()
	switch {
	case err != nil:
		return err
	case !value.Exists() && d.kind == Revocations:
		return invalid(value, "bad-artifact", "a revocation list must have a content_hash")
	case value.Exists() && !namesDigest(value.Text(), digest):
		return invalid(value, "hash-mismatch", "the content has the digest %s, but content_hash says %.80s", digest, value.Raw())
	}
	return nil
}

// declaredHash returns the value of the top-level content_hash, if there is one.
// The id does not cover that object, so it may hold nothing else.
func (d *document) declaredHash() (value strictjson.Value, err *fault.Error) {
	hash := d.root.Get("content_hash")
	if !hash.Exists() {
		return value, nil
	}
	if d.kind == Pack {
		return value, invalid(hash, "hash-mismatch", "a pack manifest's id covers content_hash, so that can never hold the right digest").
			WithHint("remove or rename it")
	}
	value = hash.Get("value")
	wellFormed := value.Type() == strictjson.String && (hash.Get("alg").Exists() || hash.Get("algo").Exists())
	for member := range hash.Children() {
		if !wellFormed {
			break
		}
		name := member.Name()
		wellFormed = name == "value" || (name == "alg" || name == "algo") && member.Text() == hashAlg
	}
	if !wellFormed {
		return value, invalid(hash, "bad-artifact", `content_hash must be {"alg": "sha256", "value": "HEX"} and hold nothing else`)
	}
	return value, nil
}

// labelHolder returns the object that has the canonicalization labels.
func (d *document) labelHolder() strictjson.Value {
	if d.kind == Pack {
		return d.root.Get("build")
	}
	return d.root
}

// unknownLabel returns a label of holder that is no spelling of RFC 8785.
func unknownLabel(holder strictjson.Value) (label strictjson.Value, found bool) {
	profile, version := holder.Get(profileMember), holder.Get(versionMember)
	switch {
	case profile.Exists() && !slices.Contains([]string{profileLabel, "jcs-rfc8785", "jcs-rfc8785@1"}, profile.Text()):
		return profile, true
	case version.Exists() && !slices.Contains([]string{`"1"`, `"1.0"`, `"RFC8785"`, `1`}, string(version.Canonical())):
		return version, true
	}
	return label, false
}

func (d *document) checkLabels(signed bool) *fault.Error {
	holder := d.labelHolder()
	if label, found := unknownLabel(holder); found {
		return invalid(label, "unknown-canonicalization", "%s is %.80s, and keyturn reads only %s, version %s",
			label.Name(), label.Raw(), profileLabel, versionLabel)
	}
	if signed && !holder.Get(profileMember).Exists() {
		return invalid(holder, "unknown-canonicalization", "the artifact is signed, and has no %s", profileMember)
	}
	return nil
}
