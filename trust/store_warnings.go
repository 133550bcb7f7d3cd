package trust

import (
	"fmt"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
)

// Warnings returns what in the store looks like a limit on a key, and is none: a
// misspelt purpose, an empty list of purposes, or a JWK's "use" or "key_ops" that
// rules out signatures. The code of each is "limits-nothing".
func (s *Store) Warnings() []*fault.Error {
	if s == nil {
		return nil
	}
	var warnings []*fault.Error
	for _, e := range s.entries {
		if w := e.warning(); w != nil {
			warnings = append(warnings, w)
		}
	}
	return warnings
}

func (e storeEntry) warning() *fault.Error {
	warn := func(format string, args ...any) *fault.Error {
		return fault.New(fault.Usage, "limits-nothing", "the key %.100q %s", e.label(), fmt.Sprintf(format, args...))
	}
	for _, purpose := range e.Purposes {
		if meant := misspeltUse(purpose); meant != "" {
			return warn("has the purpose %.80q, which is not %q, and so lets it sign artifacts", purpose, meant).
				WithHint("if you meant %q, correct it", meant)
		}
	}
	for _, j := range e.jwks {
		if j.emptyPurposes && len(e.Purposes) == 0 {
			return warn("has an empty list of purposes, which does not limit it").
				WithHint("list what it may sign, or remove the list; to stop trusting it, revoke it")
		}
		if j.notForSigning != "" {
			return warn("is trusted for signatures, although its %q rules them out", j.notForSigning).
				WithHint("remove the key, or that member")
		}
	}
	return nil
}

// rulesOutSignatures reports whether m is a standard member of a JWK which says
// that the key is for something else.
func rulesOutSignatures(m strictjson.Value) bool {
	switch m.Name() {
	case "use":
		return m.Text() != "sig"
	case "key_ops":
		for operation := range m.Children() {
			if operation.Text() == "verify" || operation.Text() == "sign" {
				return false
			}
		}
		return true
	}
	return false
}
