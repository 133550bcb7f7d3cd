package custodian

import (
	"bytes"
	"crypto/subtle"
	_ "embed"
	"html/template"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/fault"
	"github.com/keyturn/keyturn/internal/encoding/style"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

//go:embed page.html
var pageHTML string

var pageTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"join": strings.Join,
		"when": func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") },
	}).Parse(pageHTML))
})

const maxForm = 128 << 10

// An ownerPage is where the owner approves and revokes. Its secret travels in the
// URL and never in a cookie, which browsers would send to every other server on
// this machine too.
type ownerPage struct {
	c      *Custodian
	secret string
}

func (p *ownerPage) path(path string) string { return path + "?secret=" + p.secret }

func (p *ownerPage) handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { p.show(w, r, nil) })
	mux.HandleFunc("GET /deny-list", p.serveDenyList)
	for action, do := range map[string]func(*http.Request) error{
		"allow": func(r *http.Request) error {
			_, err := p.c.Allow(r.Context(), r.PostFormValue("origin"), r.PostForm["scopes"])
			return err
		},
		"revoke": func(r *http.Request) error {
			_, err := p.c.Revoke(r.Context(), r.PostFormValue("origin"))
			return err
		},
		"dismiss":     func(r *http.Request) error { return p.c.Dismiss(r.Context(), r.PostFormValue("origin")) },
		"preferences": p.savePreferences,
	} {
		mux.HandleFunc("POST /"+action, func(w http.ResponseWriter, r *http.Request) {
			r.Body = http.MaxBytesReader(w, r.Body, maxForm)
			err := r.ParseForm()
			if err == nil {
				err = do(r)
			}
			if err != nil {
				p.show(w, r, fault.From(err, fault.Usage, "bad-form"))
				return
			}
			http.Redirect(w, r, p.path("/"), http.StatusSeeOther)
		})
	}
	guarded := http.NewCrossOriginProtection().Handler(mux)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/style.css":
			w.Header().Set("Content-Type", "text/css; charset=utf-8")
			_, _ = w.Write([]byte(style.CSS)) // the client has gone
		case subtle.ConstantTimeCompare([]byte(r.URL.Query().Get("secret")), []byte(p.secret)) != 1:
			httpx.Refuse(w, http.StatusForbidden, fault.New(fault.Usage, "secret-required", "this page opens only with its secret").
				WithHint("use the link that keyturn custodian serve printed; it changes at each start"))
		default:
			httpx.MarkVerified(r)
			guarded.ServeHTTP(w, r)
		}
	})
}

func (p *ownerPage) savePreferences(r *http.Request) (err error) {
	prefs := delegate.Preferences{Theme: r.PostFormValue("theme"), Language: strings.TrimSpace(r.PostFormValue("language"))}
	if prefs.Guides, err = ParseRegistries(r.PostFormValue("guides")); err != nil {
		return err
	}
	if prefs.Shelters, err = ParseRegistries(r.PostFormValue("shelters")); err != nil {
		return err
	}
	return p.c.SetPreferences(r.Context(), prefs)
}

func (p *ownerPage) serveDenyList(w http.ResponseWriter, r *http.Request) {
	view, err := p.c.View()
	if err != nil {
		refuse(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("Content-Disposition", `attachment; filename="deny.txt"`)
	_, _ = w.Write(view.DenyList()) // the client has gone
}

func (p *ownerPage) show(w http.ResponseWriter, r *http.Request, problem *fault.Error) {
	view, err := p.c.View()
	if err != nil {
		view, problem = &View{Root: p.c.root}, fault.From(err, fault.Malformed, "bad-state")
	}
	var page bytes.Buffer
	err = pageTemplate().Execute(&page, struct {
		*View
		Identity delegate.KeyHash
		Secret   string
		Problem  *fault.Error
		Themes   []string
	}{view, delegate.HashKey(p.c.root), p.secret, problem, []string{"system", "light", "dark"}})
	if err != nil {
		refuse(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	if problem != nil {
		w.WriteHeader(http.StatusBadRequest)
	}
	_, _ = page.WriteTo(w) // the client has gone
}
