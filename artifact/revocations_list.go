package artifact

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/strictjson"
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
	return revocationScope{a.Tenant, a.Environment}
}

func (s revocationScope) contains(inner revocationScope) bool {
	return (s.Tenant == "" || s.Tenant == inner.Tenant) && (s.Environment == "" || s.Environment == inner.Environment)
}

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
	return slices.Contains(a.Purposes, trust.SignsRevocations) && revocationScopeOf(a).contains(s)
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

func badRevocations(at strictjson.Value, format string, args ...any) *fault.Error {
	return invalid(at, "bad-revocations", format, args...)
}

// readRevocations reads a list without checking its id or its signatures.
func readRevocations(data []byte) (*revocationList, *document, *fault.Error) {
	if len(data) > MaxRevocationsSize {
		return nil, nil, fault.New(fault.Verification, "too-large", "the revocation list is larger than the limit of %d bytes", MaxRevocationsSize)
	}
	d, bad := parseDocument(data, false)
	if bad == nil && d.kind != Revocations {
		bad = fault.New(fault.Verification, "wrong-kind", `this is not a revocation list, whose artifact_type is "revocations"`)
	}
	if bad != nil {
		return nil, nil, bad.WithKind(fault.Verification)
	}
	get := d.root.Get
	l := &revocationList{ID: get(Revocations.idMember()).Text()}
	switch version := get("schema_version"); {
	case version.Text() != revocationsVersion:
		bad = badRevocations(version, "the list's schema_version is %.40q, and this keyturn reads %q", version.Text(), revocationsVersion)
	case json.Unmarshal(get("created_at").Raw(), &l.CreatedAt) != nil || l.CreatedAt.IsZero():
		bad = badRevocations(get("created_at"), "the list needs created_at, an RFC 3339 time")
	case get("scope").Type() != strictjson.Object || json.Unmarshal(get("scope").Raw(), &l.Scope) != nil:
		bad = badRevocations(get("scope"), "the list needs scope, an object whose tenant_id and env are strings")
	case get("revoked_keys").Type() != strictjson.Array:
		bad = badRevocations(get("revoked_keys"), "the list needs revoked_keys, an array")
	default:
		l.Entries, bad = readRevocationEntries(get("revoked_keys"))
	}
	return l, d, bad
}

func readRevocationEntries(array strictjson.Value) (entries []revocationEntry, bad *fault.Error) {
	for v := range array.Children() {
		if countChildren(v.Get("key_thumbprints")) > maxThumbprints {
			return nil, badRevocations(v, "entry %d has more than the limit of %d key_thumbprints", len(entries)+1, maxThumbprints)
		}
		var e revocationEntry
		if err := json.Unmarshal(v.Raw(), &e); err != nil || e.KeyID == "" {
			return nil, badRevocations(v, "entry %d needs key_id and reason as strings, times in RFC 3339, and any key_thumbprints as a list", len(entries)+1)
		}
		if err := e.Validate(); err != nil {
			return nil, badRevocations(v, "entry %d: %v", len(entries)+1, err)
		}
		e.Thumbprints = slices.Clone(slices.Compact(e.Thumbprints)) // repeats would cost far more than their text
		entries = append(entries, e)
	}
	return mergeRevocations(entries), nil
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
			index[e.KeyID], merged = len(merged), append(merged, e)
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
	byID, byThumbprint := map[string]trust.Revocation{}, map[string]trust.Revocation{}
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

// bind adds the thumbprints of the anchors that entries name by kid, so that a
// key stays revoked if it is given another.
func (l *revocationList) bind(store *trust.Store) {
	var bound []revocationEntry
	for _, e := range l.Entries {
		if a, _ := store.Standing(e.KeyID, time.Time{}); a.Public != nil && l.Scope.overlaps(revocationScopeOf(a)) {
			bound = append(bound, revocationEntry{KeyID: e.KeyID, Thumbprints: a.Thumbprints()})
		}
	}
	l.Entries = mergeRevocations(l.Entries, bound)
}

// revocationsFault gives the causes of a verdict that is not Valid, as one error.
func revocationsFault(errs []*fault.Error) *fault.Error {
	causes, line := []string{"it is not signed"}, 0
	if len(errs) > 0 {
		causes, line = nil, errs[0].Line
	}
	for _, e := range errs[:min(len(errs), 2)] {
		causes = append(causes, e.Message)
	}
	return fault.New(fault.Verification, "bad-revocations", "the revocation list does not verify: %s", strings.Join(causes, "; ")).At("", line).
		WithHint("get the current list from its publisher, who can sign it again with trust renew")
}
