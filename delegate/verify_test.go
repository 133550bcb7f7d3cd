package delegate

import (
	"context"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/bech32m"
	"github.com/keyturn/keyturn/key"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func code(err error) string {
	if err == nil {
		return ""
	}
	return fault.From(err, fault.Malformed, "no-code").Code
}

var (
	epoch   = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)
	rootKey = must(key.Generate(key.MLDSA44))
	appKey  = must(key.Generate(key.Ed25519))

	rootWork = sync.OnceValue(func() Proof { return must(ProveWork(context.Background(), rootKey, Hero, epoch)) })
)

func permitFor(root key.Signer, scopes ...string) Proof {
	return must(IssuePermit(context.Background(), root, appKey.Public(), scopes, epoch, epoch.Add(time.Hour)))
}

func newSession() *Session {
	return must(NewSession(rootKey.Public(), appKey, []Proof{rootWork(), permitFor(rootKey, "Write")}, epoch))
}

func signed(s *Session, at time.Time) *http.Request {
	r := httptest.NewRequest(http.MethodPost, "/notes?a=1&b=%41", strings.NewReader("hello"))
	r.Host = "api.example"
	if err := s.Sign(r, []byte("hello"), at); err != nil {
		panic(err)
	}
	return r
}

func verifierAt(now *time.Time, cfg Config) *Verifier {
	cfg.Hosts, cfg.Now = []string{"API.example", "other.example"}, func() time.Time { return *now }
	return NewVerifier(cfg)
}

func TestEveryChangeIsRefused(t *testing.T) {
	edit := func(name, old, with string) func(*http.Request) {
		return func(r *http.Request) { r.Header.Set(name, strings.Replace(r.Header.Get(name), old, with, 1)) }
	}
	proofs := func(proofs ...Proof) func(*http.Request) {
		return func(r *http.Request) { r.Header.Set(ProofsHeader, must(proofsText(proofs))) }
	}
	identity := func(raw []byte) func(*http.Request) {
		return func(r *http.Request) { r.Header.Set(IdentityHeader, base64.StdEncoding.EncodeToString(raw)) }
	}
	stranger, permit := must(key.Generate(key.Ed25519)), permitFor(rootKey, "Write")
	cases := map[string]struct {
		change func(*http.Request)
		code   string
	}{
		"method":          {func(r *http.Request) { r.Method = http.MethodPut }, "bad-signature"},
		"host":            {func(r *http.Request) { r.Host = "other.example" }, "bad-signature"},
		"foreign host":    {func(r *http.Request) { r.Host = "evil.example" }, "wrong-host"},
		"path":            {func(r *http.Request) { r.RequestURI = "/note?a=1&b=%41" }, "bad-signature"},
		"query spelling":  {func(r *http.Request) { r.RequestURI = "/notes?a=1&b=A" }, "bad-signature"},
		"body":            {func(r *http.Request) { r.Body = io.NopCloser(strings.NewReader("hellO")) }, "bad-signature"},
		"no body":         {func(r *http.Request) { r.Body = http.NoBody }, "bad-signature"},
		"long body":       {func(r *http.Request) { r.Body = io.NopCloser(strings.NewReader(strings.Repeat("x", 101))) }, "body-too-large"},
		"time":            {edit(SignatureHeader, "t=", "t=0"), "bad-signature"},
		"signed time":     {edit(SignatureHeader, "t=", "t=+"), "bad-signature-header"},
		"padding":         {edit(SignatureHeader, "==", ""), "bad-signature-header"},
		"scope":           {edit(ProofsHeader, `"Write"`, `"Admin"`), "bad-permit-signature"},
		"validity":        {edit(ProofsHeader, "2026-06-01T13", "2027-06-01T13"), "bad-permit-signature"},
		"extra member":    {edit(ProofsHeader, `"@type":"Permit"`, `"x":1,"@type":"Permit"`), "bad-permit-signature"},
		"duplicate name":  {edit(ProofsHeader, `"@type":"Permit"`, `"@type":"Permit","@type":"Permit"`), "bad-proofs"},
		"work's time":     {edit(ProofsHeader, "2027-06-01", "2027-05-01"), "bad-work"},
		"another permit":  {proofs(rootWork(), permitFor(rootKey, "Write", "Admin")), "bad-signature"},
		"no permit":       {proofs(rootWork()), "no-permit"},
		"no work":         {proofs(permit), "no-work"},
		"two permits":     {proofs(permit, permit, rootWork()), "bad-proofs"},
		"foreign permit":  {proofs(permitFor(stranger, "Write"), rootWork()), "bad-permit-signature"},
		"claimed":         {func(r *http.Request) { identity(stranger.Public().Bytes())(r); proofs(permitFor(stranger, "Write"))(r) }, "bad-signature"},
		"app as root":     {identity(appKey.Public().Bytes()), "bad-permit"},
		"falcon":          {identity(make([]byte, 1793)), "unsupported-algorithm"},
		"low-order root":  {identity(make([]byte, 32)), "bad-key"},
		"huge proofs":     {edit(ProofsHeader, "[", "["+strings.Repeat(" ", maxProofsSize)), "too-large"},
		"missing header":  {func(r *http.Request) { r.Header.Del(IdentityHeader) }, "missing-header"},
		"repeated header": {func(r *http.Request) { r.Header.Add(ProofsHeader, "[]") }, "repeated-header"},
		"unknown proof":   {proofs(Proof{Data: []byte(`{"@type":"Résumé"}`)}, permit, rootWork()), ""},
	}
	s, now := newSession(), epoch
	warm := verifierAt(&now, Config{MaxBody: 100})
	must(warm.Verify(signed(s, now)))
	for name, c := range cases {
		for state, v := range map[string]*Verifier{"cold": verifierAt(&now, Config{MaxBody: 100}), "warm": warm} {
			r := signed(s, now)
			c.change(r)
			if id, err := v.Verify(r, "Write"); code(err) != c.code || err != nil && id.RootKey != nil {
				t.Errorf("%s, %s: got %v (%s), want %q", name, state, err, code(err), c.code)
			}
		}
	}
}

