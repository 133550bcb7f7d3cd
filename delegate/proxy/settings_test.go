package proxy

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
)

func TestRoutesThatCannotMatchAreRefused(t *testing.T) {
	for rule, why := range map[string]string{
		"GET /users/:id=A": "parameter", "/users/<id>=A": "parameter", "/users/{id}=A": "parameter", "/x/*=A": "wildcard",
		"GTE /x=A": "not a method", "DELET /x=A": "not a method", "POSTS /x=A": "not a method", "any /x=A": "not a method",
		"GET,POST /x=A": "one method", "/x?admin=A": "query", "/x#y=A": "fragment", "api.example/x=A": "host",
		"/a//b=A": "always refused", "/a%20b=A": "percent",
	} {
		if _, err := ParseRoute(rule); err == nil || !strings.Contains(err.Error(), why) {
			t.Errorf("%s: got %v, want %q", rule, err, why)
		}
	}
}

func TestDoubtfulSettingsDrawAWarning(t *testing.T) {
	for rules, want := range map[string]string{
		"GET /=;post /notes=A;PROPFIND /dav=A;/v1/jobs:cancel=A;/admin=A;/admin/status=": "",

		"REMOVE /x=A":        "not a standard method",
		"/users/[id]=A":      "not a pattern",
		"/a,/b=A":            "not a pattern",
		"/admin\u200b=A":     "invisible",
		"/admin=,":           "no scopes",
		"/base/admin=A":      "upstream's own path",
		"/x=A;/x/=B":         "scopes of both",
		"DELETE /=A;/notes=": "does not apply below",
	} {
		cfg := Config{Upstream: &url.URL{Path: "/base"}, Origins: []string{"http://localhost:8080"}}
		for rule := range strings.SplitSeq(rules, ";") {
			route, err := ParseRoute(rule)
			if err != nil {
				t.Fatal(err)
			}
			cfg.Routes = append(cfg.Routes, route)
		}
		if got := cfg.Warnings(); (len(got) == 0) != (want == "") || !strings.Contains(fmt.Sprint(got), want) {
			t.Errorf("%s: got %v, want %q", rules, got, want)
		}
	}
	if got := (Config{Origins: []string{"htps://a.example", "https://a.example:99999"}}).Warnings(); len(got) != 2 {
		t.Errorf("origins: got %v", got)
	}
}

func TestARouteCoversBothUnicodeForms(t *testing.T) {
	open, _ := ParseRoute("/=")
	guarded, _ := ParseRoute("/cafe\u0301=A")
	scopes, err := scopesFor([]Route{open, guarded}, httptest.NewRequest(http.MethodGet, "/caf%C3%A9", nil))
	if err != nil || len(scopes) != 1 {
		t.Error(scopes, err)
	}
}

func TestAnUnlistedOriginIsRefusedWithoutAPreflight(t *testing.T) {
	p := &Proxy{cfg: Config{Origins: []string{"https://app.example"}}}
	for origin, foreign := range map[string]bool{
		"": false, "https://app.example": false, "https://api.example": false, "https://other.example": true, "null": true,
	} {
		r := httptest.NewRequest(http.MethodPost, "https://api.example/", nil)
		r.Header.Set("Origin", origin)
		if p.isForeignOrigin(r) != foreign {
			t.Errorf("%q: want %v", origin, foreign)
		}
	}
}

func TestAnEmptyDenyListIsNeverSilent(t *testing.T) {
	path := filepath.Join(t.TempDir(), "deny.txt")
	stolen := delegate.KeyHash{1}
	var lists *Lists
	for _, step := range []struct {
		content         string
		restart, denied bool
		warning         string
	}{
		{content: "# old Mac\r" + stolen.String(), restart: true, denied: true},
		{content: "", denied: true, warning: "stays in force"},
		{content: "\xef\xbb\xbf\r\n", denied: true, warning: "stays in force"},
		{content: "# none"},
		{content: "", restart: true, warning: "no key is denied"},
	} {
		if err := os.WriteFile(path, []byte(step.content), 0o600); err != nil {
			t.Fatal(err)
		}
		var warnings []string
		warn := func(w *fault.Error) { warnings = append(warnings, w.Message) }
		if step.restart {
			lists, _ = OpenLists("", path, warn)
		}
		lists.deny.warn = warn
		for range 2 {
			if _, deny, err := lists.Current(); err != nil || deny.Contains(stolen) != step.denied {
				t.Errorf("%+v: %v", step, err)
			}
		}
		if len(warnings) != min(1, len(step.warning)) || !strings.Contains(fmt.Sprint(warnings), step.warning) {
			t.Errorf("%+v: warned %q", step, warnings)
		}
	}
}

func TestAListFromAPipeIsKept(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a pipe has no path on Windows")
	}
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	friend := delegate.KeyHash{1}
	fmt.Fprintln(w, friend)
	w.Close()
	lists, err := OpenLists(fmt.Sprint("/dev/fd/", r.Fd()), "", func(*fault.Error) {})
	if err != nil {
		t.Fatal(err)
	}
	r.Close()
	if allow, _, err := lists.Current(); err != nil || !allow.Contains(friend) {
		t.Error("the list was lost:", err)
	}
}
