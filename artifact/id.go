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

	// These members name the canonical form, and these labels are what keyturn writes in them.
	profileMember = "canonicalization_profile"
	profileLabel  = "kristal.v3:jcs-rfc8785"
	versionMember = "canonicalization_version"
	versionLabel  = "1"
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
	return []strictjson.Value{
		get("created_at"),
		get("build").Get("build_id"),
		get("compiler").Get("build_platform"),
		get("integrity").Get("pack_sha256"),
		get("integrity").Get("manifest_sha256"),
	}
}

// id returns the id for a digest, and whether the artifact declares it. A pack's
// id has no prefix unless it is declared with one.
func (d *document) id(digest string) (id string, declared bool) {
	written := d.root.Get(d.kind.idMember()).Text()
	id = hashPrefix + digest
	if d.kind == Pack && written != id {
		id = digest
	}
	return id, written == id
}

// namesDigest reports whether s is the digest, with or without its prefix.
func namesDigest(s, digest string) bool { return strings.TrimPrefix(s, hashPrefix) == digest }

// checkID compares what the artifact declares with the digest of its content.
func (d *document) checkID(digest string) *fault.Error {
	if err := d.checkDeclaredID(digest); err != nil {
		return err
	}
	if err := d.checkUnsignedNotes(); err != nil {
		return err
	}
	return d.checkContentHash(digest)
}

func (d *document) checkDeclaredID(digest string) *fault.Error {
	member := d.kind.idMember()
	written := d.root.Get(member)
	if !written.Exists() {
		if len(d.entries) > 0 {
			return failure("missing-id", "the artifact is signed, and has no %s", member)
		}
		return nil
	}
	id, declared := d.id(digest)
	if declared {
		return nil
	}
	if written.Text() == digest {
		return invalid(written, "id-mismatch", "%s must start with %q", member, hashPrefix)
	}
	return invalid(written, "id-mismatch", "the content has the id %s, but %s is %.80s", id, member, written.Raw()).
		WithHint("the content was changed: get a fresh copy or, if the change is yours, sign it again")
}

// checkUnsignedNotes keeps content from hiding in the members that a pack's id leaves out.
func (d *document) checkUnsignedNotes() *fault.Error {
	if d.kind != Pack {
		return nil
	}
	for _, note := range d.unsignedNotes() {
		if note.Type() == strictjson.Object || note.Type() == strictjson.Array {
			return invalid(note, "bad-artifact",
				"%s is not signed, so it may not hold an object or an array", note.Name())
		}
	}
	return nil
}

func (d *document) checkContentHash(digest string) *fault.Error {
	value, err := d.declaredHash()
	if err != nil {
		return err
	}
	if !value.Exists() && d.kind == Revocations {
		return failure("bad-artifact", "a revocation list must have a content_hash")
	}
	if value.Exists() && !namesDigest(value.Text(), digest) {
		return invalid(value, "hash-mismatch",
			"the content has the digest %s, but content_hash says %.80s", digest, value.Raw())
	}
	return nil
}

// declaredHash returns the value of the top-level content_hash, which may be absent.
func (d *document) declaredHash() (strictjson.Value, *fault.Error) {
	var absent strictjson.Value
	hash := d.root.Get("content_hash")
	if !hash.Exists() {
		return absent, nil
	}
	if d.kind == Pack {
		return absent, invalid(hash, "hash-mismatch",
			"a pack manifest's id covers content_hash, so that can never hold the right digest").
			WithHint("remove or rename it")
	}
	if !isPlainHash(hash) {
		return absent, invalid(hash, "bad-artifact",
			`content_hash must be {"alg": "sha256", "value": "HEX"} and hold nothing else`)
	}
	return hash.Get("value"), nil
}

// isPlainHash reports whether a content_hash has a value and names SHA-256. The id does
// not cover that object, so it may hold nothing else.
func isPlainHash(hash strictjson.Value) bool {
	if hash.Get("value").Type() != strictjson.String {
		return false
	}
	namesAlgorithm := false
	for member := range hash.Children() {
		name := member.Name()
		if name == "value" {
			continue
		}
		if (name != "alg" && name != "algo") || member.Text() != hashAlg {
			return false
		}
		namesAlgorithm = true
	}
	return namesAlgorithm
}

// These are the spellings of RFC 8785 that verifiers accept. Versions are given as JSON.
var (
	knownProfiles = []string{profileLabel, "jcs-rfc8785", "jcs-rfc8785@1"}
	knownVersions = []string{`"1"`, `"1.0"`, `"RFC8785"`, `1`}
)

// labelHolder returns the object that has the canonicalization labels.
func (d *document) labelHolder() strictjson.Value {
	if d.kind == Pack {
		return d.root.Get("build")
	}
	return d.root
}

// unknownLabel returns a label of holder that is no spelling of RFC 8785.
func unknownLabel(holder strictjson.Value) (label strictjson.Value, found bool) {
	profile := holder.Get(profileMember)
	version := holder.Get(versionMember)
	switch {
	case profile.Exists() && !slices.Contains(knownProfiles, profile.Text()):
		return profile, true
	case version.Exists() && !slices.Contains(knownVersions, string(version.Canonical())):
		return version, true
	}
	return label, false
}

// checkLabels checks that the artifact names no other canonical form. A signed one must name ours.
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