func TestTimes(t *testing.T) {
	now := epoch
	v := verifierAt(&now, Config{})
	for _, c := range []struct {
		signedAt, now time.Duration
		code          string
	}{
		{-maxClockDrift - time.Second, -maxClockDrift - time.Second, "permit-not-yet-valid"},
		{-maxClockDrift, -maxClockDrift, ""},
		{0, maxClockDrift, ""},
		{time.Second, maxClockDrift + time.Second + time.Millisecond, "stale-timestamp"},
		{3 * maxClockDrift, 2 * maxClockDrift, ""},
		{3*maxClockDrift + time.Millisecond, 2 * maxClockDrift, "stale-timestamp"},
		{time.Hour, time.Hour - time.Millisecond, ""},
		{time.Hour + 1, time.Hour, "permit-expired"}, // and by now it is cached
	} {
		now = epoch.Add(c.now)
		if _, err := v.Verify(signed(newSession(), epoch.Add(c.signedAt))); code(err) != c.code {
			t.Errorf("%+v: got %v", c, err)
		}
	}
	if claim := must(parseSignature("t=1780315200; s=AA==")); !claim.time.Equal(epoch) {
		t.Errorf("seconds read as %v", claim.time)
	}
}

type slowBody struct {
	io.Reader
	meanwhile func()
}

func (b slowBody) Read(p []byte) (int, error) { b.meanwhile(); return b.Reader.Read(p) }

func TestReplay(t *testing.T) {
	now := epoch
	v, s := verifierAt(&now, Config{Replay: NewReplayMemory(2)}), newSession()
	first := signed(s, now)
	again := func() *http.Request {
		r := first.Clone(t.Context())
		r.Body = io.NopCloser(strings.NewReader("hello"))
		return r
	}
	if _, err := v.Verify(again(), "Admin"); code(err) != "scope-missing" {
		t.Fatal(err)
	}
	var accepted atomic.Int32
	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() {
			if _, err := v.Verify(again()); err == nil {
				accepted.Add(1)
			} else if code(err) != "replay" {
				t.Error(err)
			}
		})
	}
	if wg.Wait(); accepted.Load() != 1 {
		t.Errorf("accepted %d times", accepted.Load())
	}
	must(v.Verify(signed(s, now))) // the same request in the same millisecond
	if _, err := v.Verify(signed(s, now)); code(err) != "replay-memory-full" {
		t.Errorf("full: %v", err)
	}

	slow := again()
	slow.Body = io.NopCloser(slowBody{slow.Body, func() { now = epoch.Add(2 * maxClockDrift) }})
	if _, err := v.Verify(slow); code(err) != "stale-timestamp" {
		t.Errorf("a replay with a slow body: %v", err)
	}
	must(v.Verify(signed(s, now))) // the memory has room again
	now = epoch
	if _, err := v.Verify(again()); code(err) != "replay" {
		t.Errorf("a replay after the clock was set back: %v", err)
	}
}

