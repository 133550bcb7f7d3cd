package trust

import (
	"testing"
	"time"
)

func TestEverySpellingOfAReason(t *testing.T) {
	for _, c := range []struct {
		word           string
		catalog, store Reason
	}{
		{"compromised", Compromised, Compromised},
		{"compromise", Compromised, Compromised},
		{"lost", Lost, Unexplained},
		{"lost_key", Lost, Unexplained},
		{"retired", Retired, Deprecated},
		{"routine", Retired, Deprecated},
		{"rotated", Retired, Rotated},
		{"deprecated", Retired, Deprecated},
		{"policy", Retired, ByPolicy},
		{"unknown", Compromised, Unexplained},
		{"other", Compromised, Unexplained},
		{" Lost_Key ", Lost, Unexplained},
	} {
		reason, err := ParseAnyReason(c.word)
		if err != nil || reason.ForCatalog() != c.catalog || reason.ForStore() != c.store {
			t.Errorf("%q: got %q and %q, %v", c.word, reason.ForCatalog(), reason.ForStore(), err)
		}

		// Stored data holds only the words of its own format.
		stored := Reason(c.word)
		entry := Key{ID: "a", Role: "catalog-maintainer", Algorithm: "ML-DSA-65", Fingerprint: "00", Revoked: true}
		entry.Reason = stored
		if err := entry.validate(); (err == nil) != (stored == c.catalog) {
			t.Errorf("%q in a catalog's entry: %v", c.word, err)
		}
		if _, err := ParseReason(c.word); (err == nil) != (stored == c.catalog) {
			t.Errorf("%q in a catalog's manifest: %v", c.word, err)
		}
		revocation := Revocation{Reason: stored, RevokedAt: time.Unix(1, 0)}
		if err := revocation.Validate(); (err == nil) != (stored == c.store) {
			t.Errorf("%q in a trust store: %v", c.word, err)
		}
	}
	for _, word := range []string{"", "bored"} {
		if reason, err := ParseAnyReason(word); err == nil {
			t.Errorf("%q was read as %q", word, reason)
		}
	}
}
