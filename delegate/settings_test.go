package delegate

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/internal/encoding/bech32m"
	"github.com/keyturn/keyturn/key"
)

func TestHostsThatNoRequestCanHave(t *testing.T) {
	good := []string{"API.example", " api.example:8443 ", "[::1]:8081", "127.0.0.1", "my_host", "api.example."}
	if err := (Config{Hosts: good}).Check(); err != nil {
		t.Error(err)
	}
	for _, host := range []string{
		"", "https://a.example", "a.example/", "*.example", ".example", "a.example,b.example", "a.example b.example",
		":8081", "a.example:", "a.example:https", "a.example:99999", "::1", "bücher.example", "u@a.example", "a.example?x",
	} {
		if err := (Config{Hosts: []string{host}}).Check(); code(err) != "bad-host" {
			t.Errorf("%q: %v", host, err)
		}
	}
}

func TestAFingerprintDeniesButDoesNotAllow(t *testing.T) {
	now := epoch
	for _, pub := range []*key.PublicKey{rootKey.Public(), appKey.Public()} {
		list := must(ParseList([]byte(pub.Fingerprint().String())))
		for want, lists := range map[string]func() (allow, deny *List, err error){
			"denied":      func() (allow, deny *List, err error) { return nil, list, nil },
			"not-allowed": func() (allow, deny *List, err error) { return list, nil, nil },
		} {
			if _, err := verifierAt(&now, Config{Lists: lists}).Verify(signed(newSession(), now)); code(err) != want {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	}
}

func TestListsSayWhatIsWrongWithThem(t *testing.T) {
	for content, want := range map[string]string{"\n": "empty-list", bech32m.Encode("apub", make([]byte, 1793)): "unusable-key"} {
		if got := must(ParseList([]byte(content))).Warnings(); len(got) != 1 || got[0].Code != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}
	for content, want := range map[string]string{`{"keys":[]}`: "JWK Set", "<!DOCTYPE html>\n<html>": "web page"} {
		if _, err := ParseList([]byte(content)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestARefusalShowsWhatTheVerifierSaw(t *testing.T) {
	now := epoch
	for _, host := range []string{"other.example", "127.0.0.1:8081"} {
		r := signed(newSession(), now)
		r.Host = host
		r.RequestURI = "/rewritten?a=1"
		_, err := verifierAt(&now, Config{}).Verify(r)
		if err == nil || !strings.Contains(err.Error(), `POST, host "`+host+`", path "/rewritten?a=1"`) {
			t.Error(err)
		}
	}
}

func TestRequireLogsTheCauseThatItHides(t *testing.T) {
	now := epoch
	v := verifierAt(&now, Config{Lists: func() (allow, deny *List, err error) { return nil, nil, errors.New("disk gone") }})
	var logged strings.Builder
	ctx := context.WithValue(t.Context(), http.ServerContextKey, &http.Server{ErrorLog: log.New(&logged, "", 0)})
	w := httptest.NewRecorder()
	v.Require(http.NotFoundHandler()).ServeHTTP(w, signed(newSession(), now).WithContext(ctx))
	if w.Code != 503 || strings.Contains(w.Body.String(), "disk gone") || !strings.Contains(logged.String(), "disk gone") {
		t.Errorf("answered %d %s, and logged %q", w.Code, w.Body, &logged)
	}
}

func TestTimesAreStrictlyRFC3339(t *testing.T) {
	for _, until := range []string{"2027-01-01T1:00:00Z", "2027-01-01T01:00:00,5Z", "2027-01-01T01:00:00+24:00"} {
		if _, ok := parseWindow(formatTime(epoch), until); ok {
			t.Errorf("a proof may end at %s", until)
		}
		if err := (&envelope{ExpiresAt: &until}).checkExpiry(epoch); code(err) != "bad-envelope" {
			t.Errorf("an envelope may end at %s", until)
		}
	}
}

func TestParseWork(t *testing.T) {
	for text, want := range map[string]int{"none": NoWork, "0": NoWork, " Hero": Hero, "titan": Titan, "ATLAS": Atlas, "24": 24} {
		if got, err := ParseWork(text); err != nil || got != want {
			t.Errorf("%q: got %d and %v, want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "-1", "25", "some"} {
		if _, err := ParseWork(text); code(err) != "bad-work" {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestAHostWithOnlyItsDefaultPortDrawsAWarning(t *testing.T) {
	got := Config{Hosts: []string{"a.example:443", "b.example:80", "B.example", "c.example:8443"}}.Warnings()
	if len(got) != 1 || got[0].Code != "doubtful-host" || !strings.HasSuffix(got[0].Hint, " a.example") {
		t.Errorf("got %v", got)
	}
}

// Instances of different releases may share one Redis, so the id must never change.
func TestTheReplayIDIsStable(t *testing.T) {
	s := newSession()
	r := signed(s, epoch)
	claim := must(parseSignature(r.Header.Get(SignatureHeader)))
	want := sha256.Sum256(fmt.Appendf(nil, "atlas-request-v1\n1780315200000\nPOST\napi.example\n/notes?a=1&b=%%41\n%x\n%s%s",
		sha256.Sum256([]byte("hello")), s.identity.Root[:], s.digest))
	if got := must(s.checkRequestSignature(r, claim, []byte("hello"))); got != want {
		t.Errorf("got %x, want %x", got, want)
	}
}
