package trust

import (
	"cmp"
	"strings"
)

// diffKeys lists the keys that are added or changed, and then those that are removed.
func diffKeys(before, after *Policy) []Change {
	var changes []Change
	for i := range after.keys {
		k := &after.keys[i]
		old := before.lookup(k.ID)
		switch {
		case old == nil:
			changes = append(changes, newChange(KeyAdded, k.ID, "add key %s: %s", k.ID, describeEntry(k)))
		case !sameEntry(old, k):
			changes = append(changes, entryChange(old, k))
		}
	}
	for _, k := range before.keys {
		if after.lookup(k.ID) == nil {
			changes = append(changes, newChange(KeyRemoved, k.ID, "remove key %s (%s)", k.Label(), k.Role))
		}
	}
	return changes
}

// sameEntry reports whether two entries say the same. The fingerprint fixes the public
// key, so it is enough that both have one or neither has.
func sameEntry(a, b *Key) bool {
	return comparableEntry(*a) == comparableEntry(*b) && (a.Public == nil) == (b.Public == nil)
}

// comparableEntry returns k in a form that == compares by value.
func comparableEntry(k Key) Key {
	k.Public = nil
	return withTimesInUTC(k)
}

func withTimesInUTC(k Key) Key {
	k.CreatedAt = k.CreatedAt.UTC()
	k.ExpiresAt = k.ExpiresAt.UTC()
	k.RevokedAt = k.RevokedAt.UTC()
	return k
}

// entryChange describes two different entries of one id.
func entryChange(old, k *Key) Change {
	change := func(kind ChangeKind, verb string) Change {
		return newChange(kind, k.ID, "%s key %s (%s): %s", verb, old.Label(), old.Role, describeChangedFields(old, k))
	}
	switch {
	case old.Revoked && !k.Revoked:
		return change(RevocationUndone, "undo the revocation of")
	case old.Fingerprint != k.Fingerprint || old.Algorithm != k.Algorithm:
		return change(KeyReplaced, "replace")
	case k.Revoked && !old.Revoked:
		return change(KeyRevoked, "revoke")
	}
	return change(KeyChanged, "change")
}

// An entryField is one thing that a key's entry says, in words.
type entryField struct {
	name  string
	value string // empty if the entry does not say it
}

func entryFields(k *Key) []entryField {
	return []entryField{
		{name: "role", value: string(k.Role)},
		{name: "holder", value: quotedOrEmpty(k.Holder)},
		{name: "algorithm", value: string(k.Algorithm)},
		{name: "fingerprint", value: k.Fingerprint},
		{name: "public key missing", value: yesOrEmpty(k.Public == nil)},
		{name: "backend", value: k.Backend},
		{name: "created", value: timeOrEmpty(k.CreatedAt)},
		{name: "expires", value: timeOrEmpty(k.ExpiresAt)},
		{name: "replaces", value: k.Replaces},
		{name: "revoked", value: yesOrEmpty(k.Revoked)},
		{name: "revoked at", value: timeOrEmpty(k.RevokedAt)},
		{name: "reason", value: string(k.Reason)},
	}
}

func yesOrEmpty(b bool) string {
	if b {
		return "yes"
	}
	return ""
}

func describeEntry(k *Key) string {
	var parts []string
	for _, field := range entryFields(k) {
		if field.value != "" {
			parts = append(parts, field.name+" "+field.value)
		}
	}
	if k.Public != nil && k.ID != k.Public.ID() {
		parts = append(parts, "its id was chosen by hand, so go by the fingerprint")
	}
	return strings.Join(parts, ", ")
}

func describeChangedFields(old, k *Key) string {
	if old.Public != nil || k.Public == nil {
		return strings.Join(changedFields(old, k), ", ")
	}
	// Gaining its public key is what makes a key count, so the whole entry is shown.
	withoutPublic := *k
	withoutPublic.Public = nil
	parts := changedFields(old, &withoutPublic)
	parts = append(parts, "public key added, for "+describeEntry(k))
	return strings.Join(parts, ", ")
}

func changedFields(old, k *Key) []string {
	var parts []string
	oldFields := entryFields(old)
	for i, field := range entryFields(k) {
		if field == oldFields[i] {
			continue
		}
		if field.name == "revoked" && k.Revoked {
			continue // the change's verb says that
		}
		parts = append(parts, field.name+" "+fromTo(oldFields[i].value, cmp.Or(field.value, "none")))
	}
	return parts
}
