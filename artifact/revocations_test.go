package artifact

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/trust"
)

// A revocationVerifier has a memory, and a store in which "root", "root2" and,
// for one tenant, "acme-root" may sign lists.
type revocationVerifier struct {
	*testing.T
	store *trust.Store
	opts  RevocationOptions
}

func revocationAnchor(kid, tenant string, purposes ...string) trust.Anchor {
	return trust.Anchor{ID: kid, Public: vectorKey(kid).Public(), Tenant: tenant, Purposes: purposes}
}

func newRevocationVerifier(t *testing.T) *revocationVerifier {
	store := vectorMust(trust.NewStore(
		revocationAnchor("root", "", trust.SignsRevocations), revocationAnchor("root2", "", trust.SignsRevocations),
		revocationAnchor("acme-root", "acme", trust.SignsRevocations),
		revocationAnchor("a", "", "publisher"), revocationAnchor("b", ""), revocationAnchor("globex", "globex"),
	))
	return &revocationVerifier{t, store, RevocationOptions{Now: time.Date(2026, time.May, 20, 0, 0, 0, 0, time.UTC), MemoryDir: t.TempDir()}}
}

// list signs a list as another implementation might: with no thumbprints. An
// entry is a kid and, after a space, any reason but compromised.
func (v *revocationVerifier) list(signer, tenant, date string, entries ...string) []byte {
	for i, e := range entries {
		kid, reason, _ := strings.Cut(e+" compromised", " ")
		entries[i] = fmt.Sprintf(`{"key_id":%q,"reason":%q,"revoked_at":"2026-05-01T00:00:00Z","details":"kept"}`, kid, strings.Fields(reason)[0])
	}
	doc := fmt.Sprintf(`{"schema_version":"3.0","artifact_type":"revocations","created_at":"%sT00:00:00Z","note":"also kept",
		"scope":{"tenant_id":%q},"revoked_keys":[%s]}`, date, tenant, strings.Join(entries, ","))
	data, _, err := signDocument(v.Context(), []byte(doc), vectorKey(signer), SignOptions{KeyID: signer, Tenant: tenant}, true)
	if err != nil {
		v.Fatal(err)
	}
	return data
}

// want applies a list, and compares the error's code or else the revoked kids.
func (v *revocationVerifier) want(list []byte, want string) {
	v.Helper()
	store, _, err := ApplyRevocations(v.store, list, v.opts)
	var got []string
	for _, e := range fault.All(err) {
		got = append(got, e.Code)
	}
	for _, a := range store.Anchors() {
		if a.Standing(v.opts.Now) == trust.Revoked {
			got = append(got, a.ID)
		}
	}
	if strings.Join(got, " ") != want {
		v.Errorf("got %q (%v), want %q", got, err, want)
	}
}

func TestRevocationsCannotBeRolledBackOrWithheld(t *testing.T) {
	v := newRevocationVerifier(t)
	first, second := v.list("root", "", "2026-05-01", "a"), v.list("root", "", "2026-05-02", "a", "b")
	v.want(nil, "")
	v.want(first, "a")
	v.want(second, "a b")
	v.want(second, "a b")
	v.want(first, "revocations-rollback")
	v.want(v.list("root", "", "2026-05-01", "a", "b"), "revocations-rollback")
	v.want(v.list("root", "", "2026-05-02", "b", "a"), "revocations-fork")
	v.want(v.list("root", "", "2026-05-03", "b"), "revocations-rollback")
	v.want(v.list("root", "", "2026-05-03", "a rotated", "b"), "revocations-rollback")
	v.want(nil, "a b")
	v.want(v.list("root2", "", "2026-05-03"), "a b")

	renamed := revocationAnchor("a", "")
	renamed.ID = "renamed"
	v.store = vectorMust(trust.NewStore(revocationAnchor("root", "", trust.SignsRevocations), renamed))
	v.want(nil, "renamed")
	v.store = vectorMust(trust.NewStore(revocationAnchor("root", ""), renamed))
	v.want(nil, "")
}

func TestRevocationsNeedASignerWithTheRight(t *testing.T) {
	v := newRevocationVerifier(t)
	good := v.list("root", "", "2026-05-01", "a")
	v.want(v.list("a", "", "2026-05-01", "b"), "revocations-signer")
	v.want(v.list("stranger", "", "2026-05-01", "b"), "bad-revocations")
	v.want(v.list("acme-root", "", "2026-05-01", "b"), "bad-revocations")
	v.want(v.list("root", "", "2026-05-01", "root"), "bad-revocations")
	v.want(v.list("root", "", "2026-05-01", "a stolen"), "bad-revocations")
	v.want(bytes.Replace(good, []byte(`"a"`), []byte(`"b"`), 1), "bad-revocations")
	v.want(append(bytes.Clone(good[:bytes.Index(good, []byte(`,"signatures"`))]), '}'), "bad-revocations")
	v.want([]byte(vectorSign(`{"x":1}`, "root", SignOptions{})), "wrong-kind")
	v.want([]byte{}, "bad-json")

	// The payload has the key's tenant, and the list claims them all.
	wide, _, err := signDocument(t.Context(), good, vectorKey("acme-root"), SignOptions{KeyID: "acme-root", Tenant: "acme"}, true)
	if err != nil {
		t.Fatal(err)
	}
	full := v.store
	v.store = vectorMust(full.With(revocationAnchor("root", "")))
	v.want(wide, "revocations-signer")
	v.store = full
	v.want(nil, "")

	v.want(v.list("root2", "", "2026-05-01", "root"), "root")
	v.want(good, "bad-revocations")
}