func TestListsAndStatuses(t *testing.T) {
	now, s := epoch, newSession()
	var allow, deny *List
	var broken error
	v := verifierAt(&now, Config{Lists: func() (*List, *List, error) { return allow, deny, broken }})
	expect := func(scope string, status int, body string) {
		t.Helper()
		w := httptest.NewRecorder()
		v.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			id, _ := FromContext(r.Context())
			_, _ = io.WriteString(w, id.Root.String()+string(must(io.ReadAll(r.Body))))
		}), scope).ServeHTTP(w, signed(s, now))
		if w.Code != status || !strings.Contains(w.Body.String(), body) || strings.Contains(w.Body.String(), "private path") {
			t.Errorf("got %d %s, want %d %s", w.Code, w.Body, status, body)
		}
	}
	id := s.Identity()
	expect("Write", 200, id.Root.String()+"hello")
	expect("write", 403, "scope-missing")
	for _, h := range []KeyHash{id.Root, id.Delegated} {
		deny = must(ParseList([]byte("\ufeff# revoked\r\n " + strings.ToUpper(h.String()) + " # why\r\n")))
		expect("Write", 401, `"denied"`)
	}
	allow, deny = NewList(), nil
	expect("Write", 401, "not-allowed")
	allow = must(ParseList([]byte(bech32m.Encode("apub", rootKey.Public().Bytes()))))
	expect("Write", 200, "hello")
	broken = errors.New("private path")
	expect("Write", 503, "lists-unavailable")
	if _, err := ParseList([]byte("\nabc\n")); fault.All(err)[0].Line != 2 {
		t.Error(err)
	}
}

func TestWorkIsCheckedLastAndOnce(t *testing.T) {
	now, s := epoch, newSession()
	v := verifierAt(&now, Config{MinWork: 40})
	forged := signed(s, now)
	forged.Method = http.MethodPut
	if _, err := v.Verify(forged); code(err) != "bad-signature" || len(v.meter.weak) != 0 {
		t.Errorf("%v, after %d measurements", err, len(v.meter.weak))
	}
	for i := range maxWorkQueue {
		v.meter.pending[[32]byte{byte(i)}] = nil
	}
	if _, err := v.Verify(signed(s, now)); code(err) != "busy" {
		t.Errorf("with a full queue: %v", err)
	}
	delete(v.meter.pending, [32]byte{})
	for range 2 {
		if _, err := v.Verify(signed(s, now)); code(err) != "work-insufficient" {
			t.Error(err)
		}
		v.meter.pending[[32]byte{}] = nil // a known proof needs no place in the queue
	}
	bare := must(NewSession(rootKey.Public(), appKey, []Proof{permitFor(rootKey)}, now))
	must(verifierAt(&now, Config{MinWork: NoWork}).Verify(signed(bare, now)))
}

func FuzzVerify(f *testing.F) {
	seed := signed(newSession(), epoch).Header
	f.Add(seed.Get(IdentityHeader), seed.Get(SignatureHeader), seed.Get(ProofsHeader))
	f.Add("", "t=1; s=", `[{"data":{"@type":"Permit","additionalType":"atlas:delegatedKey"}},null]`)
	now := epoch
	v := verifierAt(&now, Config{})
	f.Fuzz(func(t *testing.T, identity, signature, proofs string) {
		r := httptest.NewRequest(http.MethodGet, "http://api.example/never-signed", nil)
		r.Header = http.Header{IdentityHeader: {identity}, SignatureHeader: {signature}, ProofsHeader: {proofs}}
		if _, err := v.Verify(r); err == nil || code(err) == "no-code" {
			t.Errorf("got %v", err)
		}
		if _, _, err := v.Open([]byte(proofs)); err == nil {
			t.Error("opened as an envelope")
		}
		if _, err := ParseSession([]byte(proofs), now); err == nil {
			t.Error("read as a session")
		}
		_, _ = ParseList([]byte(identity))
	})
}
