package artifact

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
	"github.com/keyturn/keyturn/internal/encoding/text"
	"github.com/keyturn/keyturn/trust"
)

// MaxRevocationsSize is the most bytes that a revocation list may have.
const MaxRevocationsSize = 16 << 20

const (
	revocationsVersion = "3.0"
	maxThumbprints     = 1000 // in one entry
)

// A revocationScope is a tenant and an environment; "" stands for all.
type revocationScope struct {
	Tenant      string `json:"tenant_id"`
	Environment string `json:"env"`
}

func revocationScopeOf(a trust.Anchor) revocationScope {
	return revocationScope{Tenant: a.Tenant, Environment: a.Environment}
}

// contains reports whether all that is in inner is also in s.
func (s revocationScope) contains(inner revocationScope) bool {
	return (s.Tenant == "" || s.Tenant == inner.Tenant) && (s.Environment == "" || s.Environment == inner.Environment)
}

// overlaps reports whether anything is in both scopes.
func (s revocationScope) overlaps(other revocationScope) bool {
	meet := func(a, b string) bool { return a == "" || b == "" || a == b }
	return meet(s.Tenant, other.Tenant) && meet(s.Environment, other.Environment)
}

func (s revocationScope) String() string {
	name := func(what, value string) string {
		if value == "" {
			return "every " + what
		}
		return fmt.Sprintf("the %s %.80q", what, value)
	}
	return name("tenant", s.Tenant) + " and " + name("environment", s.Environment)
}

// signableBy reports whether a has the right to sign lists of this scope.
func (s revocationScope) signableBy(a trust.Anchor) bool {
	return a.SignsRevocations() && revocationScopeOf(a).contains(s)
}

type revocationEntry struct {
	KeyID string `json:"key_id"`
	trust.Revocation
	Thumbprints []string       `json:"key_thumbprints,omitempty"`
	Foreign     jsontext.Value `json:",embed"`
}

// A revocationList is what a list says, and what is remembered of one.
type revocationList struct {
	ID        string            `json:"revocations_id,omitzero"`
	CreatedAt time.Time         `json:"created_at"`
	Scope     revocationScope   `json:"scope"`
	Entries   []revocationEntry `json:"revoked_keys"` // one for each key_id
}

// iso8601Times has a list's times read as a signature's are.
var iso8601Times = sync.OnceValue(func() json.Options {
	return json.WithUnmarshalers(json.UnmarshalFunc(func(data []byte, t *time.Time) error {
		var written *string
		if err := json.Unmarshal(data, &written); err != nil || written == nil {
			return err
		}
		parsed, err := text.ParseISO8601(*written)
		*t = parsed
		return err
	}))
})

func badRevocations(at strictjson.Value, format string, args ...any) *fault.Error {
	return invalid(at, "bad-revocations", format, args...)
}

// readRevocations reads a list without checking its id or its signatures.
func readRevocations(data []byte) (*revocationList, *document, *fault.Error) {
	if len(data) > MaxRevocationsSize {
		return nil, nil, failure("too-large",
			"the revocation list is larger than the limit of %d bytes", MaxRevocationsSize)
	}
	d, err := parseDocument(data)
	if err != nil {
		return nil, nil, err.WithKind(fault.Verification)
	}
	if d.kind != Revocations {
		return nil, nil, failure("wrong-kind", `this is not a revocation list, whose artifact_type is "revocations"`)
	}
	l, err := readListMembers(d.root)
	if err != nil {
		return nil, nil, err
	}
	return l, d, nil
}

