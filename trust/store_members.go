package trust

import (
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
)

// readSetMembers returns the top-level members that are not ours.
func readSetMembers(root strictjson.Value) (foreign jsontext.Value, bad *fault.Error) {
	for m := range root.Children() {
		if m.Name() == "keys" || m.Name() == "format" {
			continue
		}
		if ours := resembles(m.Name()); ours != "" && ours != "name" {
			return nil, m.Place(badStore("%.80q limits nothing at the top of the set", m.Name()).
				WithHint("put %q in each key that it is meant for", ours))
		}
		foreign = appendMember(foreign, m)
	}
	return foreign, nil
}

func readKeyMembers(v strictjson.Value) (j storedJWK, bad *fault.Error) {
	if v.Type() != strictjson.Object {
		return j, v.Place(badStore("it must be an object"))
	}
	for m := range v.Children() {
		if bad := j.read(m); bad != nil {
			return j, bad
		}
	}
	return j, nil
}

func (j *storedJWK) read(m strictjson.Value) *fault.Error {
	texts := map[string]*string{"kty": &j.Kty, "crv": &j.Crv, "x": &j.X, "alg": &j.Alg, "pub": &j.Pub, "kid": &j.Kid, "name": &j.Name}
	switch name := m.Name(); name {
	case "d", "priv":
		j.D = true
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
		bad := readPurposes(m, &j.Purposes)
		j.emptyPurposes = len(j.Purposes) == 0
		return bad
	default:
		if field := texts[name]; field != nil {
			if *field = m.Text(); m.Type() != strictjson.String {
				return m.Place(badStore("%s must be a string", name))
			}
		} else if ours := resembles(name); ours != "" {
			return m.Place(badStore("the member %.80q is unknown, and too like %q to pass over", name, ours).
				WithHint("rename it to %q, or remove it", ours))
		} else {
			j.Foreign = appendMember(j.Foreign, m)
		}
		if rulesOutSignatures(m) {
			j.notForSigning = name
		}
	}
	return nil
}

func readLabel(v strictjson.Value, what string, label *string) *fault.Error {
	if *label = v.Text(); *label == "" {
		return v.Place(badStore("%s must be a string that is not empty", what))
	}
	return nil
}

func readPurposes(m strictjson.Value, purposes *[]string) *fault.Error {
	if m.Type() != strictjson.Array {
		return m.Place(badStore(`purposes must be a list, such as ["publisher"]`))
	}
	for v := range m.Children() {
		var purpose string
		if bad := readLabel(v, "a purpose", &purpose); bad != nil {
			return bad
		}
		*purposes = append(*purposes, purpose)
		if len(*purposes) > maxPurposes {
			break // the key is refused for it
		}
	}
	return nil
}

func readTime(m strictjson.Value, t *time.Time) *fault.Error {
	if m.Type() != strictjson.String {
		return m.Place(badStore(`%s must be a time, such as "2026-05-24T13:30:00Z"`, m.Name()))
	}
	var err error
	if *t, err = text.ParseTime(m.Text()); err != nil {
		e := fault.From(err, fault.Usage, "bad-time")
		return m.Place(badStore("%s: %s", m.Name(), e.Message).WithHint("%s", e.Hint))
	}
	if t.IsZero() { // which would mean no limit
		return m.Place(badStore("%s must be later than %s", m.Name(), m.Raw()))
	}
	return nil
}

func readRevocation(v strictjson.Value, r *Revocation) (bad *fault.Error) {
	if v.Type() != strictjson.Object {
		return v.Place(badStore("revoked must be an object with reason and revoked_at").WithHint("keyturn trust revoke writes it"))
	}
	for m := range v.Children() {
		switch m.Name() {
		case "reason":
			r.Reason = Reason(m.Text())
		case "revoked_at":
			bad = readTime(m, &r.RevokedAt)
		case "effective_from":
			bad = readTime(m, &r.EffectiveFrom)
		default:
			bad = m.Place(badStore("revoked has reason, revoked_at and effective_from, not %.80q", m.Name()))
		}
		if bad != nil {
			return bad
		}
	}
	if err := r.Validate(); err != nil {
		return v.Place(badStore("%w", err))
	}
	return nil
}

// appendMember adds m to an object, which may be nil.
func appendMember(object jsontext.Value, m strictjson.Value) jsontext.Value {
	if object == nil {
		object = jsontext.Value("{")
	} else {
		object[len(object)-1] = ','
	}
	object, _ = jsontext.AppendQuote(object, m.Name()) // the name is known to be UTF-8
	return append(append(append(object, ':'), m.Raw()...), '}')
}

// ourMembers gives each member of ours, and what else people call it.
var ourMembers = [...]struct {
	name   string
	others []string
}{
	{"name", nil},
	{"purposes", []string{"purpose"}},
	{"tenant", []string{"tenantid"}},
	{"environment", []string{"env"}},
	{"not_before", []string{"nbf", "validfrom", "validafter"}},
	{"not_after", []string{"exp", "expires", "expiresat", "expiry", "expiration", "validuntil", "validto"}},
	{"revoked", []string{"revocation", "revocations", "revokedat", "revokedkeys", "revokedreason", "isrevoked", "effectivefrom"}},
}

// resembles returns the member of ours that name may be meant for, or "". Case
// and punctuation aside, it allows one slip, or two in a long name.
func resembles(name string) string {
	name = letters(name)
	for _, m := range ourMembers {
		want := letters(m.name)
		if slices.Contains(m.others, name) || withinSlips(name, want, 1+len(want)/8) {
			return m.name
		}
	}
	return ""
}

func letters(s string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case !unicode.IsLetter(r) && !unicode.IsDigit(r):
			return -1
		case r > unicode.MaxASCII:
			return '?' // one byte, so that a look-alike is one slip
		}
		return unicode.ToLower(r)
	}, s)
}

// withinSlips reports whether a becomes b by at most n letters added, dropped,
// changed or swapped with the next.
func withinSlips(a, b string, n int) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if a == "" || b == "" || n == 0 {
		return max(len(a), len(b)) <= n
	}
	swapped := len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0]
	return withinSlips(a[1:], b, n-1) || withinSlips(a, b[1:], n-1) || withinSlips(a[1:], b[1:], n-1) ||
		swapped && withinSlips(a[2:], b[2:], n-1)
}
