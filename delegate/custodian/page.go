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
	functions := template.FuncMap{
		"join": strings.Join,
		"when": func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") },
	}
	return template.Must(template.New("page").Funcs(functions).Parse(pageHTML))
})

// pageData is what the template shows.
type pageData struct {
	*View
	Identity delegate.KeyHash
	Secret   string
	Problem  *fault.Error // why the last form failed, or nil
	Themes   []string
}

const maxFormSize = 128 << 10

// An ownerPage is where the owner approves and revokes. Its secret travels in the
// URL and never in a cookie, which browsers would send to every other server on
// this machine too.
type ownerPage struct {
	custodian *Custodian
	secret    string
}

// homePath returns the page's path, with its secret.
func (p *ownerPage) homePath() string { return "/?secret=" + p.secret }

func (p *ownerPage) handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { p.show(w, r, nil) })
	mux.HandleFunc("GET /deny-list", p.serveDenyList)
	mux.HandleFunc("POST /allow", p.formHandler(p.allow))
	mux.HandleFunc("POST /revoke", p.formHandler(p.revoke))
	mux.HandleFunc("POST /dismiss", p.formHandler(p.dismiss))
	mux.HandleFunc("POST /preferences", p.formHandler(p.savePreferences))
	return p.requireSecret(http.NewCrossOriginProtection().Handler(mux))
}

// requireSecret passes on only requests that have the page's secret. It serves the style
// sheet itself, to anyone.
func (p *ownerPage) requireSecret(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/style.css" {
			w.Header().Set("Content-Type", "text/css; charset=utf-8")
			_, _ = w.Write([]byte(style.CSS)) // A failure means that the client has gone.
			return
		}
		given := r.URL.Query().Get("secret")
		if subtle.ConstantTimeCompare([]byte(given), []byte(p.secret)) != 1 {
			e := fault.New(fault.Usage, "secret-required", "this page opens only with its secret").
				WithHint("use the link that keyturn custodian serve printed; it changes at each start")
			httpx.Refuse(w, http.StatusForbidden, e)
			return
		}
		httpx.MarkVerified(r)
		next.ServeHTTP(w, r)
	}
}

// formHandler reads a form and calls action. The browser then returns to the page, which
// shows the error if there was one.
func (p *ownerPage) formHandler(action func(*http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, maxFormSize)
		if err := r.ParseForm(); err != nil {
			p.show(w, r, fault.From(err, fault.Usage, "bad-form"))
			return
		}
		if err := action(r); err != nil {
			p.show(w, r, fault.From(err, fault.Usage, "bad-form"))
			return
		}
		http.Redirect(w, r, p.homePath(), http.StatusSeeOther)
	}
}

func (p *ownerPage) allow(r *http.Request) error {
	_, err := p.custodian.Allow(r.Context(), r.PostFormValue("origin"), r.PostForm["scopes"])
	return err
}

func (p *ownerPage) revoke(r *http.Request) error {
	_, err := p.custodian.Revoke(r.Context(), r.PostFormValue("origin"))
	return err
}

func (p *ownerPage) dismiss(r *http.Request) error {
	return p.custodian.Dismiss(r.Context(), r.PostFormValue("origin"))
}

func (p *ownerPage) savePreferences(r *http.Request) error {
	guides, err := ParseRegistries(r.PostFormValue("guides"))
	if err != nil {
		return err
	}
	shelters, err := ParseRegistries(r.PostFormValue("shelters"))
	if err != nil {
		return err
	}
	return p.custodian.SetPreferences(r.Context(), delegate.Preferences{
		Theme:    r.PostFormValue("theme"),
		Language: strings.TrimSpace(r.PostFormValue("language")),
		Guides:   guides,
		Shelters: shelters,
	})
}

func (p *ownerPage) serveDenyList(w http.ResponseWriter, r *http.Request) {
	view, err := p.custodian.View()
	if err != nil {
		refuse(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("Content-Disposition", `attachment; filename="deny.txt"`)
	_, _ = w.Write(view.DenyList()) // A failure means that the client has gone.
}

// show answers with the page, and with the problem at its top unless that is nil.
func (p *ownerPage) show(w http.ResponseWriter, r *http.Request, problem *fault.Error) {
	view, err := p.custodian.View()
	if err != nil {
		view = &View{Root: p.custodian.root}
		problem = fault.From(err, fault.Malformed, "bad-state")
	}
	var page bytes.Buffer
	err = pageTemplate().Execute(&page, pageData{
		View:     view,
		Identity: delegate.HashKey(p.custodian.root),
		Secret:   p.secret,
		Problem:  problem,
		Themes:   themes,
	})
	if err != nil {
		refuse(w, r, err)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	if problem != nil {
		w.WriteHeader(http.StatusBadRequest)
	}
	_, _ = page.WriteTo(w) // A failure means that the client has gone.
}
