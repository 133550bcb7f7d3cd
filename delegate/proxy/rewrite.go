package proxy

import (
	"net/http/httputil"
	"slices"
	"strings"

	"github.com/keyturn/keyturn/delegate"
	"github.com/keyturn/keyturn/delegate/internal/visit"
	"github.com/keyturn/keyturn/internal/sys/httpx"
)

// These headers tell the upstream who was verified.
const (
	identityHeader  = "Keyturn-Identity"
	delegatedHeader = "Keyturn-Delegated-Key"
	scopesHeader    = "Keyturn-Scopes"
)

// reservedPrefixes begin the headers that an upstream takes to come from a proxy.
var reservedPrefixes = []string{"keyturn-", "x-forwarded-", "x-original-"}

// overrideHeaders could have the upstream do something other than what was signed.
var overrideHeaders = []string{
	"upgrade", "connection", "x-http-method-override", "x-http-method", "x-method-override", "x-rewrite-url",
}

// rewrite makes the request to the upstream. All that was signed stays as it was, so
// that the upstream can verify it too.
func (p *Proxy) rewrite(r *httputil.ProxyRequest) {
	for name := range r.Out.Header {
		if mustDropHeader(name) {
			delete(r.Out.Header, name)
		}
	}
	r.Out.URL.RawQuery = r.In.URL.RawQuery
	r.SetURL(p.cfg.Upstream)
	// With a character such as | in it, net/url would encode the path afresh.
	if raw := httpx.Path(r.In); raw != r.In.URL.EscapedPath() {
		r.Out.URL.Opaque = strings.TrimSuffix(p.cfg.Upstream.EscapedPath(), "/") + raw
	}
	r.SetXForwarded()
	if client := visit.Of(r.In).Client; client.IsValid() {
		r.Out.Header.Set(forwardedForHeader, client.String())
	}
	r.Out.Host = r.In.Host

	// These are passed on even if the client's Connection header named them.
	for _, name := range []string{delegate.IdentityHeader, delegate.SignatureHeader, delegate.ProofsHeader} {
		r.Out.Header[name] = r.In.Header[name]
	}
	id := exchangeOf(r.In).identity
	r.Out.Header.Set(identityHeader, id.Root.String())
	r.Out.Header.Set(delegatedHeader, id.Delegated.String())
	r.Out.Header.Set(scopesHeader, strings.Join(id.Scopes, ","))
}

// mustDropHeader reports whether a client's header must be kept from the upstream.
// CGI and PHP read any punctuation in a name as a hyphen, so this does too.
func mustDropHeader(name string) bool {
	lower := strings.ToLower(name)
	hyphenated := strings.Map(punctuationToHyphen, lower)
	for _, prefix := range reservedPrefixes {
		if strings.HasPrefix(hyphenated, prefix) {
			return true
		}
	}
	imitatesAtlas := strings.HasPrefix(hyphenated, "atlas-") && hyphenated != lower
	return imitatesAtlas || slices.Contains(overrideHeaders, hyphenated)
}

func punctuationToHyphen(r rune) rune {
	if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
		return r
	}
	return '-'
}