func TestRevocationsKeepToTheirScope(t *testing.T) {
	v := newRevocationVerifier(t)
	list := v.list("acme-root", "acme", "2026-05-01", "a", "globex")
	v.want(list, "a")
	for _, v.opts.Tenant = range []string{"", "acme"} {
		if _, summary, _ := ApplyRevocations(v.store, list, v.opts); summary.Complete != (v.opts.Tenant == "acme") {
			t.Errorf("for the tenant %q: %+v", v.opts.Tenant, summary)
		}
	}
	v.opts.Tenant = "globex"
	v.want(list, "revocations-scope")
	v.want(nil, "")
}

func TestAFutureDateLocksOutNoLaterList(t *testing.T) {
	v := newRevocationVerifier(t)
	future, present := v.list("root", "", "2090-01-01", "a"), v.opts.Now
	v.want(future, "revocations-future")
	v.want(v.list("root", "", "2026-05-01"), "")
	v.opts.Now = present.AddDate(100, 0, 0)
	v.want(future, "a")
	v.opts.Now = present
	v.want(v.list("root", "", "2026-05-02"), "revocations-rollback")
	v.want(vectorMust(SignRevocations(t.Context(), future, v.store, vectorKey("root"), v.opts)), "a")
}

func TestRevocationMemoryFailsClosed(t *testing.T) {
	v := newRevocationVerifier(t)
	path, list := revocationMemory(v.opts.MemoryDir, vectorKey("root").Public().Fingerprint()).Path, v.list("root", "", "2026-05-01", "a")
	for content, code := range map[string]string{
		"": "revocations-memory", `{"format":"keyturn-revocations-seen-v1","seen":[{}]}`: "revocations-memory",
		`{"format":"keyturn-revocations-seen-v2"}`: "newer-format",
	} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		v.want(nil, code)
		v.want(list, code)
	}
	v.opts.MemoryDir = filepath.Join(path, "under-a-file")
	v.want(list, "revocations-memory")
}

func TestSignedRevocationsOnlyGrow(t *testing.T) {
	v := newRevocationVerifier(t)
	sign := func(previous []byte, signer string, kids ...string) ([]byte, error) {
		var revoked []trust.Anchor
		for _, kid := range kids {
			a := revocationAnchor(kid, "")
			a.ID, a.Revocation = "our-"+kid, trust.Revocation{Reason: trust.Rotated, RevokedAt: v.opts.Now}
			revoked = append(revoked, a)
		}
		return SignRevocations(t.Context(), previous, v.store, vectorKey(signer), v.opts, revoked...)
	}
	first := v.list("root", "", "2026-05-20", "a")
	v.want(first, "a")
	second := vectorMust(sign(first, "root", "b"))
	v.want(second, "a b")
	if !bytes.Contains(second, []byte(`"details": "kept"`)) || !bytes.Contains(second, []byte(`"note": "also kept"`)) {
		t.Errorf("members were lost:\n%s", second)
	}
	v.want(vectorMust(sign(nil, "root")), "a b")

	for code, attempt := range map[string]func() ([]byte, error){
		"revocations-signer": func() ([]byte, error) { return sign(second, "root", "root") },
		"bad-revocations": func() ([]byte, error) {
			return sign(bytes.Replace(second, []byte("our-b"), []byte("our-c"), 1), "root")
		},
	} {
		if _, err := attempt(); err == nil || fault.All(err)[0].Code != code {
			t.Errorf("got %v, want %s", err, code)
		}
	}
}

func TestAListsTimesAreISO8601(t *testing.T) {
	const list = `{"schema_version":"3.0","artifact_type":"revocations","created_at":"20260501T020000+0200","scope":{},
		"revoked_keys":[{"key_id":"k","reason":"rotated","revoked_at":"2026-05-01T00:00:00+0000","effective_from":null}]}`
	want := time.Date(2026, 5, 1, 0, 0, 0, 0, time.UTC)
	l, _, err := readRevocations([]byte(list))
	if err != nil || !l.CreatedAt.Equal(want) || !l.Entries[0].Start().Equal(want) {
		t.Fatalf("got %+v, %v", l, err)
	}
	if _, _, err := readRevocations([]byte(strings.Replace(list, "+0000", "", 1))); err == nil {
		t.Error("a revocation's time was read without its offset")
	}
}
