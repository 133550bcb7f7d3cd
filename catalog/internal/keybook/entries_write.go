package keybook

import (
	"encoding/base64"
	"strconv"
	"time"

	"github.com/keyturn/keyturn/internal/encoding/yamldoc"
	"github.com/keyturn/keyturn/trust"
)

// An entryField is a member of a key's entry.
type entryField struct {
	yamldoc.Field        // as it is written
	text          string // as it is compared; empty if it has no value
	always        bool   // a new entry has it even without a value
}

func wordField(name, value string) entryField {
	if value == "" {
		return entryField{Field: yamldoc.Field{Key: name, Value: yamldoc.Nil()}}
	}
	return entryField{Field: yamldoc.Field{Key: name, Value: yamldoc.Str(value)}, text: value}
}

func timeField(name string, t time.Time) entryField {
	if t.IsZero() {
		return wordField(name, "")
	}
	return wordField(name, t.UTC().Format(time.RFC3339Nano))
}

// entryFields returns the members of a key's entry, always the same ones in the same order.
func entryFields(k trust.Key) []entryField {
	expires := timeField("expires_at", k.ExpiresAt)
	expires.always = true
	revoked := entryField{
		Field: yamldoc.Field{Key: "revoked", Value: yamldoc.Flag(k.Revoked)},
		text:  strconv.FormatBool(k.Revoked),
	}
	public := ""
	if k.Public != nil {
		public = base64.StdEncoding.EncodeToString(k.Public.Bytes())
	}
	return []entryField{
		wordField("id", k.ID),
		wordField("role", string(k.Role)),
		wordField(holderMember, k.Holder),
		wordField("algorithm", string(k.Algorithm)),
		wordField("fingerprint", k.Fingerprint),
		timeField("created_at", k.CreatedAt),
		expires,
		revoked,
		timeField("revoked_at", k.RevokedAt),
		wordField("revoked_reason", string(k.Reason)),
		wordField("backend", k.Backend),
		wordField("replaces", k.Replaces),
		wordField("public_key", public),
	}
}

// withKeys returns the manifest with those entries of the policy added or
// brought up to date. It touches only the members that differ, never takes
// back a revocation made by hand, and leaves m as it is.
func (m *Manifest) withKeys(policy *trust.Policy, ids []string) (*Manifest, error) {
	doc, err := yamldoc.Parse(m.path, m.doc.Bytes())
	if err != nil {
		return nil, err
	}
	listed := m.policy.Keys()
	indexOf := map[string]int{}
	for i, k := range listed {
		indexOf[k.ID] = i
	}
	for _, id := range ids {
		k, _ := policy.Key(id)
		if index, found := indexOf[id]; found {
			old := listed[index]
			if m.named[id] || k.Holder != "" { // otherwise the member is a description, and stays
				old.Holder = m.holders[id]
			}
			err = updateEntry(doc, index, old, k)
		} else {
			err = appendEntry(doc, k)
		}
		if err != nil {
			return nil, err
		}
	}
	return m.reread(doc)
}

// reread returns the manifest that an edited copy of m's document holds.
func (m *Manifest) reread(doc *yamldoc.Doc) (*Manifest, error) {
	next, err := parseManifest(m.path, doc.Bytes())
	if err != nil {
		return nil, err
	}
	return next, next.readKeys(nil)
}

func appendEntry(doc *yamldoc.Doc, k trust.Key) error {
	var fields []yamldoc.Field
	for _, f := range entryFields(k) {
		if f.text != "" || f.always {
			fields = append(fields, f.Field)
		}
	}
	return doc.Append(keysList, fields)
}

func updateEntry(doc *yamldoc.Doc, index int, old, k trust.Key) error {
	if old.Revoked && !k.Revoked {
		return nil
	}
	oldFields := entryFields(old)
	var changed []yamldoc.Field
	for i, f := range entryFields(k) {
		if f.text != oldFields[i].text {
			changed = append(changed, f.Field)
		}
	}
	if len(changed) == 0 {
		return nil
	}
	return doc.SetItem(keysList, index, changed)
}
