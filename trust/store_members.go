package trust

import (
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/spelling"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// readSetMembers returns the top-level members that are not ours.
func readSetMembers(root strictjson.Value) (jsontext.Value, *fault.Error) {
	var foreign jsontext.Value
	for m := range root.Children() {
		if m.Name() == "keys" || m.Name() == "format" {
			continue
		}
		if meant := intendedMember(m.Name()); meant != "" && meant != "name" {
			return nil, m.Place(badStore("%.80q limits nothing at the top of the set", m.Name()).
				WithHint("put %q in each key that it is meant for", meant))
		}
		foreign = appendMember(foreign, m)
	}
	return foreign, nil
}

func readKeyMembers(v strictjson.Value) (storedJWK, *fault.Error) {
	if v.Type() != strictjson.Object {
		return storedJWK{}, v.Place(badStore("it must be an object"))
	}
	var j storedJWK
	for m := range v.Children() {
		if err := j.readMember(m); err != nil {
			return storedJWK{}, err
		}
	}
	return j, nil
}

func (j *storedJWK) readMember(m strictjson.Value) *fault.Error {
	switch name := m.Name(); name {
	case "kty":
		return readString(m, &j.Kty)
	case "crv":
		return readString(m, &j.Crv)
	case "x":
		return readString(m, &j.X)
	case "alg":
		return readString(m, &j.Alg)
	case "pub":
		return readString(m, &j.Pub)
	case "kid":
		return readString(m, &j.Kid)
	case "name":
		return readString(m, &j.Name)
	case "d", "priv":
		j.D = true // a private key, which JWK.PublicKey refuses
		return nil
	case "tenant":
		return readLabel(m, name, &j.Tenant)
	case "environment":
		return readLabel(m, name, &j.Environment)
	case "not_before":
		return readTime(m, &j.NotBefore)
	case "not_after":
		return readTime(m, &j.NotAfter)
	case "revoked":
		return readRevocation(m, &j.Revoked)
	case "purposes":
		return j.readPurposes(m)
	}
	return j.keepForeign(m)
}

// keepForeign keeps a member that is not ours, unless it looks like a misspelling of one.
func (j *storedJWK) keepForeign(m strictjson.Value) *fault.Error {
	if meant := intendedMember(m.Name()); meant != "" {
		return m.Place(badStore("the member %.80q is unknown, and too like %q to pass over", m.Name(), meant).
			WithHint("rename it to %q, or remove it", meant))
	}
	j.Foreign = appendMember(j.Foreign, m)
	if rulesOutSignatures(m) {
		j.notForSigning = m.Name()
	}
	return nil
}

func (j *storedJWK) readPurposes(m strictjson.Value) *fault.Error {
	if m.Type() != strictjson.Array {
		return m.Place(badStore(`purposes must be a list, such as ["publisher"]`))
	}
	for v := range m.Children() {
		var purpose string
		if err := readLabel(v, "a purpose", &purpose); err != nil {
			return err
		}
		j.Purposes = append(j.Purposes, purpose)
		if len(j.Purposes) > maxPurposes {
			break // Anchor.problem refuses the key
		}
	}
	j.emptyPurposes = len(j.Purposes) == 0
	return nil
}

func readString(m strictjson.Value, s *string) *fault.Error {
	if m.Type() != strictjson.String {
		return m.Place(badStore("%s must be a string", m.Name()))
	}
	*s = m.Text()
	return nil
}

func readLabel(v strictjson.Value, what string, label *string) *fault.Error {
	*label = v.Text()
	if *label == "" {
		return v.Place(badStore("%s must be a string that is not empty", what))
	}
	return nil
}

func readTime(m strictjson.Value, t *time.Time) *fault.Error {
	if m.Type() != strictjson.String {
		return m.Place(badStore(`%s must be a time, such as "2026-05-24T13:30:00Z"`, m.Name()))
	}
	parsed, err := text.ParseTime(m.Text())
	if err != nil {
		e := fault.From(err, fault.Usage, "bad-time")
		return m.Place(badStore("%s: %s", m.Name(), e.Message).WithHint("%s", e.Hint))
	}
	if parsed.IsZero() { // which would mean no limit
		return m.Place(badStore("%s must be later than %s", m.Name(), m.Raw()))
	}
	*t = parsed
	return nil
}

func readRevocation(v strictjson.Value, r *Revocation) *fault.Error {
	if v.Type() != strictjson.Object {
		return v.Place(badStore("revoked must be an object with reason and revoked_at").
			WithHint("keyturn trust revoke writes it"))
	}
	for m := range v.Children() {
		if err := r.readMember(m); err != nil {
			return err
		}
	}
	if err := r.Validate(); err != nil {
		return v.Place(badStore("%w", err))
	}
	return nil
}

func (r *Revocation) readMember(m strictjson.Value) *fault.Error {
	switch m.Name() {
	case "reason":
		r.Reason = Reason(m.Text())
		return nil
	case "revoked_at":
		return readTime(m, &r.RevokedAt)
	case "effective_from":
		return readTime(m, &r.EffectiveFrom)
	}
	return m.Place(badStore("revoked has reason, revoked_at and effective_from, not %.80q", m.Name()))
}

// appendMember adds m to an object, which may be nil.
func appendMember(object jsontext.Value, m strictjson.Value) jsontext.Value {
	if object == nil {
		object = jsontext.Value("{")
	} else {
		object[len(object)-1] = ','
	}
	object, _ = jsontext.AppendQuote(object, m.Name()) // the name is known to be UTF-8
	object = append(object, ':')
	object = append(object, m.Raw()...)
	return append(object, '}')
}

// ourMembers gives each member of ours, and what else people call it, as [spelling.Fold] spells that.
var ourMembers = [...]struct {
	name     string
	synonyms []string
}{
	{name: "name"},
	{name: "purposes", synonyms: []string{"purpose"}},
	{name: "tenant", synonyms: []string{"tenantid"}},
	{name: "environment", synonyms: []string{"env"}},
	{name: "not_before", synonyms: []string{"nbf", "validfrom", "validafter"}},
	{name: "not_after", synonyms: []string{
		"exp", "expires", "expiresat", "expiry", "expiration", "validuntil", "validto",
	}},
	{name: "revoked", synonyms: []string{
		"revocation", "revocations", "revokedat", "revokedkeys", "revokedreason", "isrevoked", "effectivefrom",
	}},
}

// intendedMember returns the member of ours that name may be meant for, or "".
func intendedMember(name string) string {
	folded := spelling.Fold(name)
	for _, member := range ourMembers {
		if slices.Contains(member.synonyms, folded) || spelling.Resembles(name, member.name) {
			return member.name
		}
	}
	return ""
}