func readListMembers(root strictjson.Value) (*revocationList, *fault.Error) {
	version := root.Get("schema_version")
	if version.Text() != revocationsVersion {
		return nil, badRevocations(version, "the list's schema_version is %.40q, and this keyturn reads %q",
			version.Text(), revocationsVersion)
	}
	l := &revocationList{ID: root.Get(Revocations.idMember()).Text()}
	created := root.Get("created_at")
	if err := json.Unmarshal(created.Raw(), &l.CreatedAt, iso8601Times()); err != nil || l.CreatedAt.IsZero() {
		return nil, badRevocations(created, "the list needs created_at, an ISO 8601 time with its offset")
	}
	scope := root.Get("scope")
	if err := json.Unmarshal(scope.Raw(), &l.Scope); err != nil || scope.Type() != strictjson.Object {
		return nil, badRevocations(scope, "the list needs scope, an object whose tenant_id and env are strings")
	}
	keys := root.Get("revoked_keys")
	if keys.Type() != strictjson.Array {
		return nil, badRevocations(keys, "the list needs revoked_keys, an array")
	}
	for v := range keys.Children() {
		entry, err := readRevocationEntry(v, len(l.Entries)+1)
		if err != nil {
			return nil, err
		}
		l.Entries = append(l.Entries, entry)
	}
	l.Entries = mergeRevocations(l.Entries)
	return l, nil
}

// readRevocationEntry reads an element of revoked_keys. The first has the number 1.
func readRevocationEntry(v strictjson.Value, number int) (revocationEntry, *fault.Error) {
	var e revocationEntry
	if countChildren(v.Get("key_thumbprints")) > maxThumbprints {
		return e, badRevocations(v, "entry %d has more than the limit of %d key_thumbprints", number, maxThumbprints)
	}
	if err := json.Unmarshal(v.Raw(), &e, iso8601Times()); err != nil || e.KeyID == "" {
		return e, badRevocations(v,
			"entry %d needs key_id and reason as strings, ISO 8601 times with their offsets, and any key_thumbprints as a list",
			number)
	}
	if err := e.Validate(); err != nil {
		return e, badRevocations(v, "entry %d: %v", number, err)
	}
	e.Thumbprints = slices.Clone(slices.Compact(e.Thumbprints)) // repeats would cost far more than their text
	return e, nil
}

func countChildren(v strictjson.Value) (n int) {
	for range v.Children() {
		n++
	}
	return n
}

// mergeRevocations leaves one entry for each key_id, as strict as any of them.
func mergeRevocations(lists ...[]revocationEntry) (merged []revocationEntry) {
	index := map[string]int{}
	for _, e := range slices.Concat(lists...) {
		i, repeated := index[e.KeyID]
		if !repeated {
			e.Thumbprints = slices.Clone(e.Thumbprints)
			index[e.KeyID] = len(merged)
			merged = append(merged, e)
			continue
		}
		merged[i].Revocation = merged[i].Stricter(e.Revocation)
		merged[i].Thumbprints = append(merged[i].Thumbprints, e.Thumbprints...)
	}
	for i := range merged {
		slices.Sort(merged[i].Thumbprints)
		merged[i].Thumbprints = slices.Compact(merged[i].Thumbprints)
	}
	return merged
}

// apply revokes the anchors in the list's scope that an entry names, by kid or
// by thumbprint.
func (l *revocationList) apply(anchors []trust.Anchor) {
	byID := map[string]trust.Revocation{}
	byThumbprint := map[string]trust.Revocation{}
	for _, e := range l.Entries {
		byID[e.KeyID] = e.Revocation
		for _, t := range e.Thumbprints {
			byThumbprint[t] = byThumbprint[t].Stricter(e.Revocation)
		}
	}
	for i, a := range anchors {
		if !l.Scope.overlaps(revocationScopeOf(a)) {
			continue
		}
		r := a.Revocation.Stricter(byID[a.ID]).Stricter(byID[a.Public.ID()])
		for _, t := range a.Thumbprints() {
			r = r.Stricter(byThumbprint[t])
		}
		anchors[i].Revocation = r
	}
}

// addThumbprints adds the thumbprints of the anchors that entries name by kid, so that a
// key stays revoked if it is given another.
func (l *revocationList) addThumbprints(store *trust.Store) {
	var bound []revocationEntry
	for _, e := range l.Entries {
		a, _ := store.Standing(e.KeyID, time.Time{})
		if a.Public != nil && l.Scope.overlaps(revocationScopeOf(a)) {
			bound = append(bound, revocationEntry{KeyID: e.KeyID, Thumbprints: a.Thumbprints()})
		}
	}
	l.Entries = mergeRevocations(l.Entries, bound)
}
